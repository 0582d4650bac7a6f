"""The pairs of factors that have a cross-gamma, and the chunk that holds each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from varcore.arrays import IntArray
from varcore.instruments.cash_flows import CashFlows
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

    @classmethod
    def merged(cls, parts: Iterable[Self], factors: int) -> Self:
        """Of at least one part. They are taken a few at a time."""
        held: list[IntArray] = []
        for part in parts:
            held.append(np.vstack([part.pairs, part.homes]))
            if sum(rows.size for rows in held[1:]) > held[0].size + 3_000_000 and (few := cls.of(held, factors)):
                held = [np.vstack([few.pairs, few.homes])]
        merged = cls.of(held, factors)
        assert merged
        return merged

    def degree(self, factors: int) -> IntArray:
        """To how many others each factor is tied."""
        return np.bincount(self.pairs.ravel(), minlength=factors)


def homes_of(entries: Sensitivities, chunk_size: int, degree: IntArray | None) -> tuple[IntArray, IntArray]:
    """Each entry's chunk, and the ties. A cross-gamma goes with its factor of lower `degree`, or else lower number."""
    low, high = np.minimum(entries.first, entries.second), np.maximum(entries.first, entries.second)
    tied = (low != high) & (entries.gamma != 0)
    homes = (low if degree is None else np.where(degree[low] <= degree[high], low, high)) // chunk_size
    return homes, np.array([low[tied], high[tied], homes[tied]])


def ties_of(positions: Positions, chunk_size: int) -> Iterator[IntArray]:
    """A position ties all its factors together, in the chunk of its underlying."""
    if isinstance(positions, CashFlows):
        for factors in positions.factor_sets():
            one, other = np.triu_indices(len(factors), 1)
            yield np.array([factors[one], factors[other], np.full(len(one), factors[0] // chunk_size)])
        return
    used = [factor for factor in positions.factors.values() if factor.max(initial=-1) >= 0]
    for one, other in combinations(used, 2):
        rows = np.flatnonzero((one >= 0) & (other >= 0) & (one != other) & (positions.units != 0))
        yield np.array([one[rows], other[rows], positions.factor[rows] // chunk_size])
