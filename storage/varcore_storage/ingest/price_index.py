"""The first pass over prices: which dates and series each slice has, and from those the order that numbers them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from msgspec import Struct

from varcore.arrays import IntArray
from varcore.errors import InputError, Notice
from varcore.market.curves import Absence, absences
from varcore.words import quoted, some
from varcore_storage.ingest.slices import Said, Slice, all_said
from varcore_storage.inputs.columns import categories, clean_names
from varcore_storage.inputs.dates import NO_DATE, day_number
from varcore_storage.inputs.evidence import Answers, Evidence
from varcore_storage.inputs.lookup import Lookup
from varcore_storage.inputs.prices.adjusted import Catalogue, PriceRules
from varcore_storage.inputs.prices.layouts import find_layout
from varcore_storage.inputs.prices.returns import day_before
from varcore_storage.inputs.prices.wide import ZarrPrices
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import FILE_STEP
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.parquet import WIDE, ParquetTable
from varcore_storage.store.stored import Stored

_DESCRIBED = 20  # files of a folder


class Columnwise(Struct, frozen=True):
    """Of a file whose series can be read alone, so that each chunk reads its own."""

    days: list[int]  # of its rows
    columns: list[int] = []  # of its series, in Parquet


class Contents(Struct, frozen=True):
    """Of one slice."""

    said: Said
    description: str = ""
    names: list[str] = []
    is_long: bool = False
    columnwise: Columnwise | None = None
    absences: list[Absence] | None = None  # of a curve


class Survey(Struct, frozen=True):
    slices: list[Contents]
    days: list[int]


class Reach(Struct, frozen=True, array_like=True):
    length: int = 0  # the rows of the file that a slice spans
    days: tuple[int, int] | None = None  # the first and the last, if it has to be parsed for them


@dataclass(frozen=True)
class Surveyed:
    survey: Stored[Survey]
    reaches: list[Reach]
    evidence: Evidence  # of the last slice: one that is not alone is a whole file


def survey_prices(slices: Sequence[Slice], assumed: Answers) -> Surveyed:
    contents, reaches, days = [], [], np.empty(0, int)
    for one in slices:
        evidence = Evidence(dict(assumed))
        try:
            found, length, own = _survey(one, evidence)
        except InputError as error:
            found, length, own = Contents(Said.of_error(error)), 0, days[:0]
        own = np.unique(own[own != NO_DATE])
        contents.append(found)
        reaches.append(Reach(length, (int(own[0]), int(own[-1])) if len(own) and not found.columnwise else None))
        days = np.union1d(days, own)
    return Surveyed(Stored.of(Survey(contents, days.tolist())), reaches, evidence if len(slices) == 1 else Evidence())


def _survey(one: Slice, evidence: Evidence) -> tuple[Contents, int, IntArray]:
    source, problems = one.source, Problems()
    if one.file.curve:
        curve = one.file.curve.load()
        return (
            Contents(Said(problems), "", curve.names, False, Columnwise(curve.days.tolist()), absences(curve)),
            0,
            curve.days[:0],
        )
    if one.file.form == "zarr":
        store = ZarrPrices(source, one.zarr_objects)
        dates, names = store.coordinate("date"), store.coordinate("factor").cast(pa.string()).fill_null("").to_pylist()
        days = _days(dates, np.arange(1, len(dates) + 1), "date", source, evidence, problems)
        return Contents(Said(problems), "zarr", _distinct(names, source), False, Columnwise(days.tolist())), 0, days

    layout = find_layout(table := one.open(problems))
    batch = table.read([layout.date] if layout.factor is None else [layout.date, layout.factor])
    days = _days(batch.columns[0], batch.rows, table.header[layout.date], source, evidence, problems)
    names, columnwise = _distinct(layout.names, source) * one.is_first, None
    if layout.factor is not None:
        codes, names = categories(batch.columns[1])
        empty, title = np.array([not name for name in names], bool)[codes], quoted(table.header[layout.factor])
        problems.add_rows(source, batch.rows, empty, lambda at: f"column {title}: it is empty. Name it.")
    elif isinstance(table, ParquetTable) and len(table.header) > WIDE:
        columnwise = Columnwise(days.tolist(), layout.prices)
    description = table.description + layout.words
    return Contents(Said(problems), description, names, layout.factor is not None, columnwise), table.last_row, days


def _days(
    cells: pa.Array, rows: IntArray, title: str, source: Source, evidence: Evidence, problems: Problems
) -> IntArray:
    parsed = evidence.dates("date", cells, source)
    problems.add_rows(source, rows, parsed.days == NO_DATE, lambda at: f"column {quoted(title)}: {parsed.fault(at)}")
    return parsed.days


def _distinct(names: list[str], source: Source) -> list[str]:
    if len(set(names := clean_names(names))) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        raise InputError(f"{source.name}: there are two columns for {some(twice)}. Keep one of each.")
    return names


class Member(Struct, frozen=True, array_like=True):
    """One file."""

    name: str
    start: int | None  # the number of its first series; None if its rows name them
    count: int
    is_long: bool
    columnwise: Columnwise | None


class PriceIndex(Struct, frozen=True):
    name: str
    series: list[str]
    days: list[int]
    members: list[Member]
    tenors: dict[int, list[Absence]]  # the series of curves


class IndexedPrices(Catalogue):
    def __init__(self, index: PriceIndex, rules: PriceRules) -> None:
        super().__init__(index.name, index.series, np.array(index.days, int), rules, index.tenors)
        self.members, self.nbytes = index.members, 100 * len(index.series)

    @cached_property
    def lookup(self) -> Lookup:
        return Lookup(pa.array(self.factors[: self.own], pa.string()))


@dataclass(frozen=True)
class Indexed:
    index: Stored[PriceIndex]
    days: list[int]
    until: int | None  # the last date of the prices, curves aside
    own: int  # series of the input
    count: int  # with the crosses
    legs: list[int]  # the series that those follow from
    columnwise: list[tuple[int, int, int]]  # each such member, its first series, and their count
    series: str  # these two in words
    description: str
    notices: list[Notice]


def index_prices(
    surveys: Iterable[Survey],
    shifts: list[int],
    name: str,
    files: list[tuple[str, str]],
    folder: bool,
    rules: PriceRules,
) -> Indexed:
    """`files` has each member's name and stem."""
    days, said, by_file = set[int](), list[Said](), dict[int, tuple[Contents, dict[str, None]]]()
    for survey in surveys:
        days.update(survey.days)
        for contents in survey.slices:
            by_file.setdefault(shifts[len(said)] // FILE_STEP, (contents, {}))[1].update(dict.fromkeys(contents.names))
            said.append(contents.said)
    problems = all_said(name, list(zip(shifts, said, strict=True))).worded(name, [file for file, _ in files])
    problems.raise_if_any()

    firsts = [first for first, _ in by_file.values()]
    names = [sorted(own) if first.is_long else list(own) for first, own in by_file.values()]
    series, members = _numbered(name, files, firsts, names, folder)
    days.update([day_before(min(days))] if rules.has_returns and days else [])
    curves = [(first, member) for first, member in zip(firsts, members, strict=True) if first.absences is not None]
    until = max(days, default=None)
    # Curves do not lengthen the history of prices, which would then have to be made up.
    start, end = (min(days), max(*days, day_number(rules.as_of or "1900-01-01"))) if days else (-math.inf, math.inf)
    days.update(day for _, one in curves if one.columnwise for day in one.columnwise.days if start <= day <= end)
    tenors = {
        (member.start or 0) + at: [one for one in first.absences or [] if one.tenor == at]
        for first, member in curves
        for at in range(member.count)
    }
    index, files = PriceIndex(name, series, sorted(days), members, tenors), files[: len(files) - len(curves)]
    known = IndexedPrices(index, rules)
    lines = [f"\n{file}: {first.description}" for (file, _), first in zip(files[:_DESCRIBED], firsts, strict=False)]
    return Indexed(
        index=Stored.of(index),
        days=index.days,
        until=until,
        own=known.own,
        count=len(known.factors),
        legs=sorted({leg.series for legs in known.crosses.values() for leg in legs}),
        columnwise=[(at, one.start or 0, one.count) for at, one in enumerate(members) if one.columnwise],
        series=f"{len(series):,} series ({some(series, 5)})",
        description=f"{len(files):,} files{''.join(lines)}" if folder else firsts[0].description,
        notices=problems.notices,
    )


def _numbered(
    name: str, files: list[tuple[str, str]], firsts: list[Contents], names: list[list[str]], folder: bool
) -> tuple[list[str], list[Member]]:
    """A file of one series in a folder is named by its stem. Long files may share series, as parts of one table."""
    long = [own for first, own in zip(firsts, names, strict=True) if first.is_long]
    counts = Counter(series for own in long for series in own)
    shared = any(counts[series] > 1 for own in long if len(own) > 1 for series in own)
    series, members = sorted(counts) if shared else [], []
    homes = dict.fromkeys(series, "the long files")
    for (file, stem), first, own in zip(files, firsts, names, strict=True):
        joins = first.is_long and shared
        by_rows = joins or (first.is_long and (len(own) > 1 or not folder))
        members.append(Member(file, None if by_rows else len(series), len(own), first.is_long, first.columnwise))
        if first.absences is not None and (twice := set(own).intersection(series)):
            raise InputError(f"{name}: {min(twice)} is a tenor of {file} too. Rename the series or the curve.")
        own = [] if joins else [stem] if folder and len(own) == 1 and first.absences is None else own
        for one in own if folder else []:
            if homes.setdefault(one, file) != file:
                raise InputError(f"{name}: {one} is in both {homes[one]} and {file}. Keep one.")
        series += own
    return series, members
