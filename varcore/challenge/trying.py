"""One chunk's holdings, revalued for each of its nodes in full and by each approximation, on the same moves."""

from functools import cached_property

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.positions import Positions
from varcore.portfolio.books import lineage
from varcore.portfolio.sensitivities import Sensitivities
from varcore.simulation.kernels import add_quadratic_losses
from varcore.simulation.revaluation import Horizon, Revaluation


class Holdings:
    """`entries` are netted for every node. `positions` and the sensitivities `given` are owned by the `books`."""

    def __init__(
        self,
        nodes: list[str],
        books: list[str],
        entries: Sensitivities,
        positions: Positions | None,
        given: Sensitivities,
    ) -> None:
        self.entries, self._positions, self._given, self._is_book = entries, positions, given, np.isin(nodes, books)
        number, lines = {node: index for index, node in enumerate(nodes)}, [lineage(node) for node in nodes]
        deepest_first = sorted((line for line in lines if len(line) > 1), key=len, reverse=True)
        self._links = [(number[line[-1]], number[line[-2]]) for line in deepest_first]
        named = [entries.first, entries.second]
        if positions is not None:
            named += [positions.factor, positions.volatility_factor, positions.currency_factor]
        self.factors = np.flatnonzero(np.bincount(np.concatenate(named) + 1)[1:])  # whose moves are needed

    def count(self, entries: BoolArray) -> FloatArray:
        """How many of these each node has."""
        return np.bincount(self.entries.owner[entries], minlength=len(self._is_book)).astype(float)

    def count_positions(self, rows: BoolArray) -> FloatArray:
        assert self._positions is not None
        return self._summed(np.bincount(self._positions.book[rows], minlength=len(self._is_book)).astype(float))

    @property
    def is_quadratic(self) -> bool:
        """Without options the quadratic is exact, but for an inverted exchange rate."""
        return self._positions is None or not (self._positions.is_option | self._positions.inverted).any()

    def losses(self, moves: FloatArray, order: int, horizon: Horizon) -> FloatArray:
        """(n_nodes, n_paths) under the `factors`' moves: by deltas (order 1), by the quadratic (2) or in full (0)."""
        values = np.zeros((len(self._is_book), moves.shape[1]))
        if order == 0 and not self.is_quadratic:
            Revaluation.of(self._positions, self._given, horizon).add_losses(
                lambda some: self._rows(moves, some), values
            )
            return self._summed(values)
        indices, greeks = self._terms
        kept = np.array([[1.0], [order != 1], [(order != 1) * horizon.days]])
        add_quadratic_losses(indices, greeks * kept, np.require(moves, np.float64, ["C", "W"]), values)
        return self._summed(values, whole=self._is_book)

    @cached_property
    def _terms(self) -> tuple[IntArray, FloatArray]:
        """The books' entries, in the order of their factors. Each covers its book's whole subtree."""
        rows = np.flatnonzero(self._is_book[self.entries.owner])
        own, place = (
            self.entries.take(rows[np.argsort(self.entries.first[rows])]),
            np.zeros(self.factors.max(initial=0) + 1, np.int64),
        )
        place[self.factors] = np.arange(len(self.factors))
        gamma = own.gamma * np.where(own.first == own.second, 0.5, 1)
        return np.array([own.owner, place[own.first], place[own.second]]), np.array([own.delta, gamma, own.theta])

    def _rows(self, moves: FloatArray, factors: IntArray) -> FloatArray:
        """Without a copy where the sorted factors are neighbours, as they usually are."""
        places = np.searchsorted(self.factors, factors)
        together = places[-1] - places[0] + 1 == len(places)
        return moves[places[0] : places[-1] + 1] if together else moves[places]

    def _summed(self, values: FloatArray, whole: BoolArray | None = None) -> FloatArray:
        """Add each node's row to its parent's, unless that is `whole` already."""
        for node, parent in self._links:
            if whole is None or not whole[parent]:
                values[parent] += values[node]
        return values
