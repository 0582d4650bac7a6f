"""Volatilities implied by option prices, and the rate and dividend implied by calls and puts."""

from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.option import Option

_WIDEST_SPREAD = 12.0  # volatility × √time, at which a Black-Scholes price is within 2e-9 of its upper bound


@dataclass(frozen=True)
class Implied:
    """Volatilities, NaN where the price lies outside the range from `lowest` to `highest`."""

    volatility: FloatArray
    lowest: FloatArray
    highest: FloatArray


def implied_volatility(options: Option, price: FloatArray) -> Implied:
    """Newton's method on the logarithm of the time value, which is well scaled far from the money.

    A step that leaves the bracket is replaced by bisection. A price at its lower bound gives zero.
    """

    def valued(rows: IntArray, volatility: FloatArray) -> tuple[FloatArray, FloatArray]:
        greeks = replace(options.take(rows), volatility=volatility).greeks()
        return greeks.value, greeks.vega

    rows, size = np.arange(len(options)), np.abs(options.spot) + np.abs(options.strike)
    # A normal model has no upper bound; this volatility gives more than any price that is asked about.
    widest = np.where(
        options.absolute, 10 * (size + np.abs(price)) * np.exp(np.abs(options.rate) * options.time_to_expiry), 1.0
    )
    low, high = np.zeros(len(rows)), _WIDEST_SPREAD * widest / np.sqrt(options.time_to_expiry)
    lowest, highest = valued(rows, low)[0], valued(rows, high)[0]
    target, rounding = price - lowest, 4e-16 * size
    volatility = np.where((target >= -rounding) & (price < highest), high / 60, np.nan)
    volatility[(target <= rounding * (lowest > 0)) & ~np.isnan(volatility)] = 0
    rows = np.flatnonzero(volatility > 0)
    for _ in range(200):
        if not len(rows):
            break
        now = volatility[rows]
        value, vega = valued(rows, now)
        over = value > price[rows]
        low[rows], high[rows] = np.where(over, low[rows], now), np.where(over, now, high[rows])
        with np.errstate(all="ignore"):
            step = np.log((value - lowest[rows]) / target[rows]) * (value - lowest[rows]) / vega
        settled = (np.abs(step) <= 1e-11 * now) | (value == price[rows])
        inside = (now - step > low[rows]) & (now - step < high[rows])
        middle = np.where(high[rows] > 4 * now, np.sqrt(now * high[rows]), (low[rows] + high[rows]) / 2)
        volatility[rows] = np.where(inside, now - step, np.where(settled, now, middle))
        rows = rows[~settled & (high[rows] - low[rows] > 1e-14 * now)]
    return Implied(volatility, lowest, highest)


def implied_carry(
    spot: float, time: float, strikes: FloatArray, differences: FloatArray, dividend_yield: float
) -> tuple[float, float] | None:
    """The rate and dividend yield that fit call − put = S·exp(−qT) − K·exp(−rT) at these distinct strikes.

    One strike gives the rate for the dividend yield given, as in Date and Bustreo. More give both, by least squares
    on the strikes nearest the spot, whose quotes are the firmest. Returns None if the prices imply no positive
    discount factors.
    """
    nearest = np.argsort(np.abs(strikes - spot), kind="stable")[:40]
    if len(nearest) > 1:
        slope, asset = np.polyfit(strikes[nearest], differences[nearest], 1)
        discount = -slope
    else:
        asset = spot * np.exp(-dividend_yield * time)
        discount = (asset - differences[0]) / strikes[0]
    if not (discount > 0 and asset > 0):
        return None
    return float(-np.log(discount) / time), float(-np.log(asset / spot) / time)
