"""Importance sampling by an exponential tilt of one node's delta-gamma loss.

This follows Glasserman, Heidelberger and Shahabuddin: the density is multiplied by exp(s·Y), with Y = (L − x)/W,
which moves Student's variance W too. Given the common drivers, the private noises stay independent under it, so a
chunk can tilt its own. Products of two private noises are left out of Y, which costs efficiency and no accuracy.

A tilt that helps one node can ruin another. Every fourth path is therefore left plain and all are weighted by the
mixture, so that no weight exceeds four.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.laws.law import Law
from varcore.projection.exposure import Exposure

_PLAIN = 4
_SLAB = 256


def _tilted(paths: int) -> BoolArray:
    return np.arange(paths) % _PLAIN != 0


@dataclass(frozen=True)
class Tilt:
    """With r = 1/√W, s·Y = r²·offset + r·slopeᵀz + ½zᵀ·hessian·z + Σ [eᵢ·couplingᵢ·(r, z) + ½curvatureᵢeᵢ²]."""

    scalars: FloatArray  # offset, log E exp(sY), and the factor by which the tilt multiplies W
    slope: FloatArray
    hessian: FloatArray
    mean: FloatArray  # of the tilted z, for r = 1
    root: FloatArray  # of its covariance
    factors: IntArray  # sorted, with private noise
    coupling: FloatArray
    curvature: FloatArray

    @classmethod
    def towards(cls, exposure: Exposure, law: Law, loss: float, strength: float) -> Self:
        """Tilt by `strength`, the saddle point for `loss`, or by as much of it as has a finite mean."""
        common, private, regimes = exposure.loadings.common, exposure.loadings.private, law.regimes()
        bent, noisy = exposure.gamma_times(common), private > 0
        coupling = -(private[:, None] * np.column_stack([exposure.delta, bent]))[noisy]
        curvature, slope, hessian = -(exposure.gamma * private**2)[noisy], -exposure.delta @ common, -common.T @ bent
        variance, dof = float(regimes.variances[0]), regimes.dof
        for s in [*(strength * 0.85 ** np.arange(60)), 0.0]:
            room = 1 - s * curvature
            if room.min(initial=1) < 0.01:
                continue
            pooled = s * s * coupling.T @ (coupling / room[:, None])
            values, vectors = np.linalg.eigh(np.eye(len(slope)) - s * hessian - pooled[1:, 1:])
            if values.min(initial=1) < 0.01:
                continue
            pull, offset = s * slope + pooled[0, 1:], -s * (exposure.theta + loss)
            mean = vectors @ (pull @ vectors / values)
            exponent = (offset + (pooled[0, 0] + pull @ mean) / 2) / variance
            rate = 1 - 2 * exponent / (dof - 2)
            if rate > 0.001:
                break
        mixed = exponent if math.isinf(dof) else -dof / 2 * math.log(rate)
        log_mean = mixed - (np.log(room).sum() + np.log(values).sum()) / 2
        root = (vectors / np.sqrt(values)) @ vectors.T
        scalars = np.array([offset, log_mean, rate])
        return cls(scalars, s * slope, s * hessian, mean, root, exposure.factors[noisy], s * coupling, s * curvature)

    def common(self, variance: FloatArray, drivers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Plain draws of W and z, with three in four tilted."""
        tilted = _tilted(len(variance))
        variance = np.where(tilted, variance * self.scalars[2], variance)
        return variance, np.where(tilted, self.root @ drivers + self.mean[:, None] / np.sqrt(variance), drivers)

    def private(self, factors: IntArray, noises: FloatArray, variance: FloatArray, drivers: FloatArray) -> FloatArray:
        """The same for private noises, given the result of `common`."""
        rows = np.flatnonzero(np.isin(factors, self.factors))
        places = np.searchsorted(self.factors, factors[rows])
        room = 1 - self.curvature[places, None]
        moved = noises[rows] / np.sqrt(room) + self._pull(places, variance, drivers) / room
        noises[rows] = np.where(_tilted(len(variance)), moved, noises[rows])
        return noises

    def weights(
        self, variance: FloatArray, drivers: FloatArray, noises_of: Callable[[IntArray], FloatArray]
    ) -> FloatArray:
        exponent = self.scalars[0] / variance + self.slope @ drivers / np.sqrt(variance)
        exponent += np.einsum("ip,ip->p", drivers, self.hessian @ drivers) / 2
        for start in range(0, len(self.factors), _SLAB):
            places = np.arange(start, min(start + _SLAB, len(self.factors)))
            noises = noises_of(self.factors[places])
            pull = self._pull(places, variance, drivers) + self.curvature[places, None] / 2 * noises
            exponent += np.einsum("ip,ip->p", noises, pull)
        return _PLAIN / (1 + (_PLAIN - 1) * np.exp(np.minimum(exponent - self.scalars[1], 700)))

    def _pull(self, places: IntArray, variance: FloatArray, drivers: FloatArray) -> FloatArray:
        return self.coupling[places] @ np.vstack([1 / np.sqrt(variance), drivers])
