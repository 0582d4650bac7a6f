"""A curve's history: a date and a column a tenor, rows of date, tenor and rate, or a folder of such files."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from varcore.arrays import FloatArray, IntArray
from varcore.doubts import Concern
from varcore.errors import InputError, Notice
from varcore.market.bootstrap import history_of
from varcore.market.curves import CurveHistory, tenor_name
from varcore.words import quoted, some
from varcore_storage.inputs.columns import as_text, categories
from varcore_storage.inputs.dates import NO_DATE, day_number, iso
from varcore_storage.inputs.evidence import Evidence
from varcore_storage.inputs.prices.grid import scatter
from varcore_storage.inputs.prices.layouts import date_column, find_price_header
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import Rows
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tenors import Tenor, tenor_of
from varcore_storage.inputs.vocabulary import plain
from varcore_storage.settings import CURVE, Correction, Quoting
from varcore_storage.store.stored import Stored

_UNITS = {"percent": 1e-2, "decimal": 1.0, "bp": 1e-4}
_LONG = [
    ("tenor", "term", "maturity", "datatypefm", "key", "serieskey", "series", "seriesid"),
    ("rate", "yield", "spread", "obsvalue", "value"),
]
_MOST_MONTHS = 1200
_YIELD = re.compile(r"(?i)^(?!.*(spread|oas|relative|minus))(baml\w+(ey|sytw)$|[dw]?(aaa|baa)$|.*yield)")
_HIGHEST, _LOWEST = 3.0, -0.2  # rates that can be real
_STILLEST, _WILDEST = 1e-5, 5e-3  # daily moves that can be usual


@dataclass(frozen=True)
class ReadCurve:
    history: Stored[CurveHistory]
    understood: str
    notices: list[Notice]
    concerns: list[Concern]


class _Series(NamedTuple):
    """One tenor in one file."""

    source: Source
    label: str
    tenor: Tenor
    rows: IntArray
    days: IntArray
    quotes: FloatArray

    def cell(self, at: int) -> str:
        return f"{self.source.place(self.rows[at])}, column {quoted(self.label)}"


def read_curve(source: Source, quoting: Quoting, corrections: list[Correction]) -> ReadCurve:
    name, problems, series, form = source.role.removeprefix(CURVE), Problems(), list[_Series](), ""
    for member in source.members():
        table = open_table(member, _find_header, problems)
        series, form = series + _series_in(table, quoting, problems), table.description
    problems.raise_if_any()
    kind, series = _kind(source, quoting, series, problems)
    years, days, quotes = _grid(source, series, _UNITS[quoting.get("unit", "percent")], problems)
    names = [f"{name}:{tenor_name(one)}" for one in years.tolist()]
    for one in (one for one in corrections if one["factor"] in names and one.get("drop")):
        quotes[days == day_number(one["date"]), names.index(one["factor"])] = np.nan
    if np.isnan(quotes).all():
        raise InputError(f"{source.name}: it has no rates. Give a row for each day.")
    _check_unit(source, quoting, quotes, problems)
    frequency = quoting.get("frequency", 2) if kind == "par" else None
    history = history_of(name, kind == "spread", years, days, quotes, frequency)
    if len(unsolved := history.days[np.isnan(history.rates).any(axis=1)]):
        dates = some(list(map(iso, unsolved)))
        raise InputError(
            f"{source.name}: no zero rates fit the par yields of {dates}. Correct or empty the wrong cells."
        )
    words = {"par": f"par yields with {frequency} coupons a year", "zero": "zero rates", "spread": "spreads"}[kind]
    tenors, span = some(list(map(tenor_name, years.tolist())), 20), f"{iso(history.days[0])} to {iso(history.days[-1])}"
    return ReadCurve(Stored.of(history), f"{words} at {tenors}, {span}; {form}", problems.notices, problems.concerns)


def _find_header(rows: Rows, source: Source) -> tuple[int, int]:
    """A long file may have its dates far to the right."""
    for at, row in enumerate(rows[:80]):
        if _long_columns(row):
            return at, 4
    return find_price_header(rows, source)


def _long_columns(header: list[str]) -> list[int]:
    """Those of the date, the tenor and the rate, if it has all three."""
    words = list(map(plain, header[:100]))
    kinds = [("timeperiod", "date", "observationdate"), *_LONG]
    found = [next((words.index(word) for word in kind if word in words), -1) for kind in kinds]
    return found if min(found) >= 0 else []


def _series_in(table: Table, quoting: Quoting, problems: Problems) -> list[_Series]:
    source, header, long = table.source, table.header, _long_columns(table.header)
    given = {label: tenor_of(name) for name, label in source.options.get("columns", {}).items() if name != "date"}
    table.source = replace(source, options=source.options | {"columns": _only_date(source)})
    date = long[0] if long else date_column(table)
    others = [at for at, label in enumerate(header) if at != date and label and not label.startswith("__index_level_")]
    if long:
        batch = table.read(long)
        codes, labels = categories(batch.columns[1])
        columns = {label: (np.flatnonzero(codes == at), batch.columns[2]) for at, label in enumerate(labels)}
    else:
        batch = table.read([date, *others])
        columns = {header[at]: (np.arange(len(batch.rows)), batch.columns[n]) for n, at in enumerate(others, 1)}
        if len(columns) < len(others):
            raise InputError(f"{source.name}: two of its columns have one header. Keep one of each.")
    labels = [
        label for label in columns if label not in source.options.get("ignore", []) and plain(label) != "timeperiod"
    ]
    tenors = {label: tenor for label in labels if (tenor := given.get(label) or tenor_of(label))}
    bare = {label: int(label) for label in labels if label.isdecimal() and 0 < float(label) <= _MOST_MONTHS}
    counts = set(bare.values())
    if max(counts, default=0) > 100 or (len(counts) > 2 and {12, 24} <= counts and not counts & {5, 7, 10}):
        tenors |= {label: Tenor(months / 12, "") for label, months in bare.items()}
        problems.notice(
            "reading", f"{source.name}: its tenors are bare numbers that look like months, and are read so."
        )
    if quoting.get("quotes") == "spread" and (yields := [label for label in labels if _YIELD.search(label)]):
        text = f"{some(yields)} seems to be a yield, and is read as a spread, so rates count twice. Give the spread."
        problems.concern("curve", f"{source.name}: {text}")
    if not tenors and len(labels) == 1:
        alone = tenor_of(source.stem) or (Tenor(0.0, "") if quoting.get("quotes") == "spread" else None)
        tenors = {labels[0]: alone} if alone else {}
    key = source.setting('columns = { 10Y = "ITS HEADER" }')
    if not tenors or (given.keys() - columns.keys() and not source.folder) or None in given.values():
        what = (
            "[columns] names what is no tenor, or is not among"
            if given
            else "there is no tenor, such as 3M or 10Y, among"
        )
        raise InputError(f"{source.name}: {what} {some(labels)}. Rename the columns, or set {key}.")
    if unused := [label for label in labels if label not in tenors]:
        problems.notice("reading", f"{source.name}: these are no tenors, and are not used: {some(unused)}. Set {key}.")
    dates, read = Evidence().dates("date", batch.columns[0], source), table.number_reader(long[2:] or others)
    problems.add_rows(
        source, batch.rows, dates.days == NO_DATE, lambda at: f"column {quoted(header[date])}: {dates.fault(at)}"
    )
    found = []
    for label, tenor in tenors.items():
        rows, cells = columns[label][0], columns[label][1].take(columns[label][0])
        parsed = read(cells)
        why = partial(lambda label, parsed, at: f"column {quoted(label)}: {parsed.fault(at)}", label, parsed)
        problems.add_rows(source, batch.rows[rows], np.isinf(parsed.values), why)
        signed = pc.match_substring(as_text(cells), "%").to_numpy(False)
        quotes = np.where(signed, parsed.values / _UNITS[quoting.get("unit", "percent")], parsed.values)
        known = ~np.isnan(quotes)
        found.append(_Series(source, label, tenor, batch.rows[rows][known], dates.days[rows][known], quotes[known]))
    return [one for one in found if len(one.rows)]


def _only_date(source: Source) -> dict[str, str]:
    return {name: label for name, label in source.options.get("columns", {}).items() if name == "date"}


def _kind(source: Source, quoting: Quoting, series: list[_Series], problems: Problems) -> tuple[str, list[_Series]]:
    """What the quotes are, and those series that are of that kind if the labels tell several."""
    said = {one.tenor.quotes for one in series}
    if "real" in said:
        text = "it has real yields, and varcore does not model inflation. Give nominal ones, or ignore those columns."
        problems.concern("curve", f"{source.name}: {text}")
    said &= {"par", "zero"}
    if "quotes" not in quoting and len(said) != 1 and series:
        text = f'say what its quotes are: set quotes = "par", "zero" or "spread" under [{source.table}].'
        raise InputError(f"{source.name}: {text}", keys={f"{source.role}.quotes": '"par"  # or "zero", or "spread"'})
    kind = quoting.get("quotes", min(said, default="zero"))
    if "quotes" not in quoting:
        problems.notice("reading", f"{source.name}: by its labels it has {kind} quotes, and is read so.")
    elif said and kind not in said:
        text = (
            f"its labels are those of {min(said)} quotes, and it is read as {kind}. Check {source.setting('quotes')}."
        )
        if kind == "spread":
            problems.concern("curve", f"{source.name}: {text}")
        else:
            problems.notice("reading", f"{source.name}: {text}")
    return kind, [one for one in series if len(said) < 2 or one.tenor.quotes not in said - {kind}]


def _grid(
    source: Source, series: list[_Series], unit: float, problems: Problems
) -> tuple[FloatArray, IntArray, FloatArray]:
    """The tenors, the days, and the quotes in decimals."""
    years = np.unique([one.tenor.years for one in series])
    days = np.unique(np.concatenate([np.empty(0, int), *(one.days for one in series)]))
    quotes = np.full((len(days), len(years)), np.nan)
    for one in series:
        cells = np.searchsorted(days, one.days) * len(years) + np.searchsorted(years, one.tenor.years)
        clashes, met = scatter(quotes.reshape(-1), cells, one.quotes, None)
        for at, other in zip(clashes[:3].tolist(), met.tolist(), strict=False):
            text = f"{iso(one.days[at])} has two quotes for this tenor, {other:g} and {one.quotes[at]:g}. Keep one."
            problems.add(source.name, int(one.rows[at]), f"{one.cell(at)}: {text}")
        for at in np.flatnonzero((one.quotes * unit > _HIGHEST) | (one.quotes * unit < _LOWEST))[:1].tolist():
            key = source.setting('unit = "percent"' if unit == 1 else 'unit = "bp"')
            text = f"{one.quotes[at]:g} would be {one.quotes[at] * unit:.0%} a year. Correct or empty it, or set {key}."
            problems.add(source.name, int(one.rows[at]), f"{one.cell(at)}: {text}")
    problems.raise_if_any()
    return years, days, quotes * unit


def _check_unit(source: Source, quoting: Quoting, quotes: FloatArray, problems: Problems) -> None:
    """By the level of the quotes, and by how far they usually move."""
    steps, last = np.abs(np.diff(quotes, axis=0)), 100 * quotes[-1, ~np.isnan(quotes[-1])]
    if (
        len(last) > 2
        and abs(last[0] - 1) < 0.03
        and np.nanmax(np.abs(100 * quotes[:, 0] - 1), initial=0) < 0.06
        and len(steps) > 60
        and last[-1] < last[0]
    ):
        problems.concern("curve", f"{source.name}: it looks like discount factors. Give rates: -log(factor) / years.")
    if "unit" in quoting or not (steps > 0).any():
        return
    usual, highest = float(np.median(steps[steps > 0])), float(np.nanmax(np.abs(quotes)))
    unit = (
        "decimal"
        if usual < _STILLEST and highest < 0.005
        else "bp"
        if usual > _WILDEST or np.nanmedian(quotes) > 0.5
        else ""
    )
    if unit:
        seen = f"its rates reach {100 * highest:.3g}% and usually move by {1e4 * usual:.2g} basis points"
        key = source.setting(f'unit = "{unit}"')
        problems.concern("curve", f'{source.name}: read in percent, {seen}. Set {key}, or "percent" if that is right.')
