"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import RawIOBase
from itertools import accumulate
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from varcore.errors import InputError
from varcore_storage.inputs import limits
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.table import Batch, Table

WIDE = 200  # columns, beyond which a file is read by some of those, and not by some of its rows
_BATCH_CELLS = 1_000_000
_LARGE_FOOTER = {"thrift_string_size_limit": 2**30, "thrift_container_size_limit": 10**7}


class ParquetTable(Table):
    """Typed columns, any of which can be read alone: of all rows, or of those from `low` to `high`."""

    description = "Parquet"

    def __init__(self, source: Source, file: Path | RawIOBase, low: int = 0, high: int | None = None) -> None:
        self.source, self.head = source, []
        with _errors(source):
            self._file = pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False, **_LARGE_FOOTER)
            self.schema = self._file.schema_arrow
        self.metadata = metadata = self._file.metadata
        self.header = [name.strip() for name in self.schema.names]
        self._low, self._high = low, metadata.num_rows if high is None else high
        self.last_row = self._high - low
        if metadata.num_columns != len(self.header):
            raise InputError(f"{source.name}: it has nested columns. Save plain columns of numbers, text and dates.")
        if metadata.num_rows > limits.ROWS or len(self.header) > limits.COLUMNS:
            raise InputError(
                f"{source.name}: it has over {limits.ROWS:,} rows or {limits.COLUMNS:,} columns. Split it."
            )
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        if unpacked > limits.UNPACKED_BYTES:
            raise InputError(f"{source.name}: it unpacks to over {limits.UNPACKED_BYTES >> 30} GiB. Split it.")

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        """Rows count from 1."""
        if self._high <= self._low:
            return
        groups, start = groups_of(group_starts(self.metadata), self._low, self._high)
        size = max(_BATCH_CELLS // max(len(columns), 1), 256)
        with _errors(self.source):
            for batch in self._file.reader.iter_batches(size, groups, list(columns), use_threads=False):
                first, last = max(self._low - start, 0), min(self._high - start, batch.num_rows)
                if first < last:
                    rows = np.arange(first, last) + (start - self._low + 1)
                    yield Batch(rows, [_plain(column[first:last]) for column in batch.columns])
                if (start := start + batch.num_rows) >= self._high:
                    return


def group_starts(metadata: pq.FileMetaData) -> list[int]:
    """The first row of each group, counted from 0, and then the number of all."""
    return [0, *accumulate(metadata.row_group(group).num_rows for group in range(metadata.num_row_groups))]


def groups_of(starts: list[int], low: int, high: int) -> tuple[range, int]:
    """The groups that hold some rows, and the row that they start at."""
    first, last = np.searchsorted(starts, [low, high - 1], side="right") - 1
    return range(first, last + 1), starts[first]


def group_bytes(metadata: pq.FileMetaData, group: int) -> tuple[int, int]:
    """The range of the file that holds all of a group."""
    chunks = [metadata.row_group(group).column(at) for at in range(metadata.num_columns)]
    starts = [min(filter(None, [one.dictionary_page_offset, one.data_page_offset]), default=0) for one in chunks]
    return min(starts), max(start + one.total_compressed_size for start, one in zip(starts, chunks, strict=True))


class Footer:
    """What a very wide file says of itself, which takes longer to read than a chunk of its columns."""

    def __init__(self, source: Source, file: RawIOBase) -> None:
        with _errors(source):
            self._metadata = pq.ParquetFile(file, **_LARGE_FOOTER).metadata
        self.nbytes = 4 * self._metadata.serialized_size

    def slab(self, source: Source, file: RawIOBase, columns: Sequence[int], low: int, high: int) -> list[pa.Array]:
        """Rows `low` to `high` of these columns, counted from 0."""
        groups, start = groups_of(group_starts(self._metadata), low, high)
        with _errors(source):
            reader = pq.ParquetFile(file, metadata=self._metadata, pre_buffer=False).reader
            table = reader.read_row_groups(groups, list(columns), use_threads=False)
        return table.slice(low - start, high - low).columns


@contextmanager
def _errors(source: Source) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source.name}: this Parquet file cannot be read ({error}). Write it again.") from None


def _plain(column: pa.Array) -> pa.Array:
    """Few of Arrow's functions take text in any other layout than the plain one."""
    if pa.types.is_dictionary(column.type):
        return _plain(column.dictionary).take(column.indices)
    is_text = pa.types.is_string_view(column.type) or pa.types.is_large_string(column.type)
    return column.cast(pa.string()) if is_text else column
