"""The diagonal form that every node's delta-gamma loss is brought to."""

import math
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from varcore.arrays import FloatArray


@dataclass(frozen=True)
class Leftover:
    """The many small curvatures that projection does not keep one by one, as one shifted chi-square.

    It is `curvature` repeated 2·variance/curvature² times, or a normal if `curvature` is zero, and so has their
    first three cumulants. All of it is quadratic in the moves: a law's random variance scales its mean too.
    """

    mean: float = 0.0
    variance: float = 0.0
    curvature: float = 0.0
    missed_by_delta: float = 0.0  # the part of the fourth cumulant that is lost, and grows as variance³
    missed_by_gamma: float = 0.0  # the part that grows as variance⁴


@dataclass(frozen=True)
class QuadraticLoss:
    """A loss c + Σ bⱼXⱼ + ½ Σ λⱼXⱼ² + leftover, in uncorrelated unit-variance drivers X, in money."""

    constant: float
    linear: FloatArray  # (n_drivers,)
    curvature: FloatArray  # (n_drivers,)
    leftover: Leftover = field(default_factory=Leftover)

    @classmethod
    def of_profit(cls, theta: float, slope: FloatArray, hessian: FloatArray) -> Self:
        """Diagonalise the P&L θ + slopeᵀX + ½XᵀHX. All directions without curvature become one."""
        curved = hessian.any(axis=0)
        values, vectors = np.linalg.eigh(hessian if curved.all() else hessian[np.ix_(curved, curved)])
        linear = slope[curved] @ vectors
        kept = np.abs(values) > 4e-15 * np.abs(values).max(initial=0)
        if kept.all() and curved.all():
            return cls(-theta, -linear, -values)
        flat = math.hypot(np.linalg.norm(slope[~curved]), np.linalg.norm(linear[~kept]))
        return cls(-theta, np.append(-linear[kept], flat), np.append(-values[kept], 0.0))

    def __neg__(self) -> Self:
        leftover = replace(self.leftover, mean=-self.leftover.mean, curvature=-self.leftover.curvature)
        return type(self)(-self.constant, -self.linear, -self.curvature, leftover)

    @property
    def mean(self) -> float:
        return self.constant + 0.5 * float(self.curvature.sum()) + self.leftover.mean

    @property
    def delta_variance(self) -> float:
        return float(self.linear @ self.linear)

    @property
    def gamma_variance(self) -> float:
        """The variance of the second-order terms under normal moves."""
        return 0.5 * float(self.curvature @ self.curvature) + self.leftover.variance

    @property
    def deviation(self) -> float:
        """The standard deviation under normal moves."""
        return math.sqrt(self.delta_variance + self.gamma_variance)

    def projection_error(self, level: float, hazard: float = 0.0, tail_variance: float = 1.0) -> float:
        """A cautious estimate of how far projection has moved VaR, in money.

        A fourth cumulant that is off by Δ moves a quantile by Δ·f‴/24f, with f the density. That ratio passes
        through zero at some levels, so the cube of the hazard f/P(L > VaR) stands for it: the larger of a normal
        loss's, and the loss's own `hazard`, which is high where VaR nears a bound. Twice the result is reported,
        at the worse of the usual variance and the law's `tail_variance`.
        """
        missed_by_delta, missed_by_gamma = self.leftover.missed_by_delta, self.leftover.missed_by_gamma
        if missed_by_delta + missed_by_gamma == 0:
            return 0.0
        normal_hazard = NormalDist().pdf(NormalDist().inv_cdf(level)) / (1 - level)
        errors = []
        for variance in (1.0, tail_variance):
            deviation = math.sqrt(variance * self.delta_variance + variance**2 * self.gamma_variance)
            missed = missed_by_delta * variance**3 + missed_by_gamma * variance**4
            errors.append(2 * missed / 24 * max(hazard, max(normal_hazard, 1.5) / deviation) ** 3)
        return max(errors)
