"""A node's own volatility, day by day and along each past path, and the moves that follow from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.compiling import compiled

# The weights in a day's variance, which add up to one if a loss is as likely as a gain. docs/backtests.md says how
# they were chosen.
_WINDOW, _LAST = 0.015, 0.875
_AFTER_A_GAIN, _AFTER_A_LOSS, _GROSS = 0.03, 0.11, 0.04


@dataclass(frozen=True)
class History:
    """What some nodes' slopes lose on each day of the window. It adds up over factors."""

    rows: IntArray  # of the tree, sorted
    loss: FloatArray  # (n_nodes, n_days)
    gross: FloatArray  # the same, with each factor's part taken without its sign

    @classmethod
    def merged(cls, parts: Iterable[Self], rows: IntArray, days: int) -> Self:
        """Of only these rows."""
        loss, gross = np.zeros((2, len(rows), days))
        for part in parts:
            _, ours, theirs = np.intersect1d(rows, part.rows, assume_unique=True, return_indices=True)
            loss[ours] += part.loss[theirs]
            gross[ours] += part.gross[theirs]
        return cls(rows, loss, gross)

    def variances(self) -> FloatArray:
        """(n_nodes, n_days + 1) forecasts for each day and then for tomorrow, over the window's variance."""
        gross = _relative_squares(self.gross, np.ones_like(self.gross))
        own = _relative_squares(self.loss, gross)
        return _forecasts(_WINDOW + np.where(self.loss > 0, _AFTER_A_LOSS, _AFTER_A_GAIN) * own + _GROSS * gross)


def _relative_squares(values: FloatArray, otherwise: FloatArray) -> FloatArray:
    """Over the mean of their row. A row of zeros says nothing of volatility, and is taken from `otherwise`."""
    peak = np.abs(values).max(axis=1, keepdims=True)
    squares = np.divide(values, peak, out=np.sqrt(otherwise), where=peak > 0) ** 2
    return squares / squares.mean(axis=1, keepdims=True)


@compiled()
def _forecasts(news: FloatArray) -> FloatArray:
    found = np.ones((news.shape[0], news.shape[1] + 1))
    for node in range(news.shape[0]):
        for day in range(news.shape[1]):
            found[node, day + 1] = news[node, day] + _LAST * found[node, day]
    return found


def scaled_moves(
    daily: FloatArray, absolute: BoolArray, variances: FloatArray, row: IntArray, node: IntArray, horizon: int
) -> FloatArray:
    """(n_pairs, n_paths) over the horizon: each `row` of the `daily` moves, at the volatility of its `node`.

    Days compound, or add up for `absolute` rows. It is quickest with each node's pairs together.
    """
    daily, variances = (np.require(values, np.float64, ["C", "W"]) for values in (daily, variances))
    return np.asarray(_moves(daily, absolute.copy(), variances, row.astype(np.int64), node.astype(np.int64), horizon))


@compiled("contract")
def _fill_scales(variance: FloatArray, scales: FloatArray) -> None:
    """(n_steps, n_paths) the volatility on each step of a path that starts today, over that of its day in the past.

    Both follow one recursion on the same surprises, and every term of that but the window's is in proportion to the
    last variance. So their ratio nears one by the window's share of each past variance.
    """
    paths = scales.shape[1]
    ratio = variance[-1] / variance[:paths]
    for step in range(len(scales)):
        scale, following = scales[step], variance[step + 1 : step + 1 + paths]
        for path in range(paths):
            scale[path] = np.sqrt(ratio[path])
            ratio[path] += (1 - ratio[path]) * _WINDOW / following[path]


@compiled("contract", "nnan", "nsz", "ninf")
def _moves(
    daily: FloatArray, absolute: BoolArray, variances: FloatArray, row: IntArray, node: IntArray, horizon: int
) -> FloatArray:
    paths = daily.shape[1] - horizon + 1
    found, scales = np.empty((len(row), paths)), np.empty((horizon, paths))
    for pair in range(len(row)):
        if pair == 0 or node[pair] != node[pair - 1]:
            _fill_scales(variances[node[pair]], scales)
        move, days, scale = found[pair], daily[row[pair]], scales[0]
        for path in range(paths):
            move[path] = scale[path] * days[path]
        for step in range(1, horizon):
            days, scale = daily[row[pair], step:], scales[step]
            if absolute[row[pair]]:
                for path in range(paths):
                    move[path] += scale[path] * days[path]
            else:
                for path in range(paths):
                    so_far = max(move[path], -1.0)
                    move[path] = so_far + (1 + so_far) * max(scale[path] * days[path], -1.0)
    return found
