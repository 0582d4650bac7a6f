"""Rows on their way from a slice to a chunk: sorted into parts, each an Arrow stream, and put together again."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np
import pyarrow as pa
from msgspec import Struct

from varcore.arrays import IntArray, is_constant
from varcore_storage.store.packed import Bundle, Excerpt, read_parts

WRITTEN = "written "  # before the header of a column that is kept as the file has it


class Share(Struct, frozen=True, array_like=True):
    """Some rows of a part. Their numbers in the file are those that they have, `shift` higher."""

    part: Excerpt
    shift: int
    start: int
    stop: int


def shares_of(bundles: Iterable[tuple[Bundle, int]], kind: str) -> dict[int, list[Share]]:
    """By the number of their parts, and in the order of the bundles. Each of those comes with its shift."""
    shares: dict[int, list[Share]] = {}
    for bundle, shift in bundles:
        for number, span in bundle.spans.get(kind, {}).items():
            shares.setdefault(number, []).append(Share(bundle.part(kind, number), shift, 0, span.rows))
    return dict(sorted(shares.items()))


def in_pieces(shares: Sequence[Share], most: int) -> list[list[Share]]:
    """Of so many rows each, wherever the slices ended."""
    pieces, room = list[list[Share]](), 0
    for share in shares:
        start = share.start
        while start < share.stop:
            if not room:
                pieces.append([])
                room = most
            stop = min(share.stop, start + room)
            pieces[-1].append(Share(share.part, share.shift, start, stop))
            start, room = stop, room - (stop - start)
    return pieces


def by_home(homes: IntArray) -> Iterator[tuple[int, IntArray]]:
    """The rows of each home that has any, in their order."""
    order = np.argsort(homes.astype(np.min_scalar_type(homes.max(initial=0))), kind="stable")
    ends = np.cumsum(counts := np.bincount(homes))
    return ((int(home), order[ends[home] - counts[home] : ends[home]]) for home in np.flatnonzero(counts))


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length. `line` among the numbers is the row in the file."""

    numbers: Mapping[str, np.ndarray]
    text: Mapping[str, pa.Array]

    def parts(self, homes: IntArray) -> Iterator[tuple[int, int, memoryview]]:
        """Each home with its count of rows and its bytes. A column with one value throughout is only named."""
        same = {name: [one.dtype.name, one[0].item()] for name, one in self.numbers.items() if is_constant(one)}
        varying = {name: values for name, values in self.numbers.items() if name not in same}
        for home, rows in by_home(homes):
            places = _as_arrow(rows)
            columns = {name: _as_arrow(values[rows]) for name, values in varying.items()}
            columns |= {name: _compact(cells.take(places)) for name, cells in self.text.items()}
            kinds = {name: values.dtype.name for name, values in varying.items()}
            batch, sink = pa.record_batch(columns, metadata={"": json.dumps([same, kinds])}), pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, batch.schema) as stream:
                stream.write_batch(batch)
            yield home, len(rows), memoryview(sink.getvalue())

    @classmethod
    def of(cls, shares: Sequence[Share]) -> Self:
        """Of at least one share."""
        return cls.decoded(shares, read_parts([share.part for share in shares]))

    @classmethod
    def each(cls, shares: Sequence[Share]) -> Iterator[Self]:
        """One share at a time."""
        parts = read_parts([share.part for share in shares])
        return (cls.decoded([share], [data]) for share, data in zip(shares, parts, strict=True))

    @classmethod
    def decoded(cls, shares: Sequence[Share], parts: Iterable[memoryview]) -> Self:
        numbers, text, ends = dict[str, np.ndarray](), dict[str, list[pa.Array]](), np.cumsum(_counts(shares))
        batches = (pa.ipc.open_stream(data).read_next_batch() for data in parts)
        start = 0
        for described, alike in groupby(zip(shares, batches, strict=True), lambda one: one[1].schema.metadata[b""]):
            (same, kinds), group = json.loads(described), list(alike)
            stop = start + sum(_counts([share for share, _ in group]))
            table = pa.Table.from_batches([batch[share.start : share.stop] for share, batch in group])
            for name, kind in (kinds | {name: kind for name, (kind, _) in same.items()}).items():
                if name not in numbers:
                    numbers[name] = np.empty(ends[-1], kind)
                numbers[name][start:stop] = same[name][1] if name in same else _as_numpy(table[name], kind)
            for name in set(table.column_names) - set(kinds):
                _padded(text.setdefault(name, []), start).extend(table[name].chunks)
            start = stop
        if any(share.shift for share in shares):
            numbers["line"] = numbers["line"] + np.repeat([share.shift for share in shares], _counts(shares))
        return cls(numbers, {name: pa.concat_arrays(_padded(chunks, start)) for name, chunks in text.items()})


def _padded(chunks: list[pa.Array], length: int) -> list[pa.Array]:
    """Not every slice has every column of text."""
    if lacking := length - sum(map(len, chunks)):
        chunks.append(pa.repeat("", lacking))
    return chunks


def _counts(shares: Sequence[Share]) -> list[int]:
    return [share.stop - share.start for share in shares]


def _as_arrow(values: np.ndarray) -> pa.Array:
    kind = pa.uint8() if values.dtype == bool else pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def _as_numpy(column: pa.ChunkedArray, kind: str) -> np.ndarray:
    whole = column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)
    return np.frombuffer(whole.buffers()[1], kind, len(whole), whole.offset * np.dtype(kind).itemsize)


def _compact(cells: pa.Array) -> pa.Array:
    """A dictionary keeps only the names that these cells use."""
    if not pa.types.is_dictionary(cells.type):
        return cells
    used = cells.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, cells.dictionary.take(used.dictionary), safe=False)
