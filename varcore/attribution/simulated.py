"""Shares under a method that revalues: each row's loss on the paths that make the node's VaR and AVaR."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from math import comb

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.attribution.shares import NodeRows, Shares
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon, Positions
from varcore.simulation.discounting import Discounting
from varcore.simulation.paths import Paths
from varcore.simulation.revaluation import Revaluation, Scenarios
from varcore.simulation.sample import Sample
from varcore.simulation.scenarios import Source

_LOSSES_AT_ONCE = 20_000_000
_STILL = 2**31 - 1  # the number of a factor that never moves


@dataclass(frozen=True)
class Tail:
    """The paths that make one node's VaR and AVaR."""

    paths: IntArray
    weights: FloatArray  # (n_paths, 2) each one's share in the two

    @staticmethod
    def of(losses: Paths, node: str, level: float, overlap: int, predictive: bool) -> "Tail":
        sample = Sample(
            losses.of_nodes([losses.nodes.index(node)])[:, 0], losses.weight, overlap, predictive=predictive
        )
        return Tail(*sample.tail_paths(level, smooth=not losses.dates))


@dataclass(frozen=True)
class TailPaths:
    source: Source
    horizon: Horizon
    tail: Tail

    def losses(self, holdings: Holdings, owners: int) -> FloatArray:
        """(owners, 2) averaged over the paths."""
        revaluation, total = Revaluation.of(holdings, self.horizon), np.zeros((owners, 2))
        blocks, columns = np.divmod(self.tail.paths, self.source.paths)
        for block in np.unique(blocks).tolist() if owners else []:
            scenarios, among = self.source.block(block), np.flatnonzero(blocks == block)
            pieces = min(-(-owners * len(among) // _LOSSES_AT_ONCE), len(among))
            for some in np.array_split(among, pieces):
                found = np.zeros((owners, len(some)))
                revaluation.add_losses(partial(_picked, scenarios, columns[some]), found)
                total += found @ self.tail.weights[some]
        return total

    def moves(self, factors: IntArray) -> FloatArray:
        """(n_factors, n_paths)"""
        found, (blocks, columns) = (
            np.empty((len(factors), len(self.tail.paths))),
            np.divmod(self.tail.paths, self.source.paths),
        )
        for block in np.unique(blocks).tolist():
            found[:, blocks == block] = self.source.block(block)(factors)[:, columns[blocks == block]]
        return found


def _picked(scenarios: Scenarios, paths: IntArray, factors: IntArray) -> FloatArray:
    moves, moving = np.zeros((len(factors), len(paths))), factors < _STILL
    if moving.any():
        moves[moving] = scenarios(factors[moving])[:, paths]
    return moves


def simulated_shares(rows: NodeRows, tail: TailPaths, full: bool, by_factor: bool) -> Iterable[Shares]:
    """A position that is revalued in `full` is one piece on its underlying, unless it is wanted `by_factor`."""
    return (_of_slab(slab, tail, full, by_factor) for slab in rows.slabs())


def _of_slab(rows: NodeRows, tail: TailPaths, full: bool, by_factor: bool) -> Shares:
    revalued = [*_of_positions(rows, tail, by_factor)] if full and rows.holdings.on_underlyings.tables else []
    revalued += [one for table in rows.holdings.cash_flows if full for one in _of_cash_flows(rows, table, tail)]
    entries = rows.holdings.given if full else rows.entries
    pieces = Holdings([], given=replace(entries, owner=np.arange(len(entries))))
    amounts = tail.losses(pieces, len(entries))
    return Shares.joined([*revalued, rows.shares(entries.owner, entries.first, entries.second, amounts)])


def _of_positions(rows: NodeRows, tail: TailPaths, by_factor: bool) -> Iterator[Shares]:
    """What a position's factors only do together is split equally among them: their Shapley values."""
    tables = rows.holdings.on_underlyings.tables
    row, starts = np.concatenate([table.row for table in tables]), np.cumsum([0, *map(len, tables)])
    tables = [replace(table, book=start + np.arange(len(table))) for table, start in zip(tables, starts, strict=False)]
    roles = dict.fromkeys(role for table in tables for role in table.roles) if by_factor else ["factor"]
    factors = {role: np.concatenate([t.factors.get(role, np.full(len(t), -1)) for t in tables]) for role in roles}
    factors["factor"] = np.maximum(factors["factor"], 0)
    players = [role for role in roles if (factors[role] >= 0).any()]

    def frozen(table: Positions, team: tuple[str, ...]) -> Positions:
        still = {role: factor for role, factor in table.factors.items() if role in players and role not in team}
        return table.changed(**{role: np.where(factor < 0, -1, _STILL) for role, factor in still.items()})

    def worth(team: tuple[str, ...]) -> FloatArray:
        """The losses if only these factors move. With none it is time's, which goes to the underlying."""
        if not team and len(players) == 1:
            return np.zeros((len(row), 2))
        return tail.losses(Holdings([], [frozen(table, team) for table in tables]), len(row))

    worths = {team: worth(team) for size in range(len(players) + 1) for team in combinations(players, size)}
    for role in players:
        amounts = worths[()] * (role == "factor")
        for team in (team for team in worths if role in team):
            others = tuple(other for other in team if other != role)
            amounts += (worths[team] - worths[others]) / (len(players) * comb(len(players) - 1, len(others)))
        has = factors[role] >= 0
        yield rows.shares(row[has], factors[role][has], factors[role][has], amounts[has])


def _of_cash_flows(rows: NodeRows, table: CashFlows, tail: TailPaths) -> Iterator[Shares]:
    """A piece for each position and tenor or currency."""
    flows, weights = table.flows(tail.horizon.days), tail.tail.weights
    if not flows.now.nnz:
        return
    dated = Discounting.of(flows, condense=False)
    gains = dated.gains_by_factor(tail.moves(dated.factors), weights)
    # VaR's and AVaR's go through the product together, as the two parts of complex numbers.
    row, factor, sums = flows.summed(flows.then, dated.factors[dated.places], gains[..., 0] + 1j * gains[..., 1])
    yield rows.shares(row, factor, factor, -np.column_stack([sums.real, sums.imag]))
    row, factor, carry = flows.summed(flows.carry, *flows.dates.carriers(flows.curves))
    yield rows.shares(row, factor, factor, -np.outer(carry, weights.sum(axis=0)))
