"""Covariance estimators. Each turns one chunk's moves, (n_factors, n_days) and oldest first, into loadings."""

import warnings
from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray
from varcore.market.drivers import SLAB, Scatter, standardised
from varcore.market.loadings import Loadings


@dataclass(frozen=True)
class Market:
    """What an estimator may know beyond its own chunk."""

    decay: float
    drivers: FloatArray  # (n_days, n_drivers), orthonormal; no columns unless the estimator asks for them
    prepared: FloatArray  # what the estimator's own look at the whole market gave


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
    weights, drivers = ewma_weights(moves.shape[1], market.decay), np.ascontiguousarray(market.drivers)
    slabs = np.array_split(moves, len(moves) // SLAB + 1)
    by_slab = [(np.sqrt(slab**2 @ weights), standardised(slab) @ drivers) for slab in slabs]
    volatility, exposures = map(np.concatenate, zip(*by_slab, strict=True))
    rest = 1 - (exposures**2).sum(axis=1)
    return Loadings(exposures * volatility[:, None], np.sqrt(np.where(rest > 1e-13, rest, 0)) * volatility)


def ledoit_wolf(moves: FloatArray, market: Market) -> Loadings:
    """The sample correlation shrunk towards the identity, times sample volatilities.

    Shrinking the covariance itself would let one wild series inflate all the others.
    """
    (share,), common = market.prepared, sample(moves, market).common
    return Loadings(common * np.sqrt(1 - share), np.sqrt(share) * np.linalg.norm(common, axis=1))


def shrinkage(scatter: Scatter, drivers: FloatArray) -> tuple[FloatArray, list[str]]:
    """Ledoit and Wolf's (2004) intensity for standardised moves. The days × days Gram matrix holds all it needs."""
    gram = scatter.gram if scatter.gram.size else scatter.rows.T @ scatter.rows
    squares = float((gram**2).sum())
    noise, spread = float((gram.diagonal() ** 2).sum()) - squares / len(gram), squares - float(gram.trace())
    return np.array([np.clip(noise / spread, 0, 1) if spread > 1e-9 else 0.0]), []


def ogarch(moves: FloatArray, market: Market) -> Loadings:
    """Orthogonal GARCH: leading components at their GARCH forecasts, and the residuals at their sample variance."""
    volatility, exposures = moves.std(axis=1, ddof=1), standardised(moves) @ market.drivers
    rest = 1 - (exposures**2).sum(axis=1)
    common = exposures * np.sqrt(market.prepared) * volatility[:, None]
    return Loadings(common, np.sqrt(np.where(rest > 1e-13, rest, 0)) * volatility)


def garch_forecasts(scatter: Scatter, drivers: FloatArray) -> tuple[FloatArray, list[str]]:
    """Each driver's GARCH(1, 1) variance for tomorrow, as a multiple of its sample variance; and any doubts."""
    from arch import arch_model

    forecasts, doubts = np.ones(drivers.shape[1]), []
    # Rounded, or the optimiser would turn the order of summation into a visible difference.
    for index, series in enumerate(np.round(drivers.T * np.sqrt(len(drivers) - 1), 6)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = arch_model(series, mean="zero", rescale=False).fit(disp="off", show_warning=False)
        if fit.convergence_flag:
            doubts.append(f"GARCH did not converge for driver {index + 1}, which keeps its sample variance.")
        else:
            constant, news, memory = fit.params
            forecasts[index] = (
                constant + news * series[-1] ** 2 + memory * np.asarray(fit.conditional_volatility)[-1] ** 2
            )
    return forecasts, doubts
