"""Covariance estimators. Each turns one chunk's moves, (n_factors, n_days) and oldest first, into loadings."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray
from varcore.market.drivers import standardised
from varcore.market.loadings import Loadings


@dataclass(frozen=True)
class Market:
    """What an estimator may know beyond its own chunk."""

    decay: float
    drivers: FloatArray  # (n_days, n_drivers), orthonormal; no columns unless the estimator asks for them


def ewma_weights(days: int, decay: float) -> FloatArray:
    weights = decay ** np.arange(days - 1, -1, -1.0)
    return weights / weights.sum()


def sample(moves: FloatArray, market: Market) -> Loadings:
    """`numpy.cov`: each day is a driver."""
    centred = moves - moves.mean(axis=1, keepdims=True)
    return Loadings(centred / np.sqrt(moves.shape[1] - 1), np.zeros(len(moves)))


def ewma(moves: FloatArray, market: Market) -> Loadings:
    """Σwₜrₜrₜᵀ, not demeaned: each day is a driver."""
    return Loadings(moves * np.sqrt(ewma_weights(moves.shape[1], market.decay)), np.zeros(len(moves)))


def factor(moves: FloatArray, market: Market) -> Loadings:
    """The window's correlation cut to its leading components, times EWMA volatilities."""
    volatility = np.sqrt(np.einsum("ij,ij,j->i", moves, moves, ewma_weights(moves.shape[1], market.decay)))
    exposures = standardised(moves) @ market.drivers
    rest = 1 - (exposures**2).sum(axis=1)
    return Loadings(exposures * volatility[:, None], np.sqrt(np.where(rest > 1e-13, rest, 0)) * volatility)
