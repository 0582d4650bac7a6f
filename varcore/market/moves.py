"""Daily moves from prices that have gaps."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray, true_counts

LONGEST_BRIDGE = 10  # days without a price that still count as a holiday or a halt
SHORTEST_FREEZE = 10  # unchanged closes in a row that are no longer just prices
PEGGED = 0.003  # a daily deviation below which a series may stand still, like a pegged currency
_BEFORE_A_FREEZE = 60  # days that show how often a series stands still


@dataclass(frozen=True)
class History:
    """What the window holds for each factor."""

    moves: FloatArray  # (n_factors, n_days), oldest first; NaN where there is no history
    spot: FloatArray  # the last price; NaN if there is none
    bridged: IntArray  # days on which the last price was carried over a short gap
    age: IntArray  # days since the last price
    thawed: IntArray  # days of frozen prices that were taken for missing


def history(
    prices: FloatArray, absolute: BoolArray, days: int, lengths: IntArray | None = None, pegs: BoolArray | bool = False
) -> History:
    """The last `days` moves of `prices` (n_factors, more than `days` dates; NaN for no price).

    Over a short gap the price stands still, and the whole move falls on the day that it is quoted again. The
    days of a longer gap are missing, like those before the first price and after the last, and the move across
    it is scaled to one day. So is a move whose `lengths` is above one. A frozen price that catches up is a long
    gap, unless the series is absolute or one of the `pegs`.
    """
    moves = _moves(prices[:, -days - 1 :], absolute)
    spot, bridged, age = prices[:, -1].copy(), np.zeros(len(prices), int), np.zeros(len(prices), int)
    gappy = np.flatnonzero(np.isnan(moves).any(axis=1))
    if len(gappy):
        quoted, dates = ~np.isnan(prices[gappy]), prices.shape[1]
        before = np.maximum.accumulate(np.where(quoted, np.arange(dates), -1), axis=1)
        after = np.minimum.accumulate(np.where(quoted, np.arange(dates), dates)[:, ::-1], axis=1)[:, ::-1]
        last = np.take_along_axis(prices[gappy], np.maximum(before, 0), axis=1)
        span = (after[:, 1:] - before[:, :-1])[:, -days:]  # days between the two prices around each move
        known = ((before[:, :-1] >= 0) & (after[:, 1:] < dates))[:, -days:]
        short, quoted = span <= LONGEST_BRIDGE + 1, quoted[:, -days:]
        crossing = _moves(last[:, -days - 1 :], absolute[gappy]) / np.sqrt(np.where(short, 1, span))
        moves[gappy] = np.where(known & (short | quoted), crossing, np.nan)
        spot[gappy], age[gappy] = last[:, -1], dates - 1 - before[:, -1]
        bridged[gappy] = (known & short & ~quoted).sum(axis=1)
    if lengths is not None and lengths.max(initial=1) > 1:
        moves /= np.sqrt(lengths)
    thawed = np.zeros(len(prices), int)
    for row, first, end in freezes(moves, prices[:, -days:]):
        if not (absolute | pegs)[row] and _catches_up(moves[row], first, end):
            moves[row, first:end], moves[row, end] = np.nan, moves[row, end] / np.sqrt(end - first + 1)
            thawed[row] += end - first
    return History(moves, spot, bridged, age, thawed)


def freezes(moves: FloatArray, prices: FloatArray | None = None) -> list[tuple[int, int, int]]:
    """The row, first day and end of each run without a move that is too long to be chance for its series.

    With `prices`, days that have none do not count.
    """
    flat = moves == 0
    rows = np.flatnonzero(true_counts(flat) >= SHORTEST_FREEZE)
    places, edges = np.nonzero(np.diff(flat[rows], prepend=False, append=False))
    runs = np.column_stack([rows[places[::2]], edges[::2], edges[1::2]])
    found = []
    for row, first, end in runs[runs[:, 2] - runs[:, 1] >= SHORTEST_FREEZE].tolist():
        around = np.concatenate([moves[row, end:][::-1], moves[row, :first]])
        around = around[~np.isnan(around)][-_BEFORE_A_FREEZE:]
        still, count = around == 0, end - first if prices is None else int((~np.isnan(prices[row, first:end])).sum())
        # Days within an earlier freeze say nothing of how coarse its ticks are.
        frozen = np.convolve(
            np.convolve(np.r_[still, False], np.ones(SHORTEST_FREEZE)) == SHORTEST_FREEZE, np.ones(SHORTEST_FREEZE)
        )
        free = still[frozen[SHORTEST_FREEZE - 1 :][: len(still)] == 0]
        chance = (free.sum() + 1) / (len(free) + 5)
        if count >= SHORTEST_FREEZE and chance < 0.5 and chance**count < 1e-6:
            found.append((row, first, end))
    return found


def _catches_up(moves: FloatArray, first: int, end: int) -> bool:
    """Whether a freeze ends in a jump that its length explains. A larger one may be news, and is never damped."""
    if end == len(moves):
        return False
    usual = float(deviation(np.nan_to_num(np.delete(moves, end))[None])[0])
    return usual > PEGGED and 2 * usual < abs(moves[end]) < 4 * usual * np.sqrt(end - first + 1)


def deviation(moves: FloatArray) -> FloatArray:
    """Each row's usual move on the days that it moves: a standard deviation that a few wild days cannot raise."""
    sizes = np.abs(moves)
    count = np.maximum(true_counts(sizes != 0), 1)
    usual = sizes.sum(axis=1) / count
    rows = np.flatnonzero(sizes.max(axis=1, initial=0) > 6 * usual)
    while len(rows):
        before = usual[rows]
        usual[rows] = np.minimum(sizes[rows], 6 * before[:, None]).sum(axis=1) / count[rows]
        rows = rows[usual[rows] < 0.95 * before]
    return np.sqrt(np.pi / 2) * usual


def carried(values: FloatArray) -> FloatArray:
    """Each NaN replaced by the last value before it in its row, if there is one."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1)
    return np.take_along_axis(values, latest, axis=1)


def faulty_prices(prices: FloatArray, absolute: BoolArray) -> BoolArray:
    """Those that are no number, which readers mark as infinite, or that have no return."""
    return np.isinf(prices) | ((prices <= 0) & ~absolute)


def move_between(before: FloatArray, after: FloatArray, absolute: BoolArray) -> FloatArray:
    return (after - before) / np.where(absolute, 1, before)


def _moves(prices: FloatArray, absolute: BoolArray) -> FloatArray:
    moves = np.diff(prices, axis=1)
    np.divide(moves, prices[:, :-1], out=moves, where=~absolute[:, None])
    return moves
