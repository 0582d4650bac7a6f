"""Scenarios from the window's own moves."""

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.compiling import compiled
from varcore.parameters import FEWEST_DAYS

# After a long still spell a forecast is near zero, and the next move would be blown up without limit.
_LOWEST_VARIANCE = 0.04  # of the window's
_FAST_DECAY = 0.7


def filtered(moves: FloatArray, decay: float, fast_share: float) -> FloatArray:
    """Each move (n_factors, n_days) times today's volatility over the one forecast for its own day.

    The forecast is an EWMA variance with a share of a fast one, because exceptions come in runs while a single
    EWMA catches up with a shock.
    """
    scaled = np.array(moves, np.float64, order="C")
    _filter(scaled, float(decay), float(fast_share), FEWEST_DAYS)
    return scaled


@compiled("contract")
def _filter(moves: FloatArray, decay: float, fast_share: float, first_days: int) -> None:
    """In place. Both forecasts start from the mean square of the first days, or of all if those were still."""
    days = moves.shape[1]
    forecast = np.empty(days)
    for factor in range(len(moves)):
        row = moves[factor]
        overall, start = np.dot(row, row) / days, np.dot(row[:first_days], row[:first_days]) / min(first_days, days)
        slow = fast = start if start > 0 else overall
        for day in range(days):
            forecast[day] = (1 - fast_share) * slow + fast_share * fast
            square = row[day] * row[day]
            slow, fast = decay * slow + (1 - decay) * square, _FAST_DECAY * fast + (1 - _FAST_DECAY) * square
        today = (1 - fast_share) * slow + fast_share * fast
        lowest = max(_LOWEST_VARIANCE * min(overall, today), 1e-300)
        for day in range(days):
            row[day] *= np.sqrt(today / max(forecast[day], lowest))


def over_horizon(moves: FloatArray, absolute: BoolArray, days: int) -> FloatArray:
    """The overlapping moves over `days` days: compounded, or summed for absolute series."""
    if days == 1:
        return moves
    steps = np.where(absolute[:, None], moves, np.log1p(np.maximum(moves, -1 + 1e-16)))
    totals = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    spans = totals[:, days:] - totals[:, :-days]
    return np.expm1(spans, out=spans, where=~absolute[:, None])
