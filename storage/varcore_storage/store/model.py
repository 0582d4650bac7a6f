"""A fitted model's loadings, read from the store a few factors at a time."""

import threading
from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from varcore.arrays import IntArray
from varcore.market.loadings import Loadings
from varcore_storage.store.layouts import read_loadings
from varcore_storage.store.store import Store

_CACHE_BYTES = 256 * 2**20
# Datasets never change, so a process may keep the chunks that its tasks keep asking for.
_cache: OrderedDict[str, Loadings] = OrderedDict()
_lock = threading.Lock()


def write_model(
    store: Store, chunks: Sequence[str], chunk_size: int, private: bool, hubs: IntArray, deferred: IntArray
) -> str:
    drivers = store.read(chunks[0]).arrays["common"]["shape"][1]
    variables = {"hubs": (("hub",), hubs), "deferred": (("factor",), deferred)}
    return store.write(variables, chunks=chunks, chunk_size=chunk_size, drivers=drivers, private=private)


class StoredModel:
    """Implements `varcore.projection.parts.Model`."""

    def __init__(self, store: Store, digest: str) -> None:
        dataset = store.read(digest)
        self._store, self._chunks, self._size = store, dataset.attributes["chunks"], dataset.attributes["chunk_size"]
        self.hubs, self.deferred = dataset["hubs"], dataset["deferred"]
        self.private: bool = dataset.attributes["private"]
        self.drivers: int = dataset.attributes["drivers"] + len(self.hubs)

    def loadings(self, factors: IntArray) -> Loadings:
        common, private = np.empty((len(factors), self.drivers - len(self.hubs))), np.empty(len(factors))
        chunks, starts = np.unique(factors // self._size, return_index=True)
        for chunk, start, stop in zip(chunks, starts, [*starts[1:], len(factors)], strict=False):
            stored, rows = self._chunk(self._chunks[chunk]), factors[start:stop] - chunk * self._size
            np.take(stored.common, rows, axis=0, out=common[start:stop], mode="clip")
            private[start:stop] = stored.private[rows]
        found = Loadings(common, private)
        return found.promoted(factors, self.hubs) if len(self.hubs) else found

    def _chunk(self, digest: str) -> Loadings:
        with _lock:
            if digest in _cache:
                _cache.move_to_end(digest)
                return _cache[digest]
        loadings = read_loadings(self._store.read(digest))
        with _lock:
            _cache[digest] = loadings
            while sum(kept.common.nbytes + kept.private.nbytes for kept in _cache.values()) > _CACHE_BYTES:
                _cache.popitem(last=False)
        return loadings
