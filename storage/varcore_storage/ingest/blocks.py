"""An input file as checked blocks: where it lies, for workers on the client's machine, or else copied to the store."""

import io
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from varcore_storage.inputs.snapshot import Changed
from varcore_storage.store.objects import checksum, read_range
from varcore_storage.store.packed import Excerpt, Packed, Span
from varcore_storage.store.stored import Stored

_PACK_BYTES = 4 * 2**20  # small blocks share an object of the store


class Block(Struct, frozen=True, array_like=True):
    span: Span  # in its copy if it has one, and else in the file
    copy: Stored[Packed] | None = None

    def read(self, path: Path) -> memoryview:
        if self.copy:
            return Excerpt(self.copy, self.span).load()
        try:
            data = read_range(path, self.span.start, self.span.size)
        except OSError:
            raise Changed(path.name) from None
        if checksum(data) != self.span.checksum:
            raise Changed(path.name)
        return data


def blocks_at(path: Path, cuts: Sequence[int]) -> list[Block]:
    return [
        Block(Span(start, stop - start, checksum(read_range(path, start, stop - start))))
        for start, stop in pairwise(cuts)
    ]


class Original(NamedTuple):
    path: Path
    block: Block
    keeper: object = None  # of a temporary file


def copied(originals: Sequence[Original]) -> list[Block]:
    """The same blocks, in copies that are read only as they are stored."""
    groups, size = list[list[Original]](), _PACK_BYTES
    for original in originals:
        size += original.block.span.size
        if size > _PACK_BYTES or not groups:
            groups.append([])
            size = original.block.span.size
        groups[-1].append(original)
    blocks = []
    for group in groups:
        copy, spans = Stored(partial(_packed, group)), [one.block.span for one in group]
        starts = accumulate((span.size for span in spans), initial=0)
        blocks += [Block(Span(start, one.size, one.checksum), copy) for start, one in zip(starts, spans, strict=False)]
    return blocks


def _packed(group: list[Original]) -> Packed:
    data = [one.block.read(one.path) for one in group]
    return Packed.of(data[0] if len(data) == 1 else b"".join(data))


class BlockFile(io.RawIOBase):
    """Reads only the blocks that are asked for."""

    def __init__(self, path: Path, blocks: Sequence[Block]) -> None:
        self._starts, self._at = np.cumsum([0, *(block.span.size for block in blocks)]), 0
        self._block = lru_cache(24)(lambda number: blocks[number].read(path))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, int(self._starts[-1]))[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        stop, pieces = int(self._starts[-1] if size < 0 else min(self._at + size, self._starts[-1])), []
        while self._at < stop:
            number = int(np.searchsorted(self._starts, self._at, side="right")) - 1
            start = int(self._starts[number])
            pieces.append(self._block(number)[self._at - start : stop - start])
            self._at += len(pieces[-1])
        return b"".join(pieces)
