"""The diagonal form that every node's delta-gamma loss is brought to."""

import math
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from varcore.arrays import FloatArray

_LARGE = 150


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
    missed_by_driver: float = 0.0  # the most of that which hangs on one driver, and grows with its square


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
        values, linear = _spectrum(hessian if curved.all() else hessian[np.ix_(curved, curved)], slope[curved])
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

    def projection_error(self, level: float, delta_frailty: float = 0.0, gamma_frailty: float = 0.0) -> float:
        """A cautious estimate of how far projection has moved VaR, in money.

        A fourth cumulant that is off by Δ moves a quantile by Δ·f‴/24f, with f the density. The frailties are
        that ratio f‴/f for the two parts of Δ, from the inverter; a normal loss's hazard cubed is their floor.
        Twice the result is reported.
        """
        leftover, quantile = self.leftover, NormalDist().inv_cdf(level)
        by_gamma = leftover.missed_by_gamma + leftover.missed_by_driver * quantile**2
        if leftover.missed_by_delta + by_gamma == 0:
            return 0.0
        floor = (max(NormalDist().pdf(quantile) / (1 - level), 1.5) / self.deviation) ** 3
        return 2 / 24 * (leftover.missed_by_delta * max(delta_frailty, floor) + by_gamma * max(gamma_frailty, floor))


@dataclass(frozen=True)
class NodeLosses:
    """A batch of nodes, projected."""

    by_node: dict[str, QuadraticLoss]


def _spectrum(symmetric: FloatArray, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The eigenvalues, and the vector along each eigenvector, up to its sign."""
    if len(vector) < _LARGE:
        values, vectors = np.linalg.eigh(symmetric)
        return values, vector @ vectors
    from scipy.linalg import lapack

    # With the vector as a border, tridiagonalising turns it onto the first axis, so the eigenvectors need not be
    # turned back. That is over half the work.
    bordered = np.zeros((len(vector) + 1,) * 2, order="F")
    bordered[1:, 0], bordered[1:, 1:] = vector, symmetric
    _, diagonal, beside, _, _ = lapack.dsytrd(bordered, lower=1, lwork=32 * len(bordered), overwrite_a=1)
    values, vectors, failed = lapack.dstevd(diagonal[1:], beside[1:])
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, beside[0] * vectors[0]
