"""Prices in zarr and in wide Parquet files, of which any factors can be read alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from varcore.arrays import FloatArray
from varcore.errors import InputError
from varcore_storage.inputs import limits
from varcore_storage.inputs.numbers import Proofs, read_numbers
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.zarr_store import Objects, as_cells, open_zarr, zarr_errors


def numbers_of(slab: Sequence[pa.ChunkedArray], source: Source) -> tuple[FloatArray, list[tuple[int, int, str]]]:
    """(n_columns, n_rows), and the column, row and fault of the last faulty cell in each column of text."""
    kinds = {column.type for column in slab}
    if len(kinds) == 1 and pa.types.is_floating(kinds.pop()):
        joined = pa.concat_arrays([chunk for column in slab for chunk in column.chunks])
        return np.array(read_numbers(joined, source, ",", Proofs()).values).reshape(len(slab), -1), []
    prices, faults = np.empty((len(slab), len(slab[0]))), []
    for index, column in enumerate(slab):
        parsed = read_numbers(column.combine_chunks(), source, ",", Proofs())
        prices[index] = parsed.values
        faults += [(index, at, parsed.fault(at)) for at in np.flatnonzero(np.isinf(parsed.values))[-1:].tolist()]
    return prices, faults


class ZarrPrices:
    """A variable `price` over (`date`, `factor`)."""

    def __init__(self, source: Source, objects: Objects) -> None:
        self._source, dataset = source, open_zarr(source, objects)
        name = source.options.get("columns", {}).get("price", "price")
        if (
            name not in dataset
            or set(dataset[name].dims) != {"date", "factor"}
            or {"date", "factor"} - {*dataset.coords}
        ):
            raise InputError(f'{source.name}: it needs a variable "{name}" over the coordinates (date, factor).')
        self._dataset: Any = dataset
        self._prices = dataset[name].variable

    def coordinate(self, name: str) -> pa.Array:
        with zarr_errors(self._source):
            return as_cells(self._dataset[name].values)

    def read(self, factors: slice, low: int, high: int) -> FloatArray:
        """(n_factors, n_rows) of the rows from `low` to `high`."""
        with zarr_errors(self._source):
            values = self._prices.isel(date=slice(low, high), factor=factors).values
            prices = np.array(values if self._prices.dims[0] == "factor" else values.T, np.float64, order="C")
        if max(np.fmax.reduce(prices, None), -np.fmin.reduce(prices, None)) > limits.MAGNITUDE:
            prices[np.abs(prices) > limits.MAGNITUDE] = np.inf
        return prices
