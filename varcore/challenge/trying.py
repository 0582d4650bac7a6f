"""One chunk's holdings, revalued for each of its nodes in full and by each approximation, on the same moves."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray, runs
from varcore.challenge.draws import TailDraws
from varcore.challenge.tried import Tried
from varcore.compiling import plain
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.laws.law import Law
from varcore.market.model import Model, Rows
from varcore.market.suspects import Suspects
from varcore.portfolio.books import nodes_of
from varcore.portfolio.sensitivities import Ledger
from varcore.portfolio.tree import Tree, add_to_parents
from varcore.portfolio.wings import Wing
from varcore.simulation.kernels import add_quadratic_losses
from varcore.simulation.revaluation import Revaluation
from varcore.simulation.scenarios import Past

_LEAD_IN = 100  # days that the filter needs before those that are revalued, to forget how it began


@dataclass(frozen=True)
class Hindsight:
    """The window, as the second opinion uses it."""

    past: Past  # at today's volatility
    spans: int  # the last so many past horizons are revalued
    revalued: bool  # by a method of the run, so that it need not be done again
    spot: Rows
    inverted: Rows
    suspects: Suspects
    dates: list[str]  # of its moves
    lengths: list[tuple[int, int]]  # the place and the trading days of each move of several

    def sees(self, factors: IntArray) -> BoolArray:
        """Which of these sorted factors have a history."""
        priced = factors[factors < self.past.factors.priced]
        return np.isin(factors, priced[~np.isnan(self.spot.take(priced))])


@dataclass(frozen=True)
class Drawing:
    method: str  # whose law it is
    law: Law
    model: Model
    paths: int

    @cached_property
    def draws(self) -> TailDraws:
        return TailDraws(self.law, self.model.drivers, self.paths)


@dataclass(frozen=True)
class TrialPlan:
    horizon: Horizon
    orders: list[int]  # the approximations that the run's methods make, as `Basis.order` numbers them
    hindsight: Hindsight | None
    drawing: Drawing | None


def try_chunk(holdings: Holdings, priced: Ledger, plan: TrialPlan) -> Tried:
    chunk = _Chunk(holdings, priced, plan.horizon)
    entries, factors, found = chunk.entries, chunk.factors, chunk.counts()
    moves, suspected = {}, np.zeros(len(entries), bool)
    if hindsight := plan.hindsight:
        past, unseen = hindsight.past, factors[~hindsight.sees(factors)]
        daily = past.daily(factors, once=True)
        found["daily"] = chunk.losses(daily, 1)
        blind = np.isin(entries.first, unseen) | np.isin(entries.second, unseen)
        found["blind"] = chunk.count(entries.owner[entries.is_risky & blind])
        suspected = (entries.first == entries.second) & np.isin(entries.first, hindsight.suspects.factor)
        if hindsight.spans:
            found["plain"] = chunk.losses(past.over_horizon(daily, factors), 2)
            recent = daily[:, -hindsight.spans - plan.horizon.days - _LEAD_IN :]
            moves["past"] = past.made_of(recent, factors)[:, -hindsight.spans :]
    if drawing := plan.drawing:
        moves["drawn"] = drawing.draws.moves(factors, drawing.model.loadings(factors), plan.horizon.days)

    # The sets go through side by side, since much of the cost is for each position and not for each path.
    together = np.hstack([np.empty((len(factors), 0)), *moves.values()])
    for order in [0, *plan.orders]:
        known = "past" if order == 0 and hindsight and hindsight.revalued else None
        if names := [name for name in moves if name != known]:
            losses = chunk.losses(together if len(names) > 1 else np.ascontiguousarray(moves[names[0]]), order)
            parts = np.split(losses, [moves[names[0]].shape[1]], axis=1)
            found |= {f"{name}_{order}": part for name, part in zip(names, parts, strict=False)}
    return Tried(chunk.nodes, found, entries.take(suspected))


def try_wing(chunks: Iterable[Holdings], tree: Tree, wing: Wing, plan: TrialPlan) -> Tried:
    """What one wing's books hold in some chunks."""
    own = (chunk.within(wing) for chunk in chunks)
    nodes = [tree.nodes[row] for row in wing.with_ancestors(tree.nodes).tolist()]
    return Tried.merged((try_chunk(held, held.priced(), plan) for held in own), nodes)


class _Chunk:
    def __init__(self, holdings: Holdings, priced: Ledger, horizon: Horizon) -> None:
        self.nodes, self._horizon = nodes_of(holdings.books), horizon
        self.entries, self._holdings = priced.among(self.nodes), holdings.owned_among(self.nodes)
        self._is_book = np.isin(self.nodes, holdings.books)
        named = [self.entries.first, self.entries.second]
        named += [factor for table in holdings.tables for factor in table.factors.values()]
        named += [table.held() for table in holdings.cash_flows]
        self.factors = np.flatnonzero(np.bincount(np.concatenate(named) + 1)[1:])  # whose moves are needed

    def count(self, owners: IntArray) -> FloatArray:
        return np.bincount(owners, minlength=len(self.nodes)).astype(float)

    def counts(self) -> dict[str, FloatArray]:
        options, expiring = np.zeros((2, len(self.nodes)))
        for table in self._holdings.derivatives:
            options += self.count(table.book)
            expiring += self.count(table.book[table.expires_within(self._horizon)])
        curved = (self.entries.gamma != 0) & (self.entries.first == self.entries.second)
        return {
            "curved": self.count(self.entries.owner[curved]),
            "options": add_to_parents(options, self.nodes),
            "expiring": add_to_parents(expiring, self.nodes),
        }

    def losses(self, moves: FloatArray, order: int) -> FloatArray:
        """(n_nodes, n_paths) under the `factors`' moves: by deltas (order 1), by the quadratic (2) or in full (0)."""
        values, holdings = np.zeros((len(self.nodes), moves.shape[1])), self._holdings
        # Without options and cash flows the quadratic is exact, but for an inverted exchange rate.
        is_bent = holdings.derivatives or holdings.cash_flows or any(table.inverted.any() for table in holdings.tables)
        if order == 0 and is_bent:
            Revaluation.of(holdings, self._horizon).add_losses(lambda some: self._rows(moves, some), values)
            return add_to_parents(values, self.nodes)
        indices, greeks = self._terms
        kept = np.array([[1.0], [order != 1], [(order != 1) * self._horizon.days]])
        add_quadratic_losses(indices, greeks * kept, plain(moves), values)
        return add_to_parents(values, self.nodes, whole=self._is_book)

    @cached_property
    def _terms(self) -> tuple[IntArray, FloatArray]:
        """The books' entries, in the order of their factors. Each covers its book's whole subtree."""
        rows = np.flatnonzero(self._is_book[self.entries.owner])
        own = self.entries.take(rows[runs(self.entries.first[rows])[0]] if len(rows) else rows)
        place = np.zeros(self.factors.max(initial=0) + 1, np.int64)
        place[self.factors] = np.arange(len(self.factors))
        indices = np.array([own.owner, place[own.first], place[own.second]])
        return indices, np.array([own.delta, own.weighted_gamma, own.theta])

    def _rows(self, moves: FloatArray, factors: IntArray) -> FloatArray:
        """Without a copy where the sorted factors are neighbours, as they usually are."""
        rows = np.searchsorted(self.factors, factors)
        together = rows[-1] - rows[0] + 1 == len(rows)
        return moves[rows[0] : rows[-1] + 1] if together else moves[rows]
