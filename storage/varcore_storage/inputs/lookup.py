"""Finding text among very many names. Arrow's `index_in` would hash all the names again for every slice."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from varcore.arrays import IntArray

_ODD = np.uint64(0x9E3779B97F4A7C15)
_LOW_BYTES = np.array([256**size - 1 for size in range(9)], np.uint64)


def _offsets(cells: pa.Array) -> IntArray:
    return np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)


def text_bytes(cells: pa.Array) -> memoryview:
    """Of all the cells of a string array, end to end."""
    if not len(cells) or cells.buffers()[2] is None:
        return memoryview(b"")
    offsets = _offsets(cells)
    return memoryview(cells.buffers()[2])[offsets[0] : offsets[-1]]


def words_at(data: bytes, places: IntArray) -> NDArray[np.uint64]:
    """The eight bytes from each place."""
    return np.ndarray(len(data) - 7, "<u8", data, strides=(1,))[places]


def mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    product = words * _ODD
    return product ^ (product >> np.uint64(29))


def hashes(cells: pa.Array) -> NDArray[np.uint64]:
    """Of a string array without nulls. Their high bits are evenly spread."""
    if not len(cells):
        return np.empty(0, np.uint64)
    offsets, data = _offsets(cells), b"".join([text_bytes(cells), bytes(8)])
    starts, lengths = offsets[:-1] - offsets[0], np.diff(offsets)
    found = lengths.astype(np.uint64) << np.uint64(56)
    for step in range(0, max(int(lengths.max()), 1), 8):
        rows = np.flatnonzero(lengths > step) if step else slice(None)
        words = words_at(data, starts[rows] + step) & _LOW_BYTES[np.minimum(lengths[rows] - step, 8)]
        found[rows] = mixed(mixed(found[rows]) ^ words)
    return found


class Lookup:
    def __init__(self, names: pa.Array) -> None:
        self.names, own = names, hashes(names)
        self._order = np.argsort(own, kind="stable").astype(np.int32)
        self._sorted = np.append(own[self._order], np.iinfo(np.uint64).max)
        bits = max(len(names), 1).bit_length()
        self._shift = np.uint64(64 - bits)
        self._starts = np.searchsorted(self._sorted >> self._shift, np.arange(2**bits, dtype=np.uint64)).astype(
            np.int32
        )

    @property
    def nbytes(self) -> int:
        return self.names.nbytes + self._order.nbytes + self._sorted.nbytes + self._starts.nbytes

    def places(self, cells: pa.Array) -> IntArray:
        """Of the first name that equals each cell, or −1."""
        if not len(self.names):
            return np.full(len(cells), -1, np.int32)
        wanted = hashes(cells)
        at = self._starts[(wanted >> self._shift).view(np.int64)]
        behind = np.flatnonzero(self._sorted[at] < wanted)
        for _ in range(3):
            at[behind] += 1
            behind = behind[self._sorted[at[behind]] < wanted[behind]]
        at[behind] = np.searchsorted(self._sorted, wanted[behind])
        found, hit = self._order[np.minimum(at, len(self._order) - 1)], self._sorted[at] == wanted
        if (hit & pc.not_equal(self.names.take(found), cells).to_numpy(False)).any():  # two texts with one hash
            return pc.index_in(cells, self.names).fill_null(-1).to_numpy().copy()
        return np.where(hit, found, -1)
