"""A fitted model, read from the store a few factors at a time."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.market.loadings import Loadings
from varcore_storage.store.cache import remembered
from varcore_storage.store.store import Store


def take_rows(
    store: Store, chunks: Sequence[str], size: int, name: str, factors: IntArray, once: bool = False
) -> FloatArray:
    """The rows of some sorted factors, from an array that is cut into chunks of `size` factors.

    Chunks are kept for the next call, unless they are needed only `once`.
    """

    @lru_cache(1)
    def chunk(number: int) -> FloatArray:
        if once:
            return store.read(chunks[number])[name]
        return remembered((chunks[number], name), lambda: store.read(chunks[number])[name])

    numbers, starts = np.unique(factors // size, return_index=True)
    rows = np.empty((len(factors), *chunk(numbers[0] if len(numbers) else 0).shape[1:]))
    for number, start, stop in zip(numbers.tolist(), starts, [*starts[1:], len(factors)], strict=False):
        np.take(chunk(number), factors[start:stop] - number * size, axis=0, out=rows[start:stop], mode="clip")
    return rows


def write_model(
    store: Store,
    chunks: list[str],
    riding: list[str],
    chunk_size: int,
    private: bool,
    hubs: IntArray,
    deferred: IntArray,
) -> str:
    """`chunks` hold loadings, and `riding` any moves that are to ride through the projection."""
    return store.write(
        {"hubs": (("hub",), hubs), "deferred": (("factor",), deferred)},
        chunks=chunks,
        riding=riding,
        chunk_size=chunk_size,
        drivers=store.read(chunks[0]).arrays["common"]["shape"][1],
        days=store.read(riding[0]).arrays["moves"]["shape"][1] if riding else 0,
        private=private,
    )


class StoredModel:
    """Implements `varcore.projection.parts.Model`."""

    def __init__(self, store: Store, digest: str) -> None:
        dataset = store.read(digest)
        self._store, self._facts = store, dataset.attributes
        self.hubs, self.deferred = dataset["hubs"], dataset["deferred"]
        self.private: bool = self._facts["private"]
        self.riding_days: int = self._facts["days"]
        self.drivers: int = self._facts["drivers"] + len(self.hubs) + self.riding_days

    def rows(self, name: str, factors: IntArray, among: str = "chunks") -> FloatArray:
        return take_rows(self._store, self._facts[among], self._facts["chunk_size"], name, factors)

    def loadings(self, factors: IntArray) -> Loadings:
        found = Loadings(self.rows("common", factors), self.rows("private", factors))
        if len(self.hubs):
            found = found.promoted(factors, self.hubs)
        if self.riding_days:
            found = Loadings(np.hstack([found.common, self.rows("moves", factors, "riding")]), found.private)
        return found
