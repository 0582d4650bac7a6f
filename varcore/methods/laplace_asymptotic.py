"""`laplace-asymptotic`: the principal-component formula of Brummelhuis and Sadefo Kamdem, with its bounds.

Equation numbers are the paper's. Its bounds change with the unit of money, so the worst eigenvalue is the unit here.
Tails are functions of w = c·(2(VaR + θ))^(α/2) in that unit.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc, gammainccinv, gammaln, hyperu

from varcore.arrays import FloatArray
from varcore.inversion.distribution import Inverter
from varcore.laws.laplace import Laplace, log_constant
from varcore.methods.laplace import fit
from varcore.methods.measures import Measures, unavailable
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss

__all__ = ["fit", "measure"]

_HEDGED = 0.01  # the deltas' deviation, as a share of the gammas'
_FAR_OFF = 0.1


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    blank, law = np.full(len(levels), np.nan), Laplace(**parameters)
    curvature = np.sort(loss.curvature[loss.curvature != 0])[::-1]
    reason = _obstacle(loss, curvature)
    if reason:
        none = unavailable(levels, reason)
        return Measures(blank, blank, blank, extra={"var_low": blank, "var_high": blank}, doubts=none.doubts)

    worst, leftover = curvature[0], loss.leftover
    pooled = (leftover.mean + leftover.variance / (2 * worst)) / worst
    formula = _Formula(law.alpha, parameters["dimension"], curvature[1:] / worst, pooled)

    def in_money(w: list[float]) -> FloatArray:
        radius = np.exp(2 / law.alpha * (np.log(w) - log_constant(law.alpha, formula.dimension)))
        return loss.constant + law.scale**2 * worst * radius / 2

    var = in_money([formula.solve(1 - level) for level in levels])
    complete_rank = len(curvature) == formula.dimension and not leftover.variance
    low, high = np.array([formula.bounds(1 - level) if complete_rank else (np.nan, np.nan) for level in levels]).T
    exact, doubts = Inverter(loss, law).tail(levels), []
    for level, ours, theirs in zip(levels, var, exact.var, strict=True):
        if np.isnan(ours):
            doubts.append(f"there is no result at {level:g}, because the formula does not reach that probability.")
        elif abs(ours - theirs) > _FAR_OFF * abs(theirs - loss.constant):
            doubts.append(f"at {level:g} the formula gives {ours:.6g}, far from the exact {theirs:.6g} of laplace.")
    error = exact.error + loss.delta_variance / worst * (1 + 2 * (var - loss.constant) / worst)
    return Measures(
        var, blank, error, extra={"var_low": in_money(low), "var_high": in_money(high)}, doubts=tuple(doubts)
    )


def _obstacle(loss: QuadraticLoss, curvature: FloatArray) -> str | None:
    if loss.delta_variance > _HEDGED**2 * loss.gamma_variance:
        return "the formula is for delta-hedged books, and this one has delta"
    if not len(curvature) or curvature[0] <= 0:
        return "the formula needs short gamma in some direction"
    if max([*curvature[1:2], loss.leftover.curvature]) > curvature[0] * (1 - 1e-6):
        return "the formula needs one worst direction, and two are equally bad"
    return None


def _log_upper_gamma(z: float, w: FloatArray) -> FloatArray:
    """log Γ(z, w), also for z ≤ 0."""
    return gammaln(z) + np.log(gammaincc(z, w)) if z > 0 else z * np.log(w) - w + np.log(hyperu(1, 1 + z, w))


@dataclass(frozen=True)
class _Formula:
    alpha: float
    dimension: int
    others: FloatArray  # the other eigenvalues of the loss, as shares of the worst
    pooled: float  # what a projection's leftover adds to log A

    @property
    def shape(self) -> float:
        return self.dimension / self.alpha - (self.dimension - 1) / 2

    @property
    def log_size(self) -> float:
        """log A of equation 12."""
        sphere = math.lgamma(self.dimension / 2) - math.lgamma(self.dimension / self.alpha) - math.log(math.pi) / 2
        return (
            (self.dimension - 1) / 2 * math.log(2 / self.alpha)
            + sphere
            - np.log1p(-self.others).sum() / 2
            + self.pooled
        )

    def solve(self, probability: float) -> float:
        """Equations 13 and 26."""
        log_share = math.log(probability) - self.log_size - math.lgamma(self.shape)
        return float(gammainccinv(self.shape, math.exp(log_share))) if -700 < log_share < 0 else math.nan

    def bounds(self, probability: float) -> tuple[float, float]:
        """Equations 27 and 28, each at the best of a few choices of its free constants. NaN where it says nothing."""
        centre = self.solve(probability)
        if not len(self.others) or math.isnan(centre):
            return centre, centre
        grid, lows, highs = centre * np.geomspace(0.02, 30, 120), list[float](), list[float]()
        with np.errstate(all="ignore"):
            for choice in product((0.1, 0.5), (0.3, 0.6, 0.9), (0.1, 0.3, 0.6)):
                below, above = self._envelope(grid, *choice) - probability
                for side, found, crossings in (
                    (0, lows, np.flatnonzero(below > 0)),
                    (1, highs, np.flatnonzero(~(above <= 0))),
                ):
                    if (
                        len(crossings)
                        and (at := crossings[-1]) + 1 < len(grid)
                        and np.isfinite([below[at], above[at]][side])
                    ):
                        found.append(brentq(self._miss, grid[at], grid[at + 1], (side, choice, probability)))
        return max(lows, default=math.nan), min(highs, default=math.nan)

    def _miss(self, w: float, side: int, choice: tuple[float, float, float], probability: float) -> float:
        return float(self._envelope(np.array([w]), *choice)[side, 0] - probability)

    def _envelope(self, w: FloatArray, a: float, gamma: float, epsilon: float) -> FloatArray:
        """Lower and upper bounds of the tail probability: equations 14 to 25, with λ₀ = w."""
        alpha, total, n = self.alpha, self.dimension, self.dimension - 1
        least = alpha * float(np.abs(1 - 1 / self.others).min())
        radius = min(4 * alpha * (1 - gamma) / (2 - alpha) if alpha < 2 else math.inf, least / 2)
        steep = 2 / (1 - a) / radius
        first = n * (math.sqrt(2) / least * (1 + steep) + steep)
        second = math.sqrt(2) * n * (n + 2) * (2 - alpha) / (8 * alpha) * np.power(gamma, -n / 2 - 2)
        main, once, twice = (np.exp(self.log_size + _log_upper_gamma(self.shape - drop, w)) for drop in range(3))
        edge = gammaincc(n / 2, w ** (1 / alpha)) * np.exp(self.log_size + _log_upper_gamma(total / alpha, w))

        rate = (1 - epsilon) * (1 + a * radius / alpha) ** (alpha / 2) + epsilon
        imbalance, smallest = abs(1 + np.sign(self.others).sum()), min(float(np.abs(self.others).min()), 1.0)
        ratio = math.exp(math.lgamma(n / alpha + 1) - math.lgamma(total / alpha))
        braces = 2 * ratio / math.sqrt(smallest) + (2 * imbalance + 10) / (alpha * (epsilon * w) ** (1 / alpha))
        log_far = epsilon * w - total / alpha * math.log(rate) - n / alpha * np.log(epsilon * w) + np.log(braces / 2)
        far = np.exp(log_far + _log_upper_gamma(total / alpha, rate * w))
        return np.array([main - first * once - edge, main + first * once + second * twice + far])
