"""What holdings gain for a unit of each factor's move, taken over moves as large as those of the tail.

A node's volatility cannot be read from its fully revalued losses: those of a straddle grow with the square of the
moves, and those of a far put are none until it is too late. Slopes give a history that is in proportion to the moves.

They are kept as `Sensitivities` on single factors, and net as those do. A move R gains `delta`·R + `gamma`·|R|.
"""

from collections.abc import Iterator

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.compiling import compiled, plain
from varcore.instruments.derivative import Derivative
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon, Positions
from varcore.market.estimators import ewma_weights
from varcore.market.moves import deviation
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.simulation.garch import History
from varcore.simulation.revaluation import Revaluation
from varcore.simulation.scenarios import Past

# The chords' lengths in deviations, and their shares in a slope. The long one finds options that the other misses.
_LENGTHS, _SHARES = np.array([2.5, 10.0]), np.array([0.9, 0.1])
_LONGEST_RELATIVE, _SHORTEST = 0.9, 1e-12
_DECAY = 0.94
_FACTORS_AT_ONCE = 512


def reach_of(daily: FloatArray, horizon: int) -> FloatArray:
    """The mean length of each row's chords, by the larger of its volatilities of today and of the window."""
    today = np.sqrt(daily**2 @ ewma_weights(daily.shape[1], _DECAY))
    return np.maximum(today, deviation(daily)) * np.sqrt(horizon) * (_LENGTHS @ _SHARES)


def slopes_of(holdings: Holdings, past: Past, horizon: Horizon) -> Ledger:
    """Of every node of the books' tree. A position that is no derivative has its deltas for slopes."""
    live = holdings.live()
    entries = live.given.take(live.given.is_risky)
    factors = np.unique(np.concatenate([entries.first, entries.second, *(one.held() for one in live.derivatives)]))
    reach = np.zeros(factors.max(initial=0) + 1)
    for start in range(0, len(factors), _FACTORS_AT_ONCE):
        some = factors[start : start + _FACTORS_AT_ONCE]
        reach[some] = reach_of(past.daily(some), horizon.days)
    parts = [*_of_quadratic(entries, reach)]
    for own in (table.sensitivities() for table in live.tables if not isinstance(table, Derivative)):
        parts.append(_slopes(own.owner, own.first, own.delta, np.zeros(len(own))).take(own.delta != 0))
    parts += [part for table in live.derivatives for part in _of_chords(table, reach, past, horizon)]
    return Ledger(holdings.books, Sensitivities.joined(parts)).rolled_up()


def _slopes(owner: IntArray, factor: IntArray, odd: FloatArray, even: FloatArray) -> Sensitivities:
    return Sensitivities(owner, factor, factor, odd, even, np.zeros(len(owner)))


def _of_quadratic(entries: Sensitivities, reach: FloatArray) -> Iterator[Sensitivities]:
    """A product of two moves is shared between them, each with the other at its reach."""
    halves = entries.weighted_gamma / 2
    yield _slopes(entries.owner, entries.first, entries.delta, halves * reach[entries.second])
    yield _slopes(entries.owner, entries.second, 0 * halves, halves * reach[entries.first]).take(halves != 0)


def _of_chords(table: Positions, reach: FloatArray, past: Past, horizon: Horizon) -> Iterator[Sensitivities]:
    """By full revaluation, with one factor of each position moved at a time."""
    roles = {role: factor.astype(np.int64) for role, factor in table.factors.items() if factor.max() >= 0}
    shape = len(roles), 2, len(_LENGTHS)

    def lengths(factors: IntArray) -> FloatArray:
        longest = np.where(past.factors.absolute[factors], np.inf, _LONGEST_RELATIVE)[:, None]
        return np.clip(np.outer(reach[factors], _LENGTHS / (_LENGTHS @ _SHARES)), _SHORTEST, longest)

    def scenarios(stand_ins: IntArray) -> FloatArray:
        """Up and down in each role. On the last path nothing moves."""
        moves, (factors, role) = np.zeros((len(stand_ins), *shape)), np.divmod(stand_ins, len(roles))
        moves[np.arange(len(stand_ins)), role] = lengths(factors)[:, None] * np.c_[[1, -1]]
        return np.c_[moves.reshape(len(moves), -1), np.zeros(len(moves))]

    apart = {role: np.where(own < 0, -1, own * len(roles) + at) for at, (role, own) in enumerate(roles.items())}
    losses = np.zeros((len(table), np.prod(shape) + 1))
    alone = Holdings([], [table.changed(book=np.arange(len(table)), **apart)])
    Revaluation.of(alone, horizon).add_losses(scenarios, losses)
    gains = (losses[:, -1:] - losses[:, :-1]).reshape(len(table), *shape)
    for at, factor in enumerate(roles.values()):
        up, down = ((gains[:, at] / lengths(np.maximum(factor, 0))[:, None]) @ _SHARES).T
        yield _slopes(table.book, factor, (up - down) / 2, (up + down) / 2).take(factor >= 0)


def gains_of(odd: FloatArray, even: FloatArray, moves: FloatArray) -> FloatArray:
    """(n, n_days) of slopes, each on its own row of moves."""
    return odd[:, None] * moves + even[:, None] * np.abs(moves)


def history_of(slopes: Sensitivities, past: Past, rows: IntArray) -> History:
    """Of the nodes that have these `rows`. The `slopes` must be all that they have on each of their factors."""
    netted, (loss, gross) = slopes.netted(), np.zeros((2, len(rows), past.days))
    netted, bend = netted.take(np.argsort(netted.first, kind="stable")), np.zeros(len(rows))
    factors, place = np.unique(netted.first, return_inverse=True)
    for start in range(0, len(factors), _FACTORS_AT_ONCE):
        own = slice(*np.searchsorted(place, [start, start + _FACTORS_AT_ONCE]))
        daily = plain(past.daily(factors[start : start + _FACTORS_AT_ONCE]))
        indices = np.array([netted.owner[own], place[own] - start], np.int64)
        _add_history(indices, np.array([netted.delta[own], netted.gamma[own]]), daily, loss, gross)
        bend += np.bincount(indices[0], np.abs(netted.gamma[own]) * np.abs(daily).mean(axis=1)[indices[1]], len(rows))
    return History(rows, loss, gross, bend)


@compiled("contract")
def _add_history(indices: IntArray, slopes: FloatArray, daily: FloatArray, loss: FloatArray, gross: FloatArray) -> None:
    for entry in range(indices.shape[1]):
        net, whole, moves = loss[indices[0, entry]], gross[indices[0, entry]], daily[indices[1, entry]]
        odd, even = slopes[0, entry], slopes[1, entry]
        for day in range(len(moves)):
            gain = odd * moves[day] + even * abs(moves[day])
            net[day] -= gain
            whole[day] += abs(gain)
