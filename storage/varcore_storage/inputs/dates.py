"""Dates as people and spreadsheets write them. A time of day and its zone are dropped: the date is as written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import combinations
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from varcore.arrays import BoolArray, IntArray
from varcore.words import quoted
from varcore_storage.inputs.numbers import MISSING
from varcore_storage.inputs.source import Source

NO_DATE = np.iinfo(np.int32).min
_ORDERS = ("dmy", "mdy", "ymd")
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
_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_PACKED = re.compile(r"(\d{1,2})([a-z]{3})(\d\d|\d{4})")


def day_number(day: date | str) -> int:
    """Days since 1970."""
    return ((date.fromisoformat(day) if isinstance(day, str) else day) - _EPOCH).days


def iso(day: int | np.integer) -> str:
    return (_EPOCH + timedelta(int(day))).isoformat()


def readings(cell: str) -> dict[str, int]:
    """The day that a cell means under each order of its fields; under `any` where the spelling leaves no doubt."""
    if _ISO.fullmatch(cell):
        return _valid(any=(cell[:4], cell[5:7], cell[8:]))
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


class Orders(Struct, frozen=True):
    """For each order of day, month and year: the cells that fit it, and their first and last day."""

    counts: dict[str, int]
    ends: dict[str, tuple[int, int]]
    differing: list[str]  # pairs of orders under which some cell does not mean the same

    @classmethod
    def of(cls, meanings: Sequence[dict[str, int]], counts: IntArray) -> Self:
        fitting = {order: [at for at, meaning in enumerate(meanings) if order in meaning] for order in _ORDERS}
        days = {order: [meanings[at][order] for at in own] for order, own in fitting.items() if own}
        pairs = [(a, b) for a, b in combinations(_ORDERS, 2) if any(one.get(a) != one.get(b) for one in meanings)]
        return cls(
            {order: int(counts[own].sum()) for order, own in fitting.items()},
            {order: (min(own), max(own)) for order, own in days.items()},
            [a + b for a, b in pairs],
        )

    def __add__(self, other: Self) -> Self:
        ends = {order: (*self.ends.get(order, ()), *other.ends.get(order, ())) for order in self.ends | other.ends}
        return type(self)(
            {order: self.counts[order] + other.counts[order] for order in _ORDERS},
            {order: (min(days), max(days)) for order, days in ends.items()},
            sorted({*self.differing, *other.differing}),
        )

    @property
    def best(self) -> str:
        """The one that fits most cells, or none if two fit equally."""
        most = max(self.counts.values())
        best = [order for order in _ORDERS if self.counts[order] == most]
        # A two-digit year comes last, unless reading it first gives a much more compact run of dates.
        if most and "ymd" in best[1:] and 2 * np.ptp(self.ends["ymd"]) >= np.ptp(self.ends[best[0]]):
            best.remove("ymd")
        return "" if any(best[0] + other in self.differing for other in best[1:]) else best[0]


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

    def likely_format(self) -> str | None:
        """In TOML, for cells that could be read in two orders."""
        unclear = (_THREE.match(cell) for cell, reason in self.reasons.items() if reason.startswith("could be"))
        if not (match := next(filter(None, unclear), None)):
            return None
        mark, year = match[2], "%Y" if len(match[4]) == 4 else "%y"
        return f'"{mark.join(["%m", "%d", year])}"  # or "{mark.join(["%d", "%m", year])}"'


class Datings:
    """Cells of dates whose order of day and month is yet to be settled. `orders` is None if it does not matter."""

    def __init__(self, cells: pa.Array, source: Source) -> None:
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_timestamp(cells.type):
            cells = (pc.local_timestamp(cells) if cells.type.tz else cells).cast(pa.date32(), safe=False)
        self._source, self._cells, self.orders = source, cells, None
        if not pa.types.is_date(cells.type):
            self._cells = cells.cast(pa.string())
            encoded, pattern = self._cells.fill_null("").dictionary_encode(), source.options.get("date_format")
            self._codes, self._distinct = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
            self._meanings = [_with_pattern(cell, pattern) if pattern else readings(cell) for cell in self._distinct]
            if any(meaning and "any" not in meaning for meaning in self._meanings):
                self.orders = Orders.of(self._meanings, np.bincount(self._codes))

    def read(self, order: str) -> Dates:
        cells = self._cells
        if pa.types.is_date(cells.type):
            days = cells.cast(pa.date32(), safe=False).cast(pa.int32()).fill_null(NO_DATE).to_numpy()
            return Dates(days, np.zeros(len(cells), bool), cells, {})
        found, reasons = np.full(len(self._distinct), NO_DATE, np.int32), {}
        key = self._source.setting('date_format = "%d/%m/%Y" (or as the file has it)')
        pattern = self._source.options.get("date_format")
        for index, (cell, meaning) in enumerate(zip(self._distinct, self._meanings, strict=True)):
            if "any" in meaning or order in meaning:
                found[index] = meaning["any" if "any" in meaning else order]
            elif not order and len(set(meaning.values())) == 1:
                found[index] = next(iter(meaning.values()))
            elif not order and meaning:
                reasons[cell] = f"could be {' or '.join(iso(day) for day in sorted(set(meaning.values())))}. Set {key}."
            elif meaning:
                reasons[cell] = f"has day and month in another order than the other dates. Correct it, or set {key}."
            elif cell.strip().lower() not in MISSING:
                reasons[cell] = f"is not a date{f' like {pattern}' if pattern else ''}. Write 2024-03-15, or set {key}."
        faulty = np.array([cell in reasons for cell in self._distinct], bool)
        return Dates(found[self._codes], faulty[self._codes], cells, reasons)


def _with_pattern(cell: str, pattern: str) -> dict[str, int]:
    for text in (cell.strip(), _TIME.sub("", cell.strip().lower())):
        try:
            return {"any": day_number(datetime.strptime(text, pattern).date())}
        except (ValueError, re.error):
            continue
    return {order: day for order, day in readings(cell).items() if order == "any"}
