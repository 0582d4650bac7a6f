"""The pairs of factors that have a cross-gamma, and the chunk that holds each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from varcore.arrays import IntArray
from varcore.instruments.positions import Positions
from varcore.portfolio.sensitivities import Sensitivities


@dataclass(frozen=True)
class Ties:
    pairs: IntArray  # (2, n), each once
    homes: IntArray  # −1 for a pair that several chunks hold

    @classmethod
    def of(cls, found: Iterable[IntArray], factors: int) -> Self | None:
        """From rows of factor, factor and chunk. None if there are no ties."""
        one, other, homes = np.hstack([np.empty((3, 0), np.int64), *found])
        if not len(homes):
            return None
        keys, firsts, places = np.unique(np.minimum(one, other) * factors + np.maximum(one, other), True, True)
        home = homes[firsts]
        home[places[homes != home[places]]] = -1
        return cls(np.array(np.divmod(keys, factors)), home)


def homes_of(entries: Sensitivities, factors: int, chunk_size: int) -> tuple[IntArray, IntArray]:
    """Each entry's chunk, and the ties. A cross-gamma goes with its less connected factor."""
    low, high = np.minimum(entries.first, entries.second), np.maximum(entries.first, entries.second)
    tied = (low != high) & (entries.gamma != 0)
    pairs = np.divmod(np.unique(low[tied] * factors + high[tied]), factors)
    degree = np.bincount(np.concatenate(pairs), minlength=factors)
    homes = np.where(degree[low] <= degree[high], low, high) // chunk_size
    return homes, np.array([low[tied], high[tied], homes[tied]])


def ties_of(positions: Positions, chunk_size: int) -> Iterator[IntArray]:
    """A position ties all its factors together, in the chunk of its underlying."""
    used = [factor for factor in positions.factors.values() if factor.max(initial=-1) >= 0]
    for one, other in combinations(used, 2):
        rows = np.flatnonzero((one >= 0) & (other >= 0) & (one != other) & (positions.units != 0))
        yield np.array([one[rows], other[rows], positions.factor[rows] // chunk_size])
