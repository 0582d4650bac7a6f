"""Multivariate Student t moves, and their maximum-likelihood fit."""

import math
from dataclasses import dataclass

import numpy as np

from varcore.laws.evidence import Evidence, Fit
from varcore.laws.law import Law, Regimes
from varcore.parameters import Dof, Scale

# Nearer to 2, the variance that a fitted scatter implies grows without bound.
FITTED_DOF = (2.5, 200.0)


@dataclass(frozen=True)
class StudentT(Law):
    """Multivariate t moves with `dof` above 2, scaled to have the covariance given, times `scale` squared."""

    dof: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        self._check(dof=Dof, scale=Scale)

    def regimes(self, resolution: float = 1.0, order: int = 6) -> Regimes:
        return Regimes(np.ones(1), np.full(1, float(self.scale) ** 2), float(self.dof))


def fit_student_t(evidence: Evidence) -> Fit:
    """Maximise the likelihood over the degrees of freedom and a free scale."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    distances, dimension = evidence.distances, evidence.dimension

    def spread(dof: float) -> float:
        """The best dof × scatter for these degrees of freedom."""

        def slope(log_spread: float) -> float:
            return float((dof + dimension) * evidence.mean(distances / (distances + math.exp(log_spread))) - dimension)

        centre = math.log(dof * evidence.mean(distances) / dimension)
        return math.exp(brentq(slope, centre - 60, centre + 5, xtol=1e-14))

    def score(dof: float) -> float:
        return float(
            digamma((dof + dimension) / 2) - digamma(dof / 2) - evidence.mean(np.log1p(distances / spread(dof)))
        )

    low, high = FITTED_DOF
    dof = low if score(low) <= 0 else high if score(high) >= 0 else brentq(score, low, high, xtol=1e-13)
    best = spread(dof)
    constant = math.lgamma((dof + dimension) / 2) - math.lgamma(dof / 2) - dimension / 2 * math.log(math.pi * best)
    likelihood = evidence.total(constant - (dof + dimension) / 2 * np.log1p(distances / best))
    doubt = f"the tails are heavier than its lowest fitted dof, {low}, allows. Check the prices, or give dof."
    return Fit({"dof": dof, "scale": math.sqrt(best / (dof - 2))}, float(likelihood), doubt if dof == low else None)
