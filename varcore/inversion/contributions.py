"""Euler contributions to VaR and AVaR, from the contour that gave them.

A sensitivity's contribution is its expected loss given that the node's loss is VaR, or beyond it. That takes the
first two moments of the moves under each event. Under the tilt exp(s·L) the moves are still normal, so the moments
are closed-form at each point s of the contour, and the contour's weights turn them into the conditional ones.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import ComplexArray, FloatArray, IntArray
from varcore.inversion.distribution import Inverter
from varcore.laws.law import Law
from varcore.projection.exposure import Exposure
from varcore.projection.quadratic import Leftover, QuadraticLoss
from varcore.projection.reduction import assemble, split
from varcore.projection.summary import Summary

_SLAB = 2000


@dataclass(frozen=True)
class TailEvents:
    """Two events for one node: its loss is VaR, and its loss is beyond VaR."""

    s: ComplexArray  # (n_points,)
    plain: ComplexArray  # (n_points, 2) weights, which sum to one in their imaginary parts
    scaled: ComplexArray  # the same, times the law's random variance
    directions: FloatArray  # (n_drivers, n_terms) the common drivers in terms of the diagonal form's
    variances: ComplexArray  # (n_terms, n_points) of those terms under each tilt
    means: ComplexArray

    @classmethod
    def of(cls, summary: Summary, law: Law, level: float) -> Self:
        span, leftover = split(summary.pool)[:2] if summary.pool else (summary.kept.take(slice(0)), Leftover())
        slope, hessian = assemble(summary, summary.kept, span)
        values, vectors = np.linalg.eigh(-hessian)
        values[np.abs(values) <= 4e-15 * np.abs(values).max(initial=0)] = 0
        loss = QuadraticLoss(-summary.theta, -slope @ vectors, values, leftover)
        inverter = Inverter(loss, law)
        if inverter.deviation:
            s, term, heavier, lighter = inverter.weighted_contour(float(inverter.tail(np.array([level])).var[0]))
            plain, scaled = np.column_stack([s * lighter, term]), np.column_stack([s * term, heavier])
        else:  # nothing is at risk, so the events say nothing about the moves
            regimes = law.regimes()
            s, plain = np.zeros(1, complex), np.full((1, 2), 1j)
            scaled = plain * (regimes.weights @ regimes.variances)
        total, variances = plain.sum(axis=0).imag, 1 / (1 - values[:, None] * s)
        if not (total > 0).all():
            raise ArithmeticError("VaR lies too near a bound of the loss for contributions to be defined.")
        return cls(
            s,
            plain / total,
            scaled / total,
            vectors[: len(summary.slope)],
            variances,
            s * loss.linear[:, None] * variances,
        )

    def moments(self, exposure: Exposure, first: IntArray, second: IntArray) -> tuple[FloatArray, FloatArray]:
        """E Rᵢ and E RᵢRⱼ, each (n_pairs, 2), for pairs of the node's factors, in one-day units.

        `exposure` must hold all that the node has on their private noises, no two of which may be tied.
        """
        common, private = exposure.loadings.common @ self.directions, exposure.loadings.private
        # Given the drivers, a private noise's mean is s/(1 − sμ) times its coupling, which pulls the move with it.
        pull = -(private**2)[:, None] * exposure.gamma_times(common)
        push, curvature = -(private**2) * exposure.delta, -(private**2) * exposure.gamma
        linear, square = np.empty((len(first), 2)), np.empty((len(first), 2))
        for start in range(0, len(first), _SLAB):
            slab = slice(start, start + _SLAB)
            i, j = (np.searchsorted(exposure.factors, factors[slab]) for factors in (first, second))
            mean_i, mean_j = _times(common[i], self.means), _times(common[j], self.means)
            covariance = _times(common[i] * common[j], self.variances)
            if private.any():
                room_i, room_j = (1 / (1 - curvature[rows, None] * self.s) for rows in (i, j))
                gain_i, gain_j = room_i * self.s, room_j * self.s
                mean_i += gain_i * (push[i, None] + _times(pull[i], self.means))
                mean_j += gain_j * (push[j, None] + _times(pull[j], self.means))
                covariance += (
                    gain_i * _times(pull[i] * common[j], self.variances)
                    + ((i == j) * private[i] ** 2)[:, None] * room_i
                )
                covariance += gain_j * (
                    _times(common[i] * pull[j], self.variances) + gain_i * _times(pull[i] * pull[j], self.variances)
                )
            linear[slab] = (mean_i @ self.plain).imag
            square[slab] = (covariance @ self.scaled + (mean_i * mean_j) @ self.plain).imag
        return linear, square


def _times(real: FloatArray, weights: ComplexArray) -> ComplexArray:
    """A real matrix times a complex one, at half the cost of a complex product."""
    return (real @ np.ascontiguousarray(weights).view(float)).view(complex)
