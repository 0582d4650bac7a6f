"""Prices with a row for each date and factor."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import FloatArray, IntArray
from varcore.errors import InputError
from varcore.words import quoted
from varcore_storage.inputs.columns import as_text, clean_name
from varcore_storage.inputs.prices.grid import PriceGrid, Spill
from varcore_storage.inputs.prices.wide import checked_days
from varcore_storage.inputs.tables.table import Table


class LongGrid(PriceGrid):
    """Read once for its dates and factors, and again for the window. Neither pass holds more than a batch."""

    def __init__(self, table: Table, date: int, factor: int, price: int) -> None:
        super().__init__()
        self.source, self.description = table.source, f"{table.description}; long"
        self._table, self._columns = table, (date, factor, price)
        first_rows: dict[object, int] = {}
        names, date_type = pa.array([], pa.string()), None
        for batch in table.batches([date, factor]):
            encoded = batch.columns[0].dictionary_encode(null_encoding="encode")
            firsts = np.empty(len(encoded.dictionary), int)
            firsts[encoded.indices.to_numpy()[::-1]] = batch.rows[::-1]
            first_rows = dict(zip(encoded.dictionary.to_pylist(), firsts.tolist(), strict=True)) | first_rows
            text, date_type = as_text(batch.columns[1]), batch.columns[0].type
            if (empty := pc.index(text, "").as_py()) >= 0:
                title = quoted(table.header[factor])
                raise InputError(f"{self.source.name}, row {batch.rows[empty]}, column {title}: it is empty. Name it.")
            names = pa.concat_arrays([names, text.unique()]).unique()

        self._date_cells, self._name_cells = pa.array(list(first_rows), date_type or pa.string()), names
        days = checked_days(self._date_cells, np.array(list(first_rows.values())), table.header[date], self.source)
        self.days, self._day_of_cell = np.unique(days, return_inverse=True)
        cleaned = [clean_name(name) for name in names.to_pylist()]
        self.factors = sorted(set(cleaned))
        number = {name: index for index, name in enumerate(self.factors)}
        self._factor_of_cell = np.array([number[name] for name in cleaned], int)

    def _prepare(self, first: int, last: int) -> None:
        self._first, self._spill = first, Spill(last - first, len(self.factors))
        numbers = self._table.number_reader(self._columns[2:])
        for batch in self._table.batches(self._columns):
            day = self._day_of_cell[pc.index_in(batch.columns[0], self._date_cells).to_numpy()]
            wanted = (day >= first) & (day < last)
            if not wanted.any():
                continue
            names, day = as_text(batch.columns[1].filter(wanted)), day[wanted]
            factor = self._factor_of_cell[pc.index_in(names, self._name_cells).to_numpy()]
            parsed = numbers.parse(batch.columns[2].filter(wanted))
            faulty = np.flatnonzero(np.isinf(parsed.values))[::-1]
            for at in faulty[np.unique(factor[faulty], return_index=True)[1]]:
                place = f"{self.source.name}, row {batch.rows[wanted][at]} ({self.factors[factor[at]]})"
                title = quoted(self._table.header[self._columns[2]])
                self._note_fault(
                    int(factor[at]), int(self.days[day[at]]), f"{place}, column {title}: {parsed.fault(at)}"
                )
            self._scatter(day - first, factor, parsed.values)

    def _scatter(self, day: IntArray, factor: IntArray, prices: FloatArray) -> None:
        with self._spill.opened() as matrix:
            cells, flat = day * len(self.factors) + factor, matrix.reshape(-1)
            before = flat[cells]
            flat[cells] = prices
            if np.isnan(before).all() and np.array_equal(flat[cells], prices, equal_nan=True):
                return
            # Some cell has two prices. Undo, and add them one layer at a time in the file's order.
            flat[cells] = before
            left = np.arange(len(cells))
            while len(left):
                layer = np.unique(cells[left], return_index=True)[1]
                now, left = left[layer], np.delete(left, layer)
                days = self.days[self._first + day[now]]
                flat[cells[now]] = self._combined(flat[cells[now]], prices[now], factor[now], days)
                left = left[~np.isinf(flat[cells[left]])]

    def _read(self, factors: slice, first: int, last: int) -> FloatArray:
        return self._spill.read(factors, first - self._first, last - self._first)
