"""Dates as people and spreadsheets write them. A time of day and its zone are dropped: the date is as written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import BoolArray, IntArray
from varcore.words import quoted
from varcore_storage.inputs.numbers import MISSING
from varcore_storage.inputs.source import Source

NO_DATE = np.iinfo(np.int32).min
_EPOCH = date(1970, 1, 1)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number + 1 for number, name in enumerate(_MONTH_NAMES.split()) for size in (3, 4, 9)}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:[a-z_/]{1,30})? ?(?:[-+]\d\d?(?::?\d\d)?)?$"
)
_THREE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/., 年]+)(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 月]+(\d{1,4})[日.]?"
)
_PACKED = re.compile(r"(\d{1,2})([a-z]{3})(\d\d|\d{4})")


def day_number(day: date | str) -> int:
    """Days since 1970."""
    return ((date.fromisoformat(day) if isinstance(day, str) else day) - _EPOCH).days


def iso(day: int | np.integer) -> str:
    return (_EPOCH + timedelta(int(day))).isoformat()


def readings(cell: str) -> dict[str, int]:
    """The day that a cell means under each order of its fields; under `any` where the spelling leaves no doubt."""
    text = _TIME.sub("", _WEEKDAY.sub("", cell.strip().lower()[:80]))
    if re.fullmatch(r"\d{8}(\.0*|t\d{6}z?)?", text):
        return _valid(any=(text[:4], text[4:6], text[6:8]))
    if re.fullmatch(r"\d{5}([.,]\d*(e0)?)?", text):  # Excel counts from 1899-12-30
        return {"any": int(text[:5]) - 25569} if 10_000 <= int(text[:5]) < 80_000 else {}
    if match := _PACKED.fullmatch(text):
        return _valid(any=(match[3], match[2], match[1]))
    if not (match := _THREE.fullmatch(text)):
        return {}
    first, mark, second, third = match.groups()
    if first.isalpha():
        return _valid(any=(third, first, second))
    if len(first) == 4:
        return _valid(any=(first, second, third))
    if second.isalpha():
        return _valid(any=(third, second, first))
    found = _valid(dmy=(third, second, first), ymd=(first, second, third))
    # Nobody writes the month first with dots, unless the cell can be read no other way.
    return found if "." in mark and "dmy" in found else found | _valid(mdy=(third, first, second))


def _valid(**orders: tuple[str, str, str]) -> dict[str, int]:
    found = {}
    for order, (year, month, day) in orders.items():
        try:
            number = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
            if 1700 <= number <= 2300:
                found[order] = day_number(date(number, _MONTHS.get(month) or int(month), int(day)))
        except ValueError:
            continue
    return found


def _order(meanings: Sequence[dict[str, int]]) -> str | None:
    """The order of fields that fits most cells, or None if two fit equally."""
    days = {order: [meaning[order] for meaning in meanings if order in meaning] for order in ("dmy", "mdy", "ymd")}
    most = max(map(len, days.values()))
    best = [order for order in days if len(days[order]) == most]
    # A two-digit year comes last, unless reading it first gives a much more compact run of dates.
    if most and "ymd" in best and len(best) > 1 and 2 * np.ptp(days["ymd"]) >= np.ptp(days[best[0]]):
        best.remove("ymd")
    return best[0] if all(days[order] == days[best[0]] for order in best) else None


@dataclass(frozen=True)
class Dates:
    """A column of dates, as days since 1970. `NO_DATE` marks cells that are empty or `faulty`."""

    days: IntArray
    faulty: BoolArray
    cells: pa.Array
    reasons: dict[str, str]

    def fault(self, index: int) -> str:
        cell = self.cells[index].as_py() or ""
        return f"{quoted(cell)} {self.reasons.get(cell, 'is not a date. Write one such as 2024-03-15.')}"


def parse_dates(cells: pa.Array, source: Source) -> Dates:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_timestamp(cells.type):
        cells = (pc.local_timestamp(cells) if cells.type.tz else cells).cast(pa.date32(), safe=False)
    if pa.types.is_date(cells.type):
        days = cells.cast(pa.date32(), safe=False).cast(pa.int32()).fill_null(NO_DATE).to_numpy()
        return Dates(days, np.zeros(len(cells), bool), cells, {})

    cells = cells.cast(pa.string())
    encoded = cells.fill_null("").dictionary_encode()
    distinct, pattern = encoded.dictionary.to_pylist(), source.options.get("date_format")
    meanings = [_with_pattern(cell, pattern) if pattern else readings(cell) for cell in distinct]
    order = _order(meanings)
    found, reasons = np.full(len(distinct), NO_DATE, np.int32), {}
    key = source.setting('date_format = "%d/%m/%Y" (or as the file has it)')
    for index, (cell, meaning) in enumerate(zip(distinct, meanings, strict=True)):
        if "any" in meaning or order in meaning:
            found[index] = meaning["any" if "any" in meaning else order or ""]
        elif order is None and len(set(meaning.values())) == 1:
            found[index] = next(iter(meaning.values()))
        elif order is None and meaning:
            reasons[cell] = f"could be {' or '.join(iso(day) for day in sorted(set(meaning.values())))}. Set {key}."
        elif meaning:
            reasons[cell] = f"has day and month in another order than the other dates. Correct it, or set {key}."
        elif cell.strip().lower() not in MISSING:
            reasons[cell] = f"is not a date{f' like {pattern}' if pattern else ''}. Write 2024-03-15, or set {key}."
    codes = encoded.indices.to_numpy()
    return Dates(found[codes], np.array([cell in reasons for cell in distinct], bool)[codes], cells, reasons)


def _with_pattern(cell: str, pattern: str) -> dict[str, int]:
    for text in (cell.strip(), _TIME.sub("", cell.strip().lower())):
        try:
            return {"any": day_number(datetime.strptime(text, pattern).date())}
        except (ValueError, re.error):
            continue
    return {order: day for order, day in readings(cell).items() if order == "any"}
