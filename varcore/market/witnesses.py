"""What the rest of the market did on each day, as a sample of its series shows it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.market.moves import deviation

_MOST = 256
FEW = 24  # among more, no one series sways the sample
_USUAL_MEDIAN = 0.62  # of the size of a move, in deviations


def chosen(factors: IntArray, count: int) -> IntArray:
    """The places among `factors` of the witnesses of a market of `count` series."""
    return np.flatnonzero((factors % -(-count // _MOST) == 0) & (factors < count))


@dataclass(frozen=True)
class Witnesses:
    factor: IntArray
    scores: FloatArray  # (n, n_days) moves in their own deviations; zero where there is none

    @classmethod
    def of(cls, factor: IntArray, moves: FloatArray) -> Self:
        moves = np.nan_to_num(moves)
        usual = deviation(moves)
        return cls(factor[usual > 0], moves[usual > 0] / usual[usual > 0, None])

    def __len__(self) -> int:
        return len(self.factor)

    def without(self, factor: int) -> Self:
        return type(self)(self.factor[self.factor != factor], self.scores[self.factor != factor])

    @cached_property
    def unrest(self) -> FloatArray:
        """How many times wilder than usual each day is, and at least 1. A few witnesses must show it more clearly."""
        if not len(self):
            return np.ones(self.scores.shape[1])
        sizes, moving = np.sort(np.abs(self.scores), axis=0), np.count_nonzero(self.scores, axis=0)
        middle = np.minimum(len(self) - moving + (moving - 1) // 2, len(self) - 1)
        median = sizes[middle, np.arange(sizes.shape[1])]
        return np.maximum(median / _USUAL_MEDIAN / (1 + 1.5 / np.sqrt(np.maximum(moving, 1))), 1)

    @cached_property
    def market(self) -> FloatArray:
        """The average move, in which no series counts for more than the day allows."""
        return np.clip(self.scores, -3 * self.unrest, 3 * self.unrest).sum(axis=0) / max(len(self), 1)
