"""Zarr stores that users give as inputs."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from varcore.errors import InputError
from varcore_storage.inputs import limits
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.table import Batch, Table


def open_zarr(source: Source) -> Any:
    """The store as a lazy `xarray.Dataset`."""
    for pattern in ("zarr.json", ".zmetadata", "*/zarr.json", "*/.zarray"):
        for path in source.path.glob(pattern):
            if path.is_dir():
                continue
            for codec in re.findall(rb'"(?:id|name)"\s*:\s*"([^"]*)"', path.read_bytes()):
                if b"pickle" in codec.lower() or b"\\" in codec:
                    raise InputError(
                        f"{source.name}: it holds pickled objects, which can run code. Save text as strings."
                    )
    import xarray

    try:
        return xarray.open_zarr(source.path, chunks=None, consolidated=False)
    except Exception as error:  # zarr and its codecs raise many kinds
        raise unreadable(source, error) from None


def unreadable(source: Source, error: Exception) -> InputError:
    return InputError(f"{source.name}: this zarr store cannot be read ({error}). Write it again with xarray.")


def as_cells(values: np.ndarray) -> pa.Array:
    return pa.array(values.tolist() if values.dtype.kind in "OTUS" else values, from_pandas=True)


class ZarrTable(Table):
    """Each variable along the rows is a column; one with a second dimension is a column for each of its labels."""

    description = "zarr"

    def __init__(self, source: Source) -> None:
        self.source, self.head, dataset = source, [], open_zarr(source)
        variables = sorted(dataset.data_vars.values(), key=lambda variable: variable.ndim)
        along = "factor" if "factor" in dataset.dims else variables[0].dims[0] if variables else None
        if along is None or any(variable.size > limits.ROWS for variable in variables):
            raise InputError(f"{source.name}: it has no variables, or one of over {limits.ROWS:,} cells.")
        columns = []
        try:
            for variable in [dataset[along]] * (along in dataset.coords) + variables:
                if variable.dims == (along,):
                    columns.append((str(variable.name), variable.values))
                elif variable.ndim == 2 and along in variable.dims:
                    matrix = variable.transpose(..., along)
                    columns += zip(map(str, matrix[matrix.dims[0]].values), matrix.values, strict=True)
        except Exception as error:
            raise unreadable(source, error) from None
        self.header, self._columns = [name for name, _ in columns], [as_cells(values) for _, values in columns]

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        yield Batch(np.arange(1, len(self._columns[0]) + 1), [self._columns[index] for index in columns])
