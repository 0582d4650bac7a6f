"""Daily moves from prices that have gaps."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray

LONGEST_BRIDGE = 10  # days without a price that still count as a holiday or a halt


@dataclass(frozen=True)
class History:
    """What the window holds for each factor."""

    moves: FloatArray  # (n_factors, n_days), oldest first; NaN where there is no history
    spot: FloatArray  # the last price; NaN if there is none
    bridged: IntArray  # days on which the last price was carried over a short gap
    age: IntArray  # days since the last price


def history(prices: FloatArray, absolute: BoolArray, days: int) -> History:
    """The last `days` moves of `prices` (n_factors, more than `days` dates; NaN for no price).

    Over a short gap the price stands still, and the whole move falls on the day that it is quoted again. The
    days of a longer gap are missing, like those before the first price and after the last, and the move across
    it is scaled to one day.
    """
    moves = _moves(prices[:, -days - 1 :], absolute)
    spot, bridged, age = prices[:, -1].copy(), np.zeros(len(prices), int), np.zeros(len(prices), int)
    gappy = np.flatnonzero(np.isnan(moves).any(axis=1))
    if len(gappy):
        quoted, dates = ~np.isnan(prices[gappy]), prices.shape[1]
        before = np.maximum.accumulate(np.where(quoted, np.arange(dates), -1), axis=1)
        after = np.minimum.accumulate(np.where(quoted, np.arange(dates), dates)[:, ::-1], axis=1)[:, ::-1]
        carried = np.take_along_axis(prices[gappy], np.maximum(before, 0), axis=1)
        span = (after[:, 1:] - before[:, :-1])[:, -days:]  # days between the two prices around each move
        known = ((before[:, :-1] >= 0) & (after[:, 1:] < dates))[:, -days:]
        short, quoted = span <= LONGEST_BRIDGE + 1, quoted[:, -days:]
        crossing = _moves(carried[:, -days - 1 :], absolute[gappy]) / np.sqrt(np.where(short, 1, span))
        moves[gappy] = np.where(known & (short | quoted), crossing, np.nan)
        spot[gappy], age[gappy] = carried[:, -1], dates - 1 - before[:, -1]
        bridged[gappy] = (known & short & ~quoted).sum(axis=1)
    return History(moves, spot, bridged, age)


def _moves(prices: FloatArray, absolute: BoolArray) -> FloatArray:
    moves = np.diff(prices, axis=1)
    np.divide(moves, prices[:, :-1], out=moves, where=~absolute[:, None])
    return moves
