"""Prices with a row for each date and a column for each factor."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from varcore.arrays import FloatArray, IntArray
from varcore.errors import InputError
from varcore.words import quoted, some
from varcore_storage.inputs import limits
from varcore_storage.inputs.columns import clean_name
from varcore_storage.inputs.dates import NO_DATE, iso, parse_dates
from varcore_storage.inputs.prices.grid import PriceGrid, Spill
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.parquet import ParquetTable
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tables.text import TextTable
from varcore_storage.inputs.tables.zarr_store import as_cells, open_zarr, unreadable


def checked_days(cells: pa.Array, rows: IntArray, title: str, source: Source) -> IntArray:
    parsed, problems = parse_dates(cells, source), Problems()
    problems.add_rows(
        source.name, rows, parsed.days == NO_DATE, lambda at: f"column {quoted(title)}: {parsed.fault(at)}"
    )
    problems.raise_if_any()
    return parsed.days


class _Wide(PriceGrid):
    """Puts the file's rows in order of date, and settles dates that come twice."""

    def __init__(self, source: Source, names: Sequence[str], row_days: IntArray, rows: IntArray) -> None:
        super().__init__()
        self.source, self.factors, self._rows = source, [clean_name(name) for name in names], rows
        self.days, self._day_of_row = np.unique(row_days, return_inverse=True)
        if len(set(self.factors)) < len(self.factors):
            twice = [name for name, count in Counter(self.factors).items() if count > 1]
            raise InputError(f"{source.name}: there are two columns for {some(twice)}. Keep one of each.")

    def where(self, factor: int, day: int) -> str:
        row = self._rows[np.flatnonzero(self.days[self._day_of_row] == day)[-1]]
        return f"{self.source.name}, row {row} ({iso(day)}), column {quoted(self.factors[factor])}"

    def _wanted(self, first: int, last: int) -> IntArray:
        return np.flatnonzero((self._day_of_row >= first) & (self._day_of_row < last))

    def _read(self, factors: slice, first: int, last: int) -> FloatArray:
        wanted = self._wanted(first, last)
        by_row, places = self._read_rows(factors, wanted), self._day_of_row[wanted] - first
        if np.array_equal(places, np.arange(last - first)):
            return by_row
        prices, numbers = np.full((len(by_row), last - first), np.nan), np.arange(len(self.factors))[factors]
        for place, column in zip(places, by_row.T, strict=True):
            days = np.full(len(numbers), self.days[first + place])
            prices[:, place] = self._combined(prices[:, place], column, numbers, days)
        return prices

    @abstractmethod
    def _read_rows(self, factors: slice, wanted: IntArray) -> FloatArray:
        """(n_factors, len(wanted)) from these rows of the file."""

    def _note_cell(self, factor: int, row: int, why: str) -> None:
        day = int(self.days[self._day_of_row[row]])
        self._note_fault(factor, day, f"{self.where(factor, day)}: {why}")


class _WideTable(_Wide):
    def __init__(self, table: Table, date: int, columns: Sequence[int], names: Sequence[str]) -> None:
        batch = table.read([date])
        days = checked_days(batch.columns[0], batch.rows, table.header[date], table.source)
        super().__init__(table.source, names, days, batch.rows)
        self._table, self._columns, self.description = table, list(columns), table.description


class WideText(_WideTable):
    """Text is read once for its dates, and again for the rows of the window."""

    _table: TextTable

    def _prepare(self, first: int, last: int) -> None:
        self._spilled, count = self._wanted(first, last), len(self.factors)
        self._spill, numbers = Spill(len(self._spilled), count), self._table.number_reader(self._columns)
        places = {int(self._rows[row]): place for place, row in enumerate(self._spilled)}
        self._table.refuse_uncomputed(list(places), self._columns)
        picks, group = pa.array(self._columns), dict[int, pa.Array]()

        def flush() -> None:
            parsed = numbers.parse(pa.concat_arrays(list(group.values())))
            with self._spill.opened() as matrix:
                matrix[list(group)] = parsed.values.reshape(-1, count)
            faulty = np.flatnonzero(np.isinf(parsed.values))[::-1]
            for at in faulty[np.unique(faulty % count, return_index=True)[1]]:
                self._note_cell(int(at % count), int(self._spilled[list(group)[at // count]]), parsed.fault(at))
            group.clear()

        for number, cells in self._table.records(after=min(places, default=1) - 1):
            if number in places:
                group[places[number]] = pa.array(cells, pa.string()).take(picks)
                if len(group) * count > 1_000_000:
                    flush()
        if group:
            flush()

    def _read_rows(self, factors: slice, wanted: IntArray) -> FloatArray:
        spilled = self._spill.read(factors, 0, len(self._spilled))
        return spilled if len(wanted) == len(self._spilled) else spilled[:, np.searchsorted(self._spilled, wanted)]


class WideParquet(_WideTable):
    """Only the columns and row groups that are asked for are read."""

    _table: ParquetTable

    def _read_rows(self, factors: slice, wanted: IntArray) -> FloatArray:
        low, high = int(wanted[0]), int(wanted[-1]) + 1
        slab = self._table.slab(self._columns[factors], low, high)
        numbers, kinds = self._table.number_reader([]), {column.type for column in slab}
        if len(kinds) == 1 and pa.types.is_floating(kinds.pop()):
            joined = pa.concat_arrays([chunk for column in slab for chunk in column.chunks])
            prices = numbers.parse(joined).values.reshape(len(slab), -1)
        else:
            prices = np.empty((len(slab), high - low))
            for index, column in enumerate(slab):
                parsed = numbers.parse(column.combine_chunks())
                prices[index] = parsed.values
                for at in np.flatnonzero(np.isinf(parsed.values))[-1:]:
                    self._note_cell(factors.start + index, low + at, parsed.fault(at))
        return prices if len(wanted) == high - low else prices[:, wanted - low]


class ZarrGrid(_Wide):
    """A variable `price` over (`date`, `factor`)."""

    description = "zarr"

    def __init__(self, source: Source) -> None:
        dataset = open_zarr(source)
        name = source.options.get("columns", {}).get("price", "price")
        if (
            name not in dataset
            or set(dataset[name].dims) != {"date", "factor"}
            or {"date", "factor"} - {*dataset.coords}
        ):
            raise InputError(f'{source.name}: it needs a variable "{name}" over the coordinates (date, factor).')
        self._prices = dataset[name].variable
        rows = np.arange(1, dataset.sizes["date"] + 1)
        days = checked_days(as_cells(dataset["date"].values), rows, "date", source)
        super().__init__(source, as_cells(dataset["factor"].values).cast(pa.string()).to_pylist(), days, rows)

    def _read_rows(self, factors: slice, wanted: IntArray) -> FloatArray:
        low, high = int(wanted[0]), int(wanted[-1]) + 1
        try:
            values = self._prices.isel(date=slice(low, high), factor=factors).values
            prices = np.array(values if self._prices.dims[0] == "factor" else values.T, np.float64, order="C")
        except Exception as error:
            raise unreadable(self.source, error) from None
        prices[np.abs(prices) > limits.MAGNITUDE] = np.inf
        return prices if len(wanted) == high - low else prices[:, wanted - low]
