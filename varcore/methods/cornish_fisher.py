"""`cornish-fisher`: the quantile of `normal`, expanded in its first four cumulants."""

import math
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Polynomial

from varcore.arrays import FloatArray
from varcore.methods.measures import Measures, certain
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss

_FELT = 2.0  # AVaR feels the quantiles up to about this many deviations beyond VaR's


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    deviation, leftover = loss.deviation, loss.leftover
    if deviation == 0:
        return certain(loss.mean, levels)
    b, lam = loss.linear / deviation, loss.curvature / deviation
    pooled, repeated = 2 * leftover.variance / deviation**2, leftover.curvature / deviation
    skew = float((lam**3 + 3 * b**2 * lam).sum() + pooled * repeated)
    excess = float((3 * lam**4 + 12 * b**2 * lam**2).sum() + 3 * pooled * repeated**2)
    x = Polynomial([0, 1])
    quantile = x + skew * (x**2 - 1) / 6 + excess * (x**3 - 3 * x) / 24 - skew**2 * (2 * x**3 - 5 * x) / 36

    z = np.array([NormalDist().inv_cdf(level) for level in levels])
    hazard = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (1 - levels)
    var = loss.mean + deviation * quantile(z)
    avar = loss.mean + deviation * hazard * (
        1 + skew * z / 6 + excess * (z * z - 1) / 24 - skew**2 * (2 * z * z - 1) / 36
    )
    doubts, span = [], np.linspace(0, z.max() + _FELT, 400)
    if len(falling := np.flatnonzero(quantile.deriv()(span) <= 0)):
        level = NormalDist().cdf(span[falling[0]])
        doubts.append(f"its quantile stops rising at the level {level:.6g}, so the expansion has failed. Use normal.")
    lowest, highest = -_largest(-loss), _largest(loss)
    if var.min() < lowest or max(var.max(), avar.max()) > highest:
        doubts.append(f"it leaves the loss's possible range, {lowest:.6g} to {highest:.6g}. Use normal.")
    error = np.array([loss.projection_error(level) for level in levels]) + 1e-10 * deviation
    return Measures(var, avar, error, doubts=tuple(doubts))


def _largest(loss: QuadraticLoss) -> float:
    active, leftover = (loss.curvature != 0) | (loss.linear != 0), loss.leftover
    if (loss.curvature[active] >= 0).any() or (leftover.variance and leftover.curvature >= 0):
        return math.inf
    pooled = leftover.mean - (leftover.variance / leftover.curvature if leftover.variance else 0)
    return loss.constant + pooled - float((loss.linear[active] ** 2 / loss.curvature[active]).sum()) / 2
