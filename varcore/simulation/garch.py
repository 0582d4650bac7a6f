"""A node's own volatility, day by day and along each past path, and the moves that follow from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.compiling import compiled, plain

# The weights in a day's variance, which add up to one if a loss is as likely as a gain. docs/backtests.md says how
# they were chosen.
_WINDOW, _LAST = 0.015, 0.875
_AFTER_A_GAIN, _AFTER_A_LOSS, _GROSS = 0.03, 0.11, 0.04
# The most of a node's moves that follows each series' own volatility, and how fast that grows with its options.
_MOST_BY_SERIES, _BY_SERIES_A_BEND = 0.5, 4.0
_LEAST_SQUARE = 1e-200
_vectorised = compiled("contract", "nnan", "nsz", "ninf")


@dataclass(frozen=True)
class History:
    """What some nodes' slopes lose on each day of the window. It adds up over factors."""

    rows: IntArray  # of the tree, sorted
    loss: FloatArray  # (n_nodes, n_days)
    gross: FloatArray  # the same, with each factor's part taken without its sign
    bend: FloatArray  # (n_nodes,) the mean of that gross, of only what does not turn with the sign of a move

    @classmethod
    def merged(cls, parts: Iterable[Self], rows: IntArray, days: int) -> Self:
        """Of only these rows."""
        (loss, gross), bend = np.zeros((2, len(rows), days)), np.zeros(len(rows))
        for part in parts:
            _, ours, theirs = np.intersect1d(rows, part.rows, assume_unique=True, return_indices=True)
            for total, values in ((loss, part.loss), (gross, part.gross), (bend, part.bend)):
                total[ours] += values[theirs]
        return cls(rows, loss, gross, bend)

    def volatilities(self) -> "Volatilities":
        """An option gains on one side only, so its history misses half of what its underlying does."""
        size = self.gross.mean(axis=1)
        share = np.divide(_BY_SERIES_A_BEND * self.bend, size, out=np.zeros(len(size)), where=size > 0)
        return Volatilities(_variances(plain(self.loss), plain(self.gross)), np.minimum(share, _MOST_BY_SERIES))


@dataclass(frozen=True)
class Volatilities:
    variances: FloatArray  # (n_nodes, n_days + 1) forecasts for each day and for tomorrow, over the window's variance
    by_series: FloatArray  # (n_nodes,) the share of each one's moves that follows the series' own volatilities


class ScaledMoves:
    """Some series' `daily` moves over the horizon. Days compound, or add up for `absolute` series."""

    def __init__(self, daily: FloatArray, absolute: BoolArray, volatilities: Volatilities, horizon: int) -> None:
        self._past, self._volatilities = (plain(daily), absolute.copy(), horizon), volatilities
        self._alone = np.empty((0, 0))
        if volatilities.by_series.any():  # a series has the volatility of a book that is long of it alone
            each, variances = np.arange(len(daily)), _variances(plain(-daily), plain(daily))
            self._alone = _moves(*self._past, variances, each, each, np.zeros(len(daily)), self._alone)

    def of(self, row: IntArray, node: IntArray) -> FloatArray:
        """(n_pairs, n_paths) each row at the volatility of its node. It is quickest with a node's pairs together."""
        pairs, own = (row.astype(np.int64), node.astype(np.int64)), self._volatilities
        return np.asarray(_moves(*self._past, own.variances, *pairs, own.by_series, self._alone))


@compiled()
def _variances(loss: FloatArray, gross: FloatArray) -> FloatArray:
    """Squares count over their mean. A perfect hedge has none of its own, and takes the gross ones."""
    nodes, days = loss.shape
    found = np.ones((nodes, days + 1))
    for node in range(nodes):
        whole, variance = gross[node], found[node]
        net = loss[node] if np.dot(loss[node], loss[node]) > _LEAST_SQUARE else whole
        if np.dot(whole, whole) > _LEAST_SQUARE:
            own_unit, gross_unit = days / np.dot(net, net), _GROSS * days / np.dot(whole, whole)
            for day in range(days):
                weight = _AFTER_A_LOSS if loss[node, day] > 0 else _AFTER_A_GAIN
                news = weight * own_unit * net[day] ** 2 + gross_unit * whole[day] ** 2
                variance[day + 1] = _WINDOW + news + _LAST * variance[day]
    return found


@_vectorised
def _fill_scales(variance: FloatArray, scales: FloatArray) -> None:
    """(n_steps, n_paths) the volatility on each step of a path that starts today, over that of its day in the past.

    Both follow one recursion on the same surprises, and every term of that but the window's is in proportion to the
    last variance. So their ratio nears one by the window's share of each past variance.
    """
    paths = scales.shape[1]
    ratio, shares = variance[-1] / variance[:paths], _WINDOW / variance
    for step in range(len(scales)):
        scale, share = scales[step], shares[step + 1 : step + 1 + paths]
        for path in range(paths):
            scale[path] = np.sqrt(ratio[path])
            ratio[path] += (1 - ratio[path]) * share[path]


@_vectorised
def _add_up(days: FloatArray, scales: FloatArray, move: FloatArray) -> None:
    move[:] = 0
    for step in range(len(scales)):
        own, scale = days[step:], scales[step]
        for path in range(len(move)):
            move[path] += scale[path] * own[path]


@_vectorised
def _compound(days: FloatArray, scales: FloatArray, move: FloatArray) -> None:
    """No price falls below zero. Two steps at a time halve the writing."""
    steps = len(scales)
    for path in range(len(move)):
        move[path] = max(1 + scales[0, path] * days[path], 0.0) if steps % 2 else 1.0
    for step in range(steps % 2, steps, 2):
        first, second, scale, following = days[step:], days[step + 1 :], scales[step], scales[step + 1]
        for path in range(len(move)):
            move[path] *= max(1 + scale[path] * first[path], 0.0) * max(1 + following[path] * second[path], 0.0)
    for path in range(len(move)):
        move[path] -= 1


@_vectorised
def _moves(
    daily: FloatArray,
    absolute: BoolArray,
    horizon: int,
    variances: FloatArray,
    row: IntArray,
    node: IntArray,
    by_series: FloatArray,
    alone: FloatArray,
) -> FloatArray:
    paths = daily.shape[1] - horizon + 1
    found, scales = np.empty((len(row), paths)), np.empty((horizon, paths))
    for pair in range(len(row)):
        if pair == 0 or node[pair] != node[pair - 1]:
            _fill_scales(variances[node[pair]], scales)
        move, days = found[pair], daily[row[pair]]
        if absolute[row[pair]] or horizon == 1:
            _add_up(days, scales, move)
        else:
            _compound(days, scales, move)
        if by_series[node[pair]] > 0:
            share, other = by_series[node[pair]], alone[row[pair]]
            for path in range(paths):
                move[path] += share * (other[path] - move[path])
    return found
