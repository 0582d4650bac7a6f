"""Arrays that are stored by chunks of factors, read a few rows at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from varcore.arrays import IntArray
from varcore.market.loadings import Loadings
from varcore.market.marginals import Copula
from varcore.market.model import Model
from varcore.market.series import Moves
from varcore_storage.store.cache import remembered
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class ChunkedRows:
    """One field of values that each hold `size` factors. Chunks are kept for the next call."""

    chunks: Sequence[Stored[object]]
    size: int
    field: str

    def take(self, factors: IntArray, once: bool = False) -> np.ndarray:
        @lru_cache(1)
        def chunk(number: int) -> np.ndarray:
            def read() -> np.ndarray:
                return getattr(self.chunks[number].load(), self.field)

            return read() if once else remembered((self.chunks[number].digest, self.field), read)

        numbers, starts = np.unique(factors // self.size, return_index=True)
        like = chunk(numbers[0] if len(numbers) else 0)
        rows = np.empty((len(factors), *like.shape[1:]), like.dtype)
        for number, start, stop in zip(numbers.tolist(), starts, [*starts[1:], len(factors)], strict=False):
            np.take(chunk(number), factors[start:stop] - number * self.size, axis=0, out=rows[start:stop], mode="clip")
        return rows


@dataclass(frozen=True)
class ModelIndex:
    """Where a model's rows are. The other fields are those of `Model`."""

    chunks: list[Stored[Loadings]]
    marginals: list[Stored[Copula]]  # the same chunks, if it is a copula
    riding: list[Stored[Moves]]
    chunk_size: int
    drivers: int
    days: int
    private: bool
    hubs: IntArray
    deferred: IntArray

    def opened(self) -> Model:
        common, noise = (ChunkedRows(self.chunks, self.chunk_size, field) for field in ("common", "private"))
        riding = ChunkedRows(self.riding, self.chunk_size, "moves")
        quantiles = ChunkedRows(self.marginals, self.chunk_size, "quantiles") if self.marginals else None
        return Model(common, noise, self.drivers, self.private, self.hubs, self.deferred, riding, self.days, quantiles)
