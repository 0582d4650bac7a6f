"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from varcore.errors import InputError
from varcore_storage.inputs import limits
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.table import Batch, Table

_BATCH_CELLS = 4_000_000


class ParquetTable(Table):
    """Typed columns, any of which can be read alone. Rows count from 1."""

    description = "Parquet"

    def __init__(self, source: Source) -> None:
        self.source, self.head = source, []
        with self._errors():
            self._file = pq.ParquetFile(source.path, thrift_string_size_limit=2**30, thrift_container_size_limit=10**7)
            self.schema = self._file.schema_arrow
        self._metadata = self._file.metadata
        self.header = [name.strip() for name in self.schema.names]
        if self._metadata.num_columns != len(self.header):
            raise InputError(f"{source.name}: it has nested columns. Save plain columns of numbers, text and dates.")
        if self._metadata.num_rows > limits.ROWS or len(self.header) > limits.COLUMNS:
            raise InputError(
                f"{source.name}: it has over {limits.ROWS:,} rows or {limits.COLUMNS:,} columns. Split it."
            )
        unpacked = sum(
            self._metadata.row_group(group).total_byte_size for group in range(self._metadata.num_row_groups)
        )
        if unpacked > limits.UNPACKED_BYTES:
            raise InputError(f"{source.name}: it unpacks to over {limits.UNPACKED_BYTES >> 30} GiB. Split it.")

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        start, size = 1, max(_BATCH_CELLS // max(len(columns), 1), 256)
        with self._errors():
            for batch in self._file.reader.iter_batches(size, range(len(self._starts) - 1), list(columns)):
                yield Batch(np.arange(start, start + batch.num_rows), [_plain(column) for column in batch.columns])
                start += batch.num_rows

    def slab(self, columns: Sequence[int], low: int, high: int) -> list[pa.Array]:
        """Rows `low` to `high` of these columns, counted from 0. Safe to call from several threads."""
        first, last = np.searchsorted(self._starts, [low, high - 1], side="right") - 1
        with self._errors():
            reader = pq.ParquetFile(self.source.path, metadata=self._metadata, pre_buffer=False).reader
            table = reader.read_row_groups(range(first, last + 1), list(columns), use_threads=False)
        return table.slice(low - self._starts[first], high - low).columns

    @cached_property
    def _starts(self) -> np.ndarray:
        groups = range(self._metadata.num_row_groups)
        return np.cumsum([0, *(self._metadata.row_group(group).num_rows for group in groups)])

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{self.source.name}: this Parquet file cannot be read ({error}). Write it again."
            ) from None


def _plain(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
