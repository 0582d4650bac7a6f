"""The numbers behind a report's charts. A curve is (n_points, 2)."""

from collections.abc import Mapping

import numpy as np

from varcore.arrays import FloatArray
from varcore.inversion.distribution import Inverter, LossDistribution
from varcore.laws.law import Law
from varcore.projection.quadratic import QuadraticLoss

_POINTS = 120
_PROBABILITIES = 1 / (1 + np.exp(-np.linspace(-6.2, 6.2, 50)))


def histogram(losses: FloatArray, weights: FloatArray | None, avar: float) -> FloatArray:
    """A density in steps, to a little beyond AVaR."""
    low, middle = np.quantile(losses, [0.002, 0.5], weights=weights, method="inverted_cdf")
    bins = int(np.clip(2 * np.sqrt(len(losses)), 20, 80))
    heights, edges = np.histogram(losses, bins, (low, avar + 0.3 * abs(avar - middle)), density=True, weights=weights)
    return np.column_stack([np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)])


def density(loss: QuadraticLoss, law: Law, avar: float) -> FloatArray:
    """Cell averages, because the density of a one-factor book is infinite at its bound."""
    low = -Inverter(-loss, law).tail(np.array([0.998])).var[0]
    edges = np.linspace(low, avar + 0.3 * abs(avar - loss.mean), _POINTS + 1)
    heights = np.diff(LossDistribution(Inverter(loss, law)).cdf(edges)) / np.diff(edges)
    return np.column_stack([(edges[1:] + edges[:-1]) / 2, heights])


def quantiles(
    sample: FloatArray, laws: Mapping[str, Law], weights: FloatArray | None = None
) -> tuple[FloatArray, dict[str, FloatArray]]:
    """Of standardised moves, and of each law, at the same probabilities."""
    probabilities = np.clip(_PROBABILITIES, 0.5 / len(sample), 1 - 0.5 / len(sample))
    unit, upper = QuadraticLoss(0.0, np.ones(1), np.zeros(1)), probabilities[len(probabilities) // 2 :]
    halves = {name: Inverter(unit, law).tail(upper).var for name, law in laws.items()}
    order = np.argsort(sample)
    shares = (np.ones(len(sample)) if weights is None else weights)[order]
    observed = np.interp(probabilities, (np.cumsum(shares) - shares / 2) / shares.sum(), sample[order])
    return observed, {name: np.r_[-half[::-1], half] for name, half in halves.items()}
