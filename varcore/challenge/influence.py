"""How much of each node's figures hangs on suspect moves: on each alone, and on all of a kind together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.catalog import ESTIMATORS
from varcore.challenge.figures import Basis, Figures, apart, tails
from varcore.market.estimators import ewma_weights
from varcore.market.moves import deviation
from varcore.market.suspects import Look, Suspects
from varcore.portfolio.sensitivities import Sensitivities

_TRIED_A_NODE = 6
_WORTH_TRYING = 0.2  # of the node's deviation
# The ratios by which VaR and AVaR must move. News is real, so it must make more of a figure than a fault must.
_STRETCH, _FAULT, _LARGE_NEWS, _NEWS = (1.12, 1.25), (1.18, 1.3), (1.24, 1.6), (1.5, 2.0)
_BEYOND_A_RANK = 1.17
_TOGETHER = 1.1  # for all stretches of a kind
_SURE = 8.0  # deviations from which a fault's look is no coincidence
_LARGE_MOVE, _LARGE_SURPRISE = 0.19, 10.0

# For pairs of node and suspect, and a historical method's moves: the change in VaR and AVaR without the suspect.
Revalue = Callable[[IntArray, IntArray, str], FloatArray]


@dataclass(frozen=True)
class Influence:
    """One figure of a node, and what it would be without some suspects."""

    node: int
    suspects: list[int]  # the weightiest first
    method: int
    measure: int
    without: float
    ratio: float


@dataclass(frozen=True)
class Books:
    """What is known of the nodes."""

    daily: FloatArray  # (n_nodes, n_days) one-day losses of the deltas
    gamma_variance: FloatArray  # (n_nodes,) of a day's loss
    losses: dict[str, FloatArray]  # (n_nodes, n_paths) by the moves of the run's historical methods
    exposures: Sensitivities  # netted, to the series that have suspects
    priced_at_spot: bool


def _faults(suspects: Suspects) -> BoolArray:
    """The jumps that look like something other than news. A split of less than two for one does not."""
    odd = np.isin(suspects.look, [Look.TICK, Look.CATCH_UP, Look.BREAK]) & (suspects.surprise > _SURE)
    return odd | ((suspects.look == Look.SPLIT) & ((suspects.size < -0.45) | (suspects.size > 0.8)))


def limits(suspects: Suspects) -> FloatArray:
    """(2, n) by measure and suspect."""
    large = (np.abs(suspects.size) > _LARGE_MOVE) | (suspects.surprise > _LARGE_SURPRISE) | (suspects.look == Look.TICK)
    tier = np.select([suspects.look == Look.STILL, suspects.surprise == 0, _faults(suspects), large], [3, 0, 1, 2], 3)
    return np.array([_STRETCH, _FAULT, _LARGE_NEWS, _NEWS]).T[:, tier]


def gauge(basis: Basis, daily: FloatArray, gamma_variance: FloatArray, figures: Figures) -> FloatArray:
    """A size of each row of one-day losses, to which the method's figure is about in proportion."""
    if basis.moves == "past":
        return np.sqrt((tails(daily, figures.level)[0] / 2.5) ** 2 + gamma_variance)
    return np.sqrt(daily**2 @ basis.weights(daily.shape[1], figures.decay) + gamma_variance)


class Weighing:
    def __init__(self, figures: Figures, books: Books, suspects: Suspects) -> None:
        self._figures, self._books, self._suspects, self._days = figures, books, suspects, books.daily.shape[1]
        # Every pair of a node and a suspect in a series that it holds.
        order, held = np.argsort(suspects.factor, kind="stable"), books.exposures
        low, high = (np.searchsorted(suspects.factor[order], held.first, side) for side in ("left", "right"))
        entry = np.repeat(np.arange(len(held)), high - low)
        self._suspect = order[np.arange(len(entry)) + np.repeat(high - np.cumsum(high - low), high - low)]
        self._node, self._delta, self._gamma = held.owner[entry], held.delta[entry], held.gamma[entry]

    @cached_property
    def _sizes(self) -> FloatArray:
        """Each pair's rough stake, over the node's deviation."""
        suspects, books, figures = self._suspects, self._books, self._figures
        squares, owner = suspects.change**2, suspects.owner
        today = ewma_weights(self._days, figures.decay)
        counted = today + 0.3 * ewma_weights(self._days, 0.7) + 4 / self._days
        reach = np.sqrt(np.bincount(owner, squares * counted[suspects.day], len(suspects)))
        reach *= np.where(suspects.look == Look.BREAK, 5, 1)  # the filter blows it up
        peak = np.zeros(len(suspects))
        np.maximum.at(peak, owner, np.abs(suspects.change))
        exposure = np.abs(self._delta) + np.abs(self._gamma) * peak[self._suspect] / 2
        for losses in books.losses.values():  # a far option shows in no greek
            worst, skipped = losses.argmax(axis=1)[self._node], self._days - losses.shape[1]
            hit = (suspects.first[self._suspect] <= worst + skipped) & (worst <= suspects.last[self._suspect])
            hit &= (self._gamma != 0) & (suspects.surprise[self._suspect] > 0)
            exposure[hit] = np.maximum(exposure, losses.max(axis=1)[self._node] / (peak[self._suspect] + 1e-300))[hit]
        calm = np.minimum(np.sqrt(books.daily**2 @ today), deviation(books.daily))
        return exposure * reach[self._suspect] / (calm + figures.floor)[self._node]

    def tainted(self, losses: FloatArray) -> BoolArray:
        """The nodes whose worst loss over these last horizons is a large jump that they hold, and so no yardstick."""
        suspects, horizon = self._suspects, self._figures.horizon
        last = self._days - losses.shape[1] + losses.argmax(axis=1)[self._node]
        inside = (suspects.first[self._suspect] <= last) & (suspects.last[self._suspect] > last - horizon)
        large = (suspects.surprise > 0) & (limits(suspects)[0] < _NEWS[0])
        return np.isin(np.arange(len(losses)), self._node[inside & large[self._suspect]])

    def singly(self, moves_of: Callable[[IntArray], FloatArray], revalue: Revalue) -> list[Influence]:
        """`moves_of` gives the moves of each suspect's series."""
        # Series that are shifted alike still fit each other, so they are only weighed together.
        pairs = np.flatnonzero((self._sizes > _WORTH_TRYING) & (self._suspects.look[self._suspect] != Look.SHIFT))
        pairs = pairs[np.lexsort((-self._sizes[pairs], self._node[pairs]))]
        pairs = pairs[np.arange(len(pairs)) - np.searchsorted(self._node[pairs], self._node[pairs]) < _TRIED_A_NODE]
        if not len(pairs):
            return []
        figures, node, suspect = self._figures, self._node[pairs], self._suspect[pairs]
        scaled: dict[str, FloatArray] = {}
        without = np.empty((2, len(pairs), len(figures.bases)))
        for method, basis in enumerate(figures.bases):
            if basis.moves not in scaled and basis.is_historical:
                scaled[basis.moves] = revalue(node, suspect, basis.moves)
            elif basis.moves not in scaled:
                scaled[basis.moves] = self._deviation_ratios(basis, pairs, moves_of(suspect))
            values, change = figures.values[:, node, method], scaled[basis.moves]
            without[:, :, method] = values + change if basis.is_historical else values * change
        ratios = apart(figures.values[:, node], without, figures.floor)
        far = ratios > limits(self._suspects)[:, suspect, None]
        # Any bad day moves a historical VaR by one rank, which in a thin tail is far. That alone makes no figure.
        by_rank = np.array([basis.is_historical for basis in figures.bases]) & (ratios[1] < _BEYOND_A_RANK)
        far[0] &= ~(by_rank & (self._suspects.surprise[suspect] > 0)[:, None])
        found = []
        for at in np.flatnonzero(far.any(axis=(0, 2))).tolist():
            largest = (ratios[:, at] * far[:, at]).max(axis=1)
            measure = int(largest[1] > 1.5 * largest[0])  # VaR, unless AVaR moves much more
            method = int(ratios[measure, at].argmax())
            figure = float(without[measure, at, method]), float(ratios[measure, at, method])
            found.append(Influence(int(node[at]), [int(suspect[at])], method, measure, *figure))
        return found

    def _deviation_ratios(self, basis: Basis, pairs: IntArray, moves: FloatArray) -> FloatArray:
        """The node's deviation under a method's covariance without each suspect, over that with it."""
        books, suspects, node, suspect = self._books, self._suspects, self._node[pairs], self._suspect[pairs]
        delta, gamma, mended = self._delta[pairs], self._gamma[pairs], moves + suspects.rows(suspect, self._days)
        rest = books.daily[node] + delta[:, None] * moves
        weights = basis.weights(self._days, self._figures.decay)
        # Estimators with private noise take their correlations from the whole window.
        whole = basis.moves in ESTIMATORS and ESTIMATORS[basis.moves].has_private_noise
        related = ewma_weights(self._days, 1.0) if whole else weights
        if basis.moves == "given":  # only a wrong last price matters, since positions are valued at it
            spot = (suspects.first[suspect] == self._days - 1) & (suspects.surprise[suspect] > 0) & books.priced_at_spot
            moves, mended = mended, mended / np.maximum(1 + spot * suspects.size[suspect], 1e-6)[:, None]

        def variance(series: FloatArray) -> FloatArray:
            own, others = series**2 @ weights, rest**2 @ weights
            correlation = (series * rest) @ related / np.sqrt((series**2 @ related) * (rest**2 @ related) + 1e-300)
            linear = others + delta**2 * own - 2 * delta * correlation * np.sqrt(own * others)
            return np.maximum(linear, 0) + gamma**2 * own**2 / 2

        others = np.maximum(books.gamma_variance[node] - gamma**2 * (moves**2 @ weights) ** 2 / 2, 0)
        return np.sqrt((variance(mended) + others + 1e-300) / (variance(moves) + others + 1e-300))

    def jointly(self, named: list[Influence]) -> Iterator[Influence]:
        """What the other suspects of each kind do together, once those that are `named` are mended.

        This finds many small faults, and those that a larger one hides.
        """
        suspects, count = self._suspects, len(self._suspects)
        known = np.isin(self._node * count + self._suspect, [one.node * count + one.suspects[0] for one in named])
        base = self._books.daily + self._changes(known)
        shift = suspects.look == Look.SHIFT
        # Each kind, and the parts of it that are tried: early and late series may be two sides of one fault.
        kinds = [
            (_FAULT[0], [_faults(suspects)]),
            (_TOGETHER, [np.isin(suspects.look, [Look.FROZEN, Look.UNQUOTED])]),
            (_STRETCH[1], [suspects.look == Look.GAPS]),
            (_TOGETHER, [suspects.look == Look.FILLED]),
            (_TOGETHER, [shift & (suspects.size > 0), shift & (suspects.size < 0), shift]),
        ]
        for limit, parts in kinds:
            strongest: dict[int, Influence] = {}
            for one in (one for part in parts for one in self._together(base, part[self._suspect] & ~known, limit)):
                strongest[one.node] = max(strongest.get(one.node, one), one, key=lambda found: round(found.ratio, 6))
            yield from strongest.values()

    def _together(self, base: FloatArray, pairs: BoolArray, limit: float) -> Iterator[Influence]:
        figures, books, nodes = self._figures, self._books, np.unique(self._node[pairs])
        methods = [at for at, basis in enumerate(figures.bases) if basis.moves != "given"]
        if not len(nodes) or not methods:
            return
        now, before, after = (
            np.array([gauge(figures.bases[at], rows[nodes], books.gamma_variance[nodes], figures) for at in methods])
            for rows in (books.daily, base, base + self._changes(pairs))
        )
        ratios = apart(before, after, figures.floor)
        for at in np.flatnonzero(ratios.max(axis=0) > limit).tolist():
            best, own = int(ratios[:, at].argmax()), np.flatnonzero(pairs & (self._node == nodes[at]))
            members = self._suspect[own[np.argsort(-self._sizes[own])]].tolist()
            without = figures.values[0, nodes[at], methods[best]] * after[best, at] / (now[best, at] + 1e-300)
            yield Influence(int(nodes[at]), members, methods[best], 0, float(without), float(ratios[best, at]))

    def _changes(self, pairs: BoolArray) -> FloatArray:
        """Of each node's one-day losses, without the suspects of these pairs."""
        if not pairs.any():
            return np.zeros_like(self._books.daily)
        from scipy.sparse import csr_array

        suspects, nodes = self._suspects, len(self._books.daily)
        held = csr_array((-self._delta[pairs], (self._node[pairs], self._suspect[pairs])), (nodes, len(suspects)))
        changes = csr_array(
            (suspects.change, suspects.day, np.r_[0, np.cumsum(suspects.counts)]), (len(suspects), self._days)
        )
        return np.asarray((held @ changes).toarray())
