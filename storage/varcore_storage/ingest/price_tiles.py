"""The second pass over prices: a slice's cells in a span of dates, sorted by chunk, and a chunk put together again."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import msgspec
import numpy as np
import pyarrow as pa
from msgspec import Struct

from varcore.arrays import FloatArray
from varcore.words import quoted
from varcore_storage.ingest.price_index import IndexedPrices
from varcore_storage.ingest.sheets import Share, Sheet, by_home
from varcore_storage.ingest.slices import Slice
from varcore_storage.inputs.columns import categories
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.evidence import Answers, Evidence
from varcore_storage.inputs.numbers import Numerals
from varcore_storage.inputs.prices.adjusted import AdjustedGrid
from varcore_storage.inputs.prices.grid import Entries, scatter
from varcore_storage.inputs.prices.layouts import find_layout
from varcore_storage.inputs.prices.wide import ZarrPrices, numbers_of
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import FILE_STEP
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.parquet import Footer
from varcore_storage.store.cache import remembered
from varcore_storage.store.packed import Bundle
from varcore_storage.store.stored import Stored

_NOT_FINITE = "the price is not a finite number."
_Fault = tuple[int, int, str]  # a factor, a date, and what is wrong with its cell


@dataclass(frozen=True)
class Tiled:
    bundle: Bundle  # `entries` and `faults`, by chunk
    evidence: Evidence


def tile_prices(
    slices: Sequence[tuple[Slice, int]],
    assumed: Answers,
    orders: Answers,
    known: IndexedPrices,
    span: tuple[int, int],
    chunk_size: int,
) -> Tiled:
    """Each slice comes with its shift. `orders` is what the first pass has settled about its dates."""
    found, faults = [], list[_Fault]()
    for one, shift in slices:
        evidence = Evidence(dict(assumed))
        found.append(_entries(one, shift, evidence, Evidence(dict(orders)), known, span, faults))
    entries = found[0] if len(found) == 1 else Entries.joined(found)
    homes = np.array([factor // chunk_size for factor, _, _ in faults], int)
    bundle = Bundle.of(
        entries=Sheet(vars(entries), {}).parts(entries.factor // chunk_size),
        faults=[(home, 0, msgspec.json.encode([faults[at] for at in rows])) for home, rows in by_home(homes)],
    )
    return Tiled(bundle, evidence if len(slices) == 1 else Evidence())


def _entries(
    one: Slice,
    shift: int,
    evidence: Evidence,
    of_dates: Evidence,
    known: IndexedPrices,
    span: tuple[int, int],
    faults: list[_Fault],
) -> Entries:
    (number, before), source = divmod(shift, FILE_STEP), one.source
    layout, member = find_layout(table := one.open(Problems())), known.members[number]
    if layout.factor is None:
        batch = table.stacked(layout.date, layout.prices)
    else:
        batch = table.read([layout.date, layout.prices[0], layout.factor])
    day = np.searchsorted(known.days, of_dates.dates("date", batch.columns[0], source).days)
    wanted, count = (day >= span[0]) & (day < span[1]), len(layout.prices)
    table.refuse_uncomputed(batch.rows[wanted], layout.prices)
    numerals = Numerals(batch.columns[1] if wanted.all() else batch.columns[1].filter(np.tile(wanted, count)))
    evidence.proofs["price"] = numerals.proofs
    if numerals.marks and not numerals.proofs.mark:
        evidence.proofs["first rows"] = table.head_proofs(layout.prices)
    parsed = evidence.numbers("price", numerals, source, table.separator)

    if member.start is None:
        codes, names = categories(batch.columns[2].filter(wanted))
        factor = known.lookup.places(pa.array(names, pa.string()))[codes]
    else:
        factor = np.repeat(np.arange(member.start, member.start + count, dtype=np.int32), wanted.sum())
    places, lines = (
        day[wanted].astype(np.min_scalar_type(-len(known.days))),
        (batch.rows[wanted] + before).astype(np.int32),
    )
    own = np.broadcast_to(np.int32(number), len(factor))
    entries = Entries(factor, np.tile(places, count), parsed.values, own, np.tile(lines, count))

    faulty = np.flatnonzero(np.isinf(entries.price))
    latest = faulty[np.argsort(entries.day[faulty], kind="stable")][::-1]
    for at in latest[np.unique(factor[latest], return_index=True)[1]].tolist():
        series, date, line = known.factors[factor[at]], int(known.days[entries.day[at]]), entries.line[at]
        cell = _cell(member.name, line, date, series)
        if member.is_long:
            cell = f"{member.name}, row {line} ({series}), column {quoted(table.header[layout.prices[0]])}"
        faults.append((int(factor[at]), date, f"{cell}: {parsed.fault(at)}"))
    empty = np.isnan(entries.price)
    return entries.take(~empty) if empty.any() else entries


def _cell(file: str, line: int, day: int, series: str) -> str:
    return f"{file}, row {line} ({iso(day)}), column {quoted(series)}"


class Tiles(Struct, frozen=True):
    """What the slices hold of one chunk."""

    entries: list[Share] = []
    faults: list[Stored[memoryview]] = []


def open_grid(
    known: IndexedPrices, source: Source, tiles: dict[int, Tiles], columnwise: dict[int, Slice], chunk_size: int
) -> AdjustedGrid:
    """For the chunks that it has the `tiles` of. `columnwise` are the other files that hold any of those, by member."""
    return AdjustedGrid(known, _Grid(known, source, tiles, columnwise, chunk_size))


class _Grid:
    def __init__(
        self, known: IndexedPrices, source: Source, tiles: dict[int, Tiles], columnwise: dict[int, Slice], size: int
    ) -> None:
        self._known, self._source, self._tiles, self._columnwise, self._size = known, source, tiles, columnwise, size
        self._faults: dict[int, tuple[int, int, str]] = {}  # the latest of each factor, after its day and its rank
        self._odd: list[Entries] = []  # those not above zero
        self._kept: dict[tuple[int, int, int], FloatArray] = {}

    def read(self, factors: slice, first: int, last: int) -> FloatArray:
        """A whole chunk, or one series."""
        chunk, row = divmod(factors.start, self._size)
        if not row and factors.stop == min(factors.start + self._size, self._known.own):
            return self._chunk(chunk, first, last)
        if (key := (chunk, first, last)) not in self._kept:
            self._kept = {**dict(list(self._kept.items())[-2:]), key: self._chunk(*key)}
        return self._kept[key][row : row + factors.stop - factors.start].copy()

    def fault(self, factor: int, day: int) -> str:
        return self._faults[factor][2] if factor in self._faults else f"{self.where(factor, day)}: {_NOT_FINITE}"

    def where(self, factor: int, day: int) -> str:
        for number, member in ((number, self._known.members[number]) for number in self._columnwise):
            if member.columnwise and 0 <= factor - (member.start or 0) < member.count:
                date, row = max((date, row) for row, date in enumerate(member.columnwise.days, 1) if date <= day)
                return self._place(number, row, date, factor)
        self._odd = [Entries.joined(self._odd)] if len(self._odd) > 1 else self._odd
        for odd in self._odd:
            dates = self._known.days[odd.day]
            if len(rows := np.flatnonzero((odd.factor == factor) & (dates <= day))):
                at = rows[np.argsort(dates[rows], kind="stable")[-1]]
                return self._place(odd.member[at], odd.line[at], dates[at], factor)
        return f"{self._known.name}, {self._known.factors[factor]} on {iso(day)}"

    def _place(self, number: int, line: int, day: int, factor: int) -> str:
        member, series = self._known.members[number], self._known.factors[factor]
        return f"{member.name}, {series} on {iso(day)}" if member.is_long else _cell(member.name, line, day, series)

    def _note(self, factor: int, day: int, text: str, rank: int = 0) -> None:
        """A cell that cannot be read outranks two prices on its day."""
        self._faults[factor] = max(self._faults.get(factor, (day, rank, text)), (day, rank, text))

    def _chunk(self, chunk: int, first: int, last: int) -> FloatArray:
        start, stop = chunk * self._size, min((chunk + 1) * self._size, self._known.own)
        prices = np.full((stop - start, last - first), np.nan)
        for number, one in self._columnwise.items():
            self._add_columns(prices, start, first, number, one)
        for share in self._tiles[chunk].entries:
            numbers = Sheet.of([share]).numbers
            self._add(prices, start, first, Entries(*(numbers[field.name] for field in fields(Entries))))
        for part in self._tiles[chunk].faults:
            for fault in msgspec.json.decode(part.load(), type=list[_Fault]):
                self._note(*fault, rank=1)
        return prices

    def _add(self, prices: FloatArray, start: int, first: int, entries: Entries) -> None:
        """`prices` begin with the factor `start` and the `first` date."""
        inside = (entries.day >= first) & (entries.day < first + prices.shape[1])
        entries = entries if inside.all() else entries.take(inside)
        cells = (entries.factor - start).astype(np.int64) * prices.shape[1] + entries.day - first
        clashes, met = scatter(prices.reshape(-1), cells, entries.price, self._source.options.get("duplicates"))
        self._odd.append(entries.take((entries.price <= 0) | np.isinf(entries.price)))
        order = np.argsort(entries.day[clashes], kind="stable")[::-1]
        key = self._source.setting('duplicates = "last" or "first"')
        for place in order[np.unique(entries.factor[clashes[order]], return_index=True)[1]].tolist():
            at = clashes[place]
            factor, day = int(entries.factor[at]), int(self._known.days[entries.day[at]])
            text = f"there are two prices, {met[place]:.10g} and {entries.price[at]:.10g}. Remove one, or set {key}."
            self._note(factor, day, f"{self._place(entries.member[at], entries.line[at], day, factor)}: {text}")

    def _add_columns(self, prices: FloatArray, start: int, first: int, number: int, one: Slice) -> None:
        member = self._known.members[number]
        assert member.columnwise and member.start is not None
        low, high = max(start, member.start), min(start + len(prices), member.start + member.count)
        places = np.searchsorted(self._known.days, member.columnwise.days)
        rows = np.flatnonzero((places >= first) & (places < first + prices.shape[1]))
        if low >= high or not len(rows):
            return
        found = self._columns(one, number, range(low, high), int(rows[0]), int(rows[-1]) + 1)
        found, places = found if found.shape[1] == len(rows) else found[:, rows - rows[0]], places[rows]
        if np.array_equal(places - first, np.arange(prices.shape[1])):
            prices[low - start : high - start] = found
            return
        series, row = np.nonzero(~np.isnan(found))
        entries = Entries(low + series, places[row], found[series, row], np.full(len(row), number), rows[row] + 1)
        self._add(prices, start, first, entries)

    def _columns(self, one: Slice, number: int, factors: range, low: int, high: int) -> FloatArray:
        """(n_factors, n_rows) of the rows from `low` to `high`."""
        member, source = self._known.members[number], one.source
        assert member.columnwise and member.start is not None
        own = slice(factors.start - member.start, factors.stop - member.start)
        if one.file.form == "zarr":
            return ZarrPrices(source, one.zarr_objects).read(own, low, high)
        file, key = one.binary(), tuple(block.span.checksum for block in one.file.objects[""])
        slab = remembered(key, lambda: Footer(source, file)).slab(
            source, file, member.columnwise.columns[own], low, high
        )
        prices, faults = numbers_of(slab, source)
        for column, row, why in faults:
            factor, day = factors[column], member.columnwise.days[low + row]
            self._note(factor, day, f"{self._place(number, low + row + 1, day, factor)}: {why}", rank=1)
        return prices
