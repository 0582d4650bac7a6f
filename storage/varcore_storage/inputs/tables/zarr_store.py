"""Zarr stores that users give as inputs."""

import re
from collections import UserDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from varcore.errors import InputError
from varcore_storage.inputs import limits
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.table import Batch, Table
from varcore_storage.store.objects import StoreError

Objects = Mapping[str, Callable[[], bytes | memoryview]]  # a store's files by name, each with the way to read it
_METADATA = re.compile(r"zarr\.json|\.zmetadata|[^/]+/(zarr\.json|\.zarray)")


class _OnDemand(UserDict[str, Any]):
    def __getitem__(self, name: str) -> Any:
        from zarr.core.buffer import cpu

        return cpu.Buffer.from_bytes(self.data[name]())


def open_zarr(source: Source, objects: Objects) -> Any:
    """The store as an `xarray.Dataset` that is lazy even in its coordinates."""
    for name in filter(_METADATA.fullmatch, objects):
        for codec in re.findall(rb'"(?:id|name)"\s*:\s*"([^"]*)"', objects[name]()):
            if b"pickle" in codec.lower() or b"\\" in codec:
                raise InputError(f"{source.name}: it holds pickled objects, which can run code. Save text as strings.")
    import xarray
    from zarr.storage import MemoryStore

    with zarr_errors(source):
        store = MemoryStore(_OnDemand(objects), read_only=True)
        return xarray.open_zarr(store, chunks=None, consolidated=False, create_default_indexes=False)


@contextmanager
def zarr_errors(source: Source) -> Iterator[None]:
    try:
        yield
    except (StoreError, MemoryError):
        raise
    except Exception as error:  # zarr and its codecs raise many kinds
        raise InputError(
            f"{source.name}: this zarr store cannot be read ({error}). Write it again with xarray."
        ) from None


def as_cells(values: np.ndarray) -> pa.Array:
    return pa.array(values.tolist() if values.dtype.kind in "OTUS" else values, from_pandas=True)


class ZarrTable(Table):
    """Each variable along the rows is a column; one with a second dimension is a column for each of its labels."""

    description = "zarr"

    def __init__(self, source: Source, objects: Objects, low: int = 0, high: int | None = None) -> None:
        """Only the rows from `low` to `high` are read."""
        self.source, self.head, dataset = source, [], open_zarr(source, objects)
        variables = sorted(dataset.data_vars.values(), key=lambda variable: variable.ndim)
        along = "factor" if "factor" in dataset.dims else variables[0].dims[0] if variables else None
        if along is None or any(variable.size > limits.ROWS for variable in variables):
            raise InputError(f"{source.name}: it has no variables, or one of over {limits.ROWS:,} cells.")
        self.last_row, columns = len(range(dataset.sizes[along])[low:high]), []
        with zarr_errors(source):
            for variable in [dataset[along]] * (along in dataset.coords) + variables:
                if variable.dims == (along,):
                    columns.append((str(variable.name), variable.variable[low:high]))
                elif variable.ndim == 2 and along in variable.dims:
                    matrix = variable.transpose(..., along)
                    columns += zip(map(str, matrix[matrix.dims[0]].values), matrix[:, low:high].values, strict=True)
        self.header, self._columns = [name for name, _ in columns], [values for _, values in columns]

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        with zarr_errors(self.source):
            cells = [as_cells(np.asarray(self._columns[index])) for index in columns]
        yield Batch(np.arange(1, self.last_row + 1), cells)
