"""Scenarios from the window's own moves."""

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.laws.evidence import forecast_variance

# After a long still spell a forecast is near zero, and the next move would be blown up without limit.
_LOWEST_VARIANCE = 0.04  # of the window's
_FAST_DECAY = 0.7


def filtered(moves: FloatArray, decay: float, fast_share: float) -> FloatArray:
    """Each move (n_factors, n_days) times today's volatility over the one forecast for its own day.

    The forecast is an EWMA variance with a share of a fast one, because exceptions come in runs while a single
    EWMA catches up with a shock.
    """
    variance = (1 - fast_share) * forecast_variance(moves, decay) + fast_share * forecast_variance(moves, _FAST_DECAY)
    then = np.maximum(
        variance[:, :-1], _LOWEST_VARIANCE * np.minimum((moves**2).mean(axis=1, keepdims=True), variance[:, -1:])
    )
    return moves * np.sqrt(np.divide(variance[:, -1:], then, out=np.zeros_like(moves), where=then > 0))


def over_horizon(moves: FloatArray, absolute: BoolArray, days: int) -> FloatArray:
    """The overlapping moves over `days` days: compounded, or summed for absolute series."""
    if days == 1:
        return moves
    steps = np.where(absolute[:, None], moves, np.log1p(np.maximum(moves, -1 + 1e-16)))
    totals = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    spans = totals[:, days:] - totals[:, :-days]
    return np.expm1(spans, out=spans, where=~absolute[:, None])
