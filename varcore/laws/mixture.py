"""Two normal regimes (Chen and Yu 2013), and their fit by EM.

The paper's equation 9 adds two normals, which gives a normal. The law meant, and used here, draws one of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from varcore.laws.evidence import Evidence, Fit
from varcore.laws.law import Law, Regimes
from varcore.parameters import Ratio, Scale, Weight

_MOST_STEPS = 5000


@dataclass(frozen=True)
class Mixture(Law):
    """Calm days, with probability `weight`, and wild ones with `ratio` times their variance.

    Together they have the covariance given, times `scale` squared.
    """

    weight: float
    ratio: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        self._check(weight=Weight, ratio=Ratio, scale=Scale)

    def regimes(self, resolution: float = 1.0, order: int = 6) -> Regimes:
        calm = self.scale**2 / (self.weight + (1 - self.weight) * self.ratio)
        return Regimes(np.array([self.weight, 1.0 - self.weight]), np.array([calm, calm * self.ratio]))


def fit_mixture(evidence: Evidence, weight: float | None = None, ratio: float | None = None) -> Fit:
    """Maximise the likelihood over a free scale and whichever of `weight` and `ratio` is not given."""
    if weight == 1:
        ratio = ratio or 1.0
    starts = [(0.5, 2.0), (0.85, 4.0), (0.98, 10.0)]
    fits = [_climb(evidence, weight or w, ratio or r, weight is None, ratio is None) for w, r in starts]
    # Starts that reach the same summit differ by rounding, which must not pick the winner.
    best = max(fit.log_likelihood for fit in fits)
    return next(fit for fit in fits if fit.log_likelihood > best - 1e-6)


def _climb(evidence: Evidence, weight: float, ratio: float, free_weight: bool, free_ratio: bool) -> Fit:
    distances, half = evidence.distances, evidence.dimension / 2
    per_driver = distances / evidence.dimension
    calm = evidence.mean(per_driver) / (weight + (1 - weight) * ratio)
    change, likelihood = math.inf, -math.inf
    for _ in range(_MOST_STEPS):
        log_calm = math.log(weight) - half * math.log(2 * math.pi * calm) - distances / (2 * calm)
        log_odds = math.log(max(1 - weight, 1e-300) / weight) - half * math.log(ratio)
        log_odds_by_day = log_odds + distances / (2 * calm) * (1 - 1 / ratio)
        likelihood, previous = evidence.total(log_calm + np.logaddexp(0, log_odds_by_day)), likelihood
        if change < 1e-12:
            break
        wild = np.exp(-np.logaddexp(0, -log_odds_by_day))
        before = np.array([weight, ratio, calm])
        if free_weight:
            weight = float(np.clip(1 - evidence.mean(wild), 1e-3, 1 - 1e-6))
        calm = evidence.mean(per_driver * (1 - wild + wild / ratio))
        if free_ratio and wild.sum() > 0:
            ratio = max(1.0, evidence.mean(wild * per_driver) / evidence.mean(wild) / calm)
        change = float(np.abs(np.array([weight, ratio, calm]) / before - 1).max())
    # On normal data the two regimes merge and the parameters drift along a ridge; the law is settled all the same.
    doubt = "EM did not converge. Give weight and ratio." if likelihood - previous > 1e-4 else None
    scale = math.sqrt(calm * (weight + (1 - weight) * ratio))
    return Fit({"weight": weight, "ratio": ratio, "scale": scale}, likelihood, doubt)
