"""Generalised Laplace moves (Brummelhuis and Sadefo Kamdem), and their maximum-likelihood fit.

The density is proportional to exp(−c·(xᵀΣ⁻¹x)^(α/2)); the paper's equation 5 lacks the inverse. For α ≤ 2 that is
a normal with a random variance W, whose moments are closed-form. Its density comes from them by one FFT.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from varcore.arrays import FloatArray
from varcore.laws.evidence import Evidence, Fit
from varcore.laws.law import Law, Regimes
from varcore.parameters import Alpha, Dimension, Scale

_BLUR = 3e-5  # of log W, which keeps the grid finite as α nears 2; it moves VaR by under 1e-8
_FITTED_ALPHA = (0.2, 2.0)


@dataclass(frozen=True)
class Laplace(Law):
    """Generalised Laplace moves with the covariance given, times `scale` squared. `alpha` = 2 is the normal.

    At a fixed `alpha` the law nears the normal as `dimension` grows. `delta_gamma` sets a dimension that is left
    out to the number of factors.
    """

    alpha: float
    dimension: int | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        self._check(alpha=Alpha, scale=Scale)
        if self.dimension is not None:
            self._check(dimension=Dimension)

    def in_dimension(self, factors: int) -> "Laplace":
        return Laplace(self.alpha, self.dimension or max(factors, 1), self.scale)

    def regimes(self, resolution: float = 1.0, order: int = 6) -> Regimes:
        if self.alpha == 2:
            return Regimes(np.ones(1), np.full(1, float(self.scale) ** 2))
        width = 2.0 ** np.clip(math.floor(math.log2(resolution)), -6, -1)
        weights, logs = _quadrature(self.alpha, self.dimension or 1, width, order)
        return Regimes(weights, self.scale**2 * np.exp(logs), exact=False)

    def draw_variances(self, random: np.random.Generator, count: int) -> FloatArray:
        if self.alpha == 2:
            return super().draw_variances(random, count)
        logs, masses = _log_variance(self.alpha, self.dimension or 1)
        return self.scale**2 * np.exp(np.interp(random.random(count), np.cumsum(masses) - masses / 2, logs))


def log_constant(alpha: float, dimension: int) -> float:
    """log c, for which the covariance is Σ (the paper's equation 6)."""
    return alpha / 2 * (math.lgamma((dimension + 2) / alpha) - math.lgamma(dimension / alpha) - math.log(dimension))


@lru_cache(8)
def _log_variance(alpha: float, dimension: int) -> tuple[FloatArray, FloatArray]:
    """A fine even grid of log W, and the probability of each point."""
    from scipy.special import digamma, loggamma, polygamma

    radial, normal = dimension / alpha, dimension / 2
    offset = -2 / alpha * log_constant(alpha, dimension) - math.log(2)
    mean = offset + 2 / alpha * digamma(radial) - digamma(normal)
    deviation = math.sqrt(max((2 / alpha) ** 2 * polygamma(1, radial) - polygamma(1, normal), 0) + _BLUR**2)
    low = mean - 10 * deviation - 60 / (dimension + alpha)
    period = mean + 10 * deviation + 4 / dimension - low

    def log_moments(t: FloatArray) -> np.ndarray:
        """log E (W/exp(low))^(it)."""
        gammas = loggamma(radial + 2j * t / alpha) - loggamma(radial) - loggamma(normal + 1j * t) + loggamma(normal)
        return gammas + 1j * t * (offset - low) - (_BLUR * t) ** 2 / 2

    points = 2**13
    while log_moments(np.array([math.pi * points / period])).real[0] > -36 or period / points > 2e-3:
        points *= 2
    masses = np.fft.irfft(np.exp(log_moments(2 * math.pi / period * np.arange(points // 2 + 1))).conj())
    real = masses > max(-4 * masses.min(), 1e-17 * masses.max())
    peak = int(masses.argmax())
    kept = slice(
        peak + 1 - int(np.append(real[peak::-1], False).argmin()), peak + int(np.append(real[peak:], False).argmin())
    )
    return low + period / points * np.arange(points)[kept], masses[kept] / masses[kept].sum()


@lru_cache(64)
def _quadrature(alpha: float, dimension: int, width: float, order: int) -> tuple[FloatArray, FloatArray]:
    """Weights and nodes for log W: a Gauss rule on each panel. Panels widen where the variance is very small."""
    logs, masses = _log_variance(alpha, dimension)
    panel = np.floor(np.where(logs > -3, logs, -3 - 1.5 * np.log1p(np.abs(logs + 3) / 1.5)) / width)
    cuts = np.flatnonzero(np.diff(panel)) + 1
    rules = [_gauss(*pair, order) for pair in zip(np.split(logs, cuts), np.split(masses, cuts), strict=True)]
    weights, nodes = (np.concatenate(column) for column in zip(*rules, strict=True))
    return weights, nodes


def _gauss(points: FloatArray, masses: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
    """Golub and Welsch's rule for a discrete measure, with the Jacobi matrix taken from a QR factorisation."""
    if len(points) <= order:
        return masses, points
    centre = np.average(points, weights=masses)
    x = (points - centre) / np.abs(points - centre).max()
    basis = np.linalg.qr(np.sqrt(masses)[:, None] * np.vander(x, order, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (points[:, None] * basis))
    return masses.sum() * vectors[0] ** 2, nodes


def fit_laplace(evidence: Evidence) -> Fit:
    """Maximise the likelihood over α; the best scale for each α is closed-form."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    logs, dimension = np.log(evidence.distances) / 2, evidence.dimension

    def log_rate(alpha: float) -> float:
        return math.log(dimension / alpha / np.exp(alpha * logs).mean())

    def score(alpha: float) -> float:
        weighted = np.average(logs, weights=np.exp(alpha * logs))
        return 1 / dimension + (digamma(dimension / alpha) - log_rate(alpha)) / alpha - float(weighted)

    low, high = _FITTED_ALPHA
    alpha = low if score(low) <= 0 else high if score(high) >= 0 else brentq(score, low, high, xtol=1e-13)
    constant = math.log(alpha / 2) + math.lgamma(dimension / 2) - math.lgamma(dimension / alpha)
    each = constant - dimension / 2 * math.log(math.pi) + dimension / alpha * (log_rate(alpha) - 1)
    scale = math.exp((log_constant(alpha, dimension) - log_rate(alpha)) / alpha)
    doubt = f"the tails are heavier than its lowest alpha, {low}, allows. Check the prices, or give alpha."
    return Fit(
        {"alpha": alpha, "dimension": dimension, "scale": scale}, len(logs) * each, doubt if alpha == low else None
    )
