"""A chunk of prices, put together from what the slices hold of it, or read from files that have it in columns."""

from collections.abc import Iterator
from dataclasses import fields
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from varcore.arrays import FloatArray, IntArray
from varcore_storage.ingest.price_index import IndexedPrices
from varcore_storage.ingest.price_tiles import Fault, cell_of
from varcore_storage.ingest.sheets import Share, Sheet
from varcore_storage.ingest.slices import Slice
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.prices.adjusted import AdjustedGrid
from varcore_storage.inputs.prices.grid import Entries, PriceGrid, scatter
from varcore_storage.inputs.prices.returns import Compounded
from varcore_storage.inputs.prices.wide import ZarrPrices, numbers_of
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.parquet import Footer
from varcore_storage.store.cache import remembered
from varcore_storage.store.packed import Excerpt, read_parts

_NOT_FINITE = "the price is not a finite number."


class Tiles(Struct, frozen=True):
    """What the slices hold of one chunk."""

    entries: list[Share] = []
    faults: list[Excerpt] = []


def open_grid(
    known: IndexedPrices, source: Source, tiles: dict[int, Tiles], columnwise: dict[int, Slice], chunk_size: int
) -> AdjustedGrid:
    """For the chunks that it has the `tiles` of. `columnwise` are the other files that hold any of those, by member."""
    grid: PriceGrid = _Grid(known, source, tiles, columnwise, chunk_size)
    if known.rules.has_returns:
        grid = Compounded(grid, known.name, known.factors, known.days, known.traits)
    return AdjustedGrid(known, grid)


class _Columns(NamedTuple):
    """Some series of a file that is read by those, from the factor `start` on."""

    member: int
    start: int
    rows: IntArray  # in order of their dates
    places: IntArray  # of those among all dates
    prices: FloatArray

    @property
    def entries(self) -> Entries:
        series, at = np.nonzero(~np.isnan(self.prices))
        member = np.broadcast_to(self.member, len(at))
        return Entries(self.start + series, self.places[at], self.prices[series, at], member, self.rows[at] + 1)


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
        return f"{member.name}, {series} on {iso(day)}" if member.is_long else cell_of(member.name, line, day, series)

    def _note(self, factor: int, day: int, text: str, rank: int = 0) -> None:
        """A cell that cannot be read outranks two prices on its day."""
        self._faults[factor] = max(self._faults.get(factor, (day, rank, text)), (day, rank, text))

    def _chunk(self, chunk: int, first: int, last: int) -> FloatArray:
        start, stop = chunk * self._size, min((chunk + 1) * self._size, self._known.own)
        shape, found = (stop - start, last - first), list(self._columns_of(range(start, stop), first, last))
        if len(found) == 1 and found[0].prices.shape == shape and (np.diff(found[0].places) == 1).all():
            return found[0].prices
        prices = np.full(shape, np.nan)
        for columns in found:
            self._add(prices, start, first, columns.entries)
        for numbers in (sheet.numbers for sheet in Sheet.each(self._tiles[chunk].entries)):
            self._add(prices, start, first, Entries(*(numbers[field.name] for field in fields(Entries))))
        for data in read_parts(self._tiles[chunk].faults):
            for fault in msgspec.json.decode(data, type=list[Fault]):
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

    def _columns_of(self, factors: range, first: int, last: int) -> Iterator[_Columns]:
        for number, one in self._columnwise.items():
            member = self._known.members[number]
            assert member.columnwise and member.start is not None
            own = range(max(factors.start, member.start), min(factors.stop, member.start + member.count))
            places = np.searchsorted(self._known.days, member.columnwise.days)
            rows = np.flatnonzero((places >= first) & (places < last) & (member.columnwise.days >= self._known.days[0]))
            if own and len(rows):
                found = self._columns(one, number, own, int(rows[0]), int(rows[-1]) + 1)
                if found.shape[1] > len(rows) or (np.diff(places[rows]) < 0).any():
                    found = found[:, (ordered := rows[np.argsort(places[rows], kind="stable")]) - rows[0]]
                    rows = ordered
                yield _Columns(number, own.start, rows, places[rows], np.ascontiguousarray(found))

    def _columns(self, one: Slice, number: int, factors: range, low: int, high: int) -> FloatArray:
        """(n_factors, n_rows) of the rows from `low` to `high`."""
        member, source = self._known.members[number], one.source
        assert member.columnwise and member.start is not None
        own = slice(factors.start - member.start, factors.stop - member.start)
        if one.file.curve:
            return one.file.curve.load().levels[low:high, own].T.copy()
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
