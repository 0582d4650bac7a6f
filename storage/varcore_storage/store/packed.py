"""Many small parts in one object, each of which is read alone, by its range, and checked by its own checksum."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from msgspec import Struct

from varcore_storage.store.datasets import Dataset
from varcore_storage.store.layout import register
from varcore_storage.store.objects import checksum
from varcore_storage.store.overlapping import overlapped
from varcore_storage.store.store import Store
from varcore_storage.store.stored import Stored


class Span(Struct, frozen=True, array_like=True):
    start: int
    size: int
    checksum: str
    rows: int = 0


@dataclass(frozen=True)
class Packed:
    """Bytes, in memory or in a store. `read` takes a start, a size and a checksum."""

    read: Callable[[int, int, str], memoryview]
    data: bytes | memoryview | None = None
    is_remote: bool = False

    @classmethod
    def of(cls, data: bytes | memoryview) -> Self:
        return cls(lambda start, size, _: memoryview(data)[start : start + size], data)

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        assert self.data is not None, "one that is in a store travels as its digest"
        return self.of, (bytes(self.data),)


class Excerpt(Stored[memoryview]):
    """Named by its own content, so that a task on it is not done again when only the parts beside it change."""

    def __init__(self, packed: Stored[Packed], span: Span) -> None:
        self.packed, self._span, self.digest = packed, span, span.checksum

    def load(self) -> memoryview:
        return self.packed.load().read(self._span.start, self._span.size, self._span.checksum)

    def __reduce__(self) -> tuple[type[Self], tuple[Stored[Packed], Span]]:
        return type(self), (self.packed, self._span)


def read_parts(parts: Sequence[Excerpt]) -> Iterator[memoryview]:
    return overlapped(Excerpt.load, parts, len(parts) > 1 and parts[0].packed.load().is_remote)


class Slot(Struct, frozen=True, array_like=True):
    """Where one part is."""

    packed: Stored[Packed]
    span: Span

    @property
    def part(self) -> Excerpt:
        return Excerpt(self.packed, self.span)


class Bundle(Struct, frozen=True):
    """What a task hands to many others: parts of a few kinds, each with the number of the one that it is for."""

    packed: Stored[Packed]
    spans: dict[str, dict[int, Span]]

    @classmethod
    def of(cls, **kinds: Iterable[tuple[int, int, bytes | memoryview]]) -> Self:
        """From each part's number, rows and bytes."""
        spans, pieces, size = {kind: dict[int, Span]() for kind in kinds}, [], 0
        for kind, parts in kinds.items():
            for number, rows, data in parts:
                spans[kind][number] = Span(size, len(data), checksum(data), rows)
                pieces.append(data)
                size += len(data)
        return cls(Stored.of(Packed.of(b"".join(pieces))), spans)

    def slot(self, kind: str, number: int = 0) -> Slot:
        return Slot(self.packed, self.spans[kind][number])

    def part(self, kind: str, number: int = 0) -> Excerpt:
        return Excerpt(self.packed, self.spans[kind][number])


def _write(store: Store, packed: Packed) -> str:
    assert packed.data is not None
    return store.write({"bytes": (("byte",), np.frombuffer(packed.data, np.uint8))})


def _read(store: Store, dataset: Dataset) -> Packed:
    return Packed(partial(dataset.span, "bytes"), is_remote=dataset.is_remote)


register(Packed, _write, _read)
