"""For a series with missing history, the one with more history that moves most like it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import Columnar, FloatArray, IntArray
from varcore.market.moves import LONGEST_BRIDGE, deviation

_DAYS = 96  # the last ones, which every late listing has some of
_FEWEST_DAYS = 10
_LEAST_CORRELATION = 0.8
_SIGNIFICANCE = 6.0  # standard errors, which the best of a million strangers does not reach
_PAIRS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Likenesses(Columnar):
    """Some series' recent moves, as they are compared."""

    factor: IntArray
    scores: FloatArray  # (n, days) in their own deviations and clipped, so that no one day makes a twin; NaN if missing
    seniority: FloatArray  # a twin has more, so no series is filled from itself through others

    @classmethod
    def of(cls, factor: IntArray, moves: FloatArray) -> Self:
        known, recent = (~np.isnan(moves)).sum(axis=1), moves[:, -_DAYS:]
        usual = deviation(np.nan_to_num(recent))
        scores = np.clip(recent / np.where(usual > 0, usual, np.inf)[:, None], -3, 3)
        # Of two that list on one day, either may lead. Two that lack the last price both follow the market.
        draw = np.nansum(scores, axis=1) % 1 * (known < moves.shape[1] - LONGEST_BRIDGE)
        return cls(factor, scores, known + draw)

    def best_among(self, others: Self) -> tuple[FloatArray, IntArray]:
        """Each series' strongest correlation with a senior among `others`, and that one; zero if it is no twin."""
        strength, twin = np.zeros(len(self.factor)), np.full(len(self.factor), -1)
        seniors = np.flatnonzero(others.seniority > self.seniority.min(initial=np.inf))
        theirs, step = np.nan_to_num(others.scores[seniors]), _PAIRS_AT_ONCE // max(len(seniors), 1) + 1
        for start in range(0, len(self.factor) if len(seniors) else 0, step):
            rows = slice(start, start + step)
            known, own = ~np.isnan(self.scores[rows]), np.nan_to_num(self.scores[rows])
            shares = (own @ theirs.T) ** 2 / (known.astype(float) @ (theirs**2).T + 1e-300)
            shares *= others.seniority[seniors] > self.seniority[rows, None]
            best, days = shares.argmax(axis=1), known.sum(axis=1)
            correlation = np.sqrt(shares.max(axis=1) / ((own**2).sum(axis=1) + 1e-300))
            needed = np.maximum(np.tanh(_SIGNIFICANCE / np.sqrt(np.maximum(days - 3, 1))), _LEAST_CORRELATION)
            strength[rows] = np.where((correlation >= needed) & (days >= _FEWEST_DAYS), correlation, 0)
            twin[rows] = np.where(strength[rows] > 0, others.factor[seniors[best]], -1)
        return strength, twin
