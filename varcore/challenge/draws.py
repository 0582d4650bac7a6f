"""A few random moves that reach as far as a law's tail does."""

from functools import lru_cache

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.laws.law import Law
from varcore.market.loadings import Loadings

LARGE_BOOK = 200_000  # positions
_SEED = 314159
_POOL = 40_000  # draws of the law's random variance, whose quantiles are taken
_NOISES, _SIGNS = 509, 521  # coprime, so that 265,000 factors in a row have different pairs
_CROWDING = 3  # the paths' share beyond a quantile of the variance is the cube root of its chance


def paths_for(positions: int) -> int:
    """So many that the check stays a small part of the run."""
    return 4096 if positions <= 20_000 else 1024 if positions <= LARGE_BOOK else 88


@lru_cache(2)
def _tables(drivers: int, paths: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    random = np.random.default_rng(_SEED)
    noises, signs = random.standard_normal((_NOISES, paths)), random.choice([-1.0, 1.0], (_SIGNS, paths))
    common = np.repeat(random.standard_normal((drivers, paths // 2)), 2, axis=1)
    common[:, 1::2] *= -1  # each wild day comes up and down
    return common, noises, signs


class TailDraws:
    """Paths crowd where the law's variance is large, and their `weights` undo that. All chunks share them."""

    def __init__(self, law: Law, drivers: int, paths: int) -> None:
        self._common, self._noises, self._signs = _tables(drivers, paths)
        pool = np.sort(law.draw_variances(np.random.default_rng(_SEED), _POOL))[::-1]
        edges = np.linspace(0, 1, paths + 1) ** (_CROWDING if pool[0] > pool[-1] else 1)
        self._variance = pool[((edges[1:] + edges[:-1]) / 2 * _POOL).astype(int)]
        self.weights = np.diff(edges) * paths

    def moves(self, factors: IntArray, loadings: Loadings, horizon: int) -> FloatArray:
        moves = loadings.common @ self._common
        if loadings.private.any():
            moves += self._noises[factors % _NOISES] * self._signs[factors % _SIGNS] * loadings.private[:, None]
        moves *= np.sqrt(horizon * self._variance)
        return moves
