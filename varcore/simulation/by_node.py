"""Full revaluation where each node has moves of its own: a position is revalued once for every node that holds it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from varcore.arrays import FloatArray, IntArray
from varcore.portfolio.books import lineage
from varcore.portfolio.tree import places
from varcore.simulation import kernels
from varcore.simulation.discounting import Discounting
from varcore.simulation.garch import ScaledMoves, Volatilities
from varcore.simulation.revaluation import REPRICED_AT_ONCE, Revaluation, Scenarios, repriced_losses
from varcore.simulation.scenarios import Past

_MOVES_AT_ONCE = 2**19  # rows × paths


def holders_of(nodes: list[str]) -> IntArray:
    """(depth, n_nodes) the nodes that hold each one's own positions, from the root down, and then −1."""
    lines = list(map(lineage, nodes))
    depths = range(max(map(len, lines)))
    return np.array([places((line[depth] if depth < len(line) else "" for line in lines), nodes) for depth in depths])


@dataclass(frozen=True)
class NodePasts:
    """The window's moves, at the volatility of each of some nodes. As a `Source` it is the first one's."""

    past: Past
    volatilities: Volatilities

    @property
    def paths(self) -> int:
        return self.past.paths

    def block(self, number: int) -> Scenarios:
        return lambda factors: self._moved(factors).of(np.arange(len(factors)), np.zeros(len(factors), int))

    def add_losses(self, chunk: Revaluation, holders: IntArray, losses: FloatArray) -> None:
        """Add to `losses`, (n_nodes, n_paths). `holders` has a column of nodes for each owner, or one for all."""
        step = _MOVES_AT_ONCE // self.paths + 1
        for factors, groups in chunk.groups:
            moved = self._moved(factors)
            for node, some in _copies(holders, groups.owner, step):
                moves, rows = _paired(moved, node, groups.rows.take(some, axis=0))
                own = kernels.Groups._make(column.take(some, axis=0) for column in groups)._replace(
                    owner=node, rows=rows
                )
                kernels.add_losses(own, chunk.terms, chunk.cubics, moves, losses)
        for factors, indices, greeks in chunk.entries:
            moved = self._moved(factors)
            for node, some in _copies(holders, indices[0], step):
                moves, rows = _paired(moved, node, indices[1:, some].T)
                own_indices = np.ascontiguousarray(np.vstack([node, rows.T]))
                kernels.add_quadratic_losses(own_indices, greeks.take(some, axis=1), moves, losses)
        for flows in chunk.discounted:
            self._add_discounted(flows, holders, losses)
        for table in chunk.repriced:
            for node, some in _copies(holders, table.book, REPRICED_AT_ONCE // self.paths + 1):
                slab = table.take(some)
                named, factors = np.column_stack(list(slab.factors.values())), np.unique(slab.held())
                moves, rows = _paired(self._moved(factors), node, np.where(named < 0, -1, factors.searchsorted(named)))
                slab = slab.changed(**dict(zip(slab.roles, rows.T, strict=True)))
                np.add.at(losses, node, repriced_losses(slab, partial(np.take, moves, axis=0), chunk.horizon))

    def _add_discounted(self, flows: Discounting, holders: IntArray, losses: FloatArray) -> None:
        moved, rows = self._moved(flows.factors), np.arange(len(flows.factors))
        node, owner = _held(holders, flows.owners)
        held = csr_array((np.ones(len(node)), (node, owner)), (len(losses), len(flows.owners)))
        for pooled in flows.pooled(held):
            pooled.add_losses(moved.of(rows, np.repeat(pooled.owners, len(rows))), losses)

    def _moved(self, factors: IntArray) -> ScaledMoves:
        past = self.past
        return ScaledMoves(past.daily(factors), past.factors.absolute[factors], self.volatilities, past.horizon)


def _held(holders: IntArray, owner: IntArray) -> tuple[IntArray, IntArray]:
    """Pairs of a node and the place of a row that it holds. Rows keep their order within each depth."""
    node = holders.take(owner, axis=1, mode="clip").astype(np.int64)
    return node[node >= 0], np.nonzero(node >= 0)[1]


def _copies(holders: IntArray, owner: IntArray, step: int) -> Iterator[tuple[IntArray, IntArray]]:
    node, row = _held(holders, owner)
    return ((node[start : start + step], row[start : start + step]) for start in range(0, len(row), step))


def _paired(moved: ScaledMoves, node: IntArray, rows: IntArray) -> tuple[FloatArray, IntArray]:
    """The moves of each distinct pair of a node and one of its `rows`, (n, k), and those rows among them; −1 stays."""
    width, used = int(rows.max()) + 1, rows >= 0
    pairs, place = np.unique((node[:, None] * width + rows)[used], return_inverse=True)
    found = np.full(rows.shape, -1, np.int64)
    found[used] = place
    return moved.of(pairs % width, pairs // width), found
