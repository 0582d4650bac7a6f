"""VaR and AVaR of a sample of losses, with their sampling errors."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import bdtr

from varcore.arrays import FloatArray, IntArray

_Z = 1.959963984540054  # of a 95% interval
_RANKS_A_SHARED_DAY = 0.22  # found on simulated random walks, for overlaps of 2 to 20 and levels of 97.5% and 99%


@dataclass(frozen=True)
class SampleTail:
    """One entry a level. `low` and `high` are VaR's 95% interval, NaN where the sample is too small to close it."""

    var: FloatArray
    avar: FloatArray
    error: FloatArray  # half that interval, plus the pricing error
    low: FloatArray
    high: FloatArray
    avar_error: FloatArray  # a standard error
    effective_paths: FloatArray  # the plain paths that would give the same interval


def rank_of(count: int, level: float) -> int:
    """⌈count × level⌉, for the decimal level that was meant and not its binary neighbour."""
    return math.ceil(count * level * (1 - 1e-15))


@lru_cache(256)
def interval_ranks(count: int, level: float) -> tuple[int, int]:
    """Order statistics, counted from 1, that enclose the quantile with a probability of at least 95%."""
    reach = int(6 * math.sqrt(count * level * (1 - level))) + 6
    ranks = np.arange(max(int(count * level) - reach, 0), min(int(count * level) + reach, count) + 1)
    low, high = ranks[np.searchsorted(bdtr(ranks, count, level), [0.025, 0.975])]
    return int(low), int(high) + 1


@dataclass(frozen=True)
class Sample:
    """One node's losses by path."""

    losses: FloatArray
    weights: FloatArray | None = None  # likelihood ratios, of mean one
    overlap: int = 1  # how many successive paths share a day
    pricing_error: float = 0.0  # the most that tabulation may have moved any loss
    predictive: bool = False  # VaR is what one more loss exceeds with the level's chance, and lies between two paths

    def tail(self, levels: FloatArray) -> SampleTail:
        order = None if self.weights is None else np.argsort(-self.losses, kind="stable")
        falling = np.sort(self.losses)[::-1] if order is None else self.losses[order]
        weights = None if self.weights is None else self.weights[order]
        var, avar, low, high, avar_error, effective = np.array(
            [self._at(level, falling, weights) for level in levels]
        ).T
        if self.predictive:
            raised = [self._raised(level) for level in levels]
            var = np.interp(list(map(self._place, raised)), np.arange(len(falling)), falling)
            avar = np.array([self._at(level, falling, weights)[1] for level in raised]) if self.overlap > 1 else avar
        # With one end open, the other stands for both.
        half = np.where(np.isnan(high), var - low, np.where(np.isnan(low), high - var, (high - low) / 2))
        return SampleTail(var + 0.0, avar + 0.0, half + self.pricing_error, low, high, avar_error, effective)

    def tail_paths(self, level: float, smooth: bool) -> tuple[IntArray, FloatArray]:
        """The paths that make VaR and AVaR, and each one's share in the two: (n,) and (n, 2).

        VaR is one path. To `smooth` its parts, it is spread over its neighbours by a local linear fit, which
        still adds up to it exactly.
        """
        level = self._raised(level) if self.predictive else level
        order, count, tail = np.argsort(-self.losses, kind="stable"), len(self.losses), 1 - level
        weights = np.ones(count) if self.weights is None else self.weights[order]
        at = min(int(np.searchsorted(np.cumsum(weights) / count, tail * (1 + 1e-12), side="right")), count - 1)
        reach = min(at // 3, count - 1 - at) * smooth
        shares, near = np.zeros((at + reach + 1, 2)), slice(at - reach, at + reach + 1)
        shares[:at, 1] = weights[:at] / count / tail
        shares[at, 1] = 1 - shares[:, 1].sum()
        gaps, local = self.losses[order[near]] - self.losses[order[at]], weights[near] / weights[near].sum()
        centred = gaps - local @ gaps
        shares[near, 0] = local * (1 - centred * (local @ gaps) / (local @ centred**2 or 1.0))
        if self.predictive:
            shares = np.pad(shares, ((0, int(len(shares) < count)), (0, 0)))
            shares[:, 0] = np.maximum(1 - np.abs(np.arange(len(shares)) - self._place(level)), 0)
        return order[: len(shares)], shares

    def _raised(self, level: float) -> float:
        """Overlapping paths repeat each bad spell, so the k-th worst is milder than among independent ones."""
        a_rank = 1 / (len(self.losses) + 1)
        return max(min(level + _RANKS_A_SHARED_DAY * (self.overlap - 1) * a_rank, 1 - a_rank), level)

    def _place(self, level: float) -> float:
        """Among the falling losses, from 0. One more loss exceeds the k-th worst of n with a chance of k/(n + 1)."""
        count = len(self.losses)
        return min(max((count + 1) * (1 - level) - 1, 0.0), count - 1)

    def _at(self, level: float, falling: FloatArray, weights: FloatArray | None) -> list[float]:
        count, tail = len(falling), 1 - level
        if weights is None:
            at, effective = count - rank_of(count, level), count / self.overlap
            low, high = interval_ranks(max(round(effective), 1), level)
            stretch = count / max(round(effective), 1)
            ends = count - math.floor(low * stretch), count - math.ceil(high * stretch)
            excess = falling[:at] - falling[at]
        else:
            # The tail's weights are not normalised: the body's noise would only be added to them.
            beyond = np.cumsum(weights) / count
            at = min(int(np.searchsorted(beyond, tail * (1 + 1e-12), side="right")), count - 1)
            spread = math.sqrt(
                max(float(weights[: at + 1] @ weights[: at + 1]) / count - beyond[at] ** 2, 1e-300) / count
            )
            outer = np.searchsorted(beyond, [tail + _Z * spread, tail - _Z * spread], side="right")
            ends = int(outer[0]) + 1, int(outer[1]) - 1
            excess, effective = weights[:at] * (falling[:at] - falling[at]), level * tail / spread**2
        mean = float(excess.sum()) / count
        deviation = math.sqrt(max(float(excess @ excess) / count - mean**2, 0) * self.overlap / count)
        bounds = [float(falling[end]) if 0 <= end < count else math.nan for end in ends]
        return [falling[at], falling[at] + mean / tail, *bounds, deviation / tail, effective]
