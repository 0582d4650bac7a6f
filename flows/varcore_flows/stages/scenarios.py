"""What a simulation task reads from the store: the holdings to revalue, and the moves to revalue them under."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.catalog import METHODS
from varcore.laws.normal import Normal
from varcore.market.marginals import NORMAL_GRID, from_normals
from varcore.portfolio.books import lineage
from varcore.simulation.draws import BLOCK, Draws
from varcore.simulation.past import filtered, over_horizon
from varcore.simulation.revaluation import Horizon, Revaluation, Scenarios
from varcore.simulation.tilt import Tilt
from varcore_flows.stages.price import book_entries
from varcore_storage.store import layouts
from varcore_storage.store.cache import remembered
from varcore_storage.store.model import StoredModel, take_rows
from varcore_storage.store.store import Store


class Past:
    """The window's moves over the horizon, filtered if there is a decay and a fast share. They are all one block."""

    deviations = None

    def __init__(
        self, store: Store, horizon: int, moves: list[str], chunk_size: int, factors: str, filtering: list[float] | None
    ) -> None:
        self._store, self._horizon, self._moves, self._size, self._filtering = (
            store,
            horizon,
            moves,
            chunk_size,
            filtering,
        )
        universe = store.read(factors)
        self._absolute, self._priced = universe["absolute"], universe.attributes["priced"]
        self.paths = store.read(moves[0]).arrays["moves"]["shape"][1] - horizon + 1

    def block(self, number: int) -> Scenarios:
        def scenarios(factors: IntArray) -> FloatArray:
            return self.made_of(self.daily(factors), factors)

        return scenarios

    def daily(self, factors: IntArray, once: bool = False) -> FloatArray:
        """One-day moves of sorted factors. One that only a given model has never moves."""
        priced = int(np.searchsorted(factors, self._priced))
        moves = take_rows(self._store, self._moves, self._size, "moves", factors[:priced], once)
        return moves if priced == len(factors) else np.pad(moves, ((0, len(factors) - priced), (0, 0)))

    def made_of(self, daily: FloatArray, factors: IntArray) -> FloatArray:
        return self.over_horizon(filtered(daily, *self._filtering) if self._filtering else daily, factors)

    def over_horizon(self, daily: FloatArray, factors: IntArray) -> FloatArray:
        return over_horizon(daily, self._absolute[factors], self._horizon)


class Drawn:
    """Random moves under a method's `law`, or without one through a copula's marginals."""

    def __init__(
        self,
        store: Store,
        horizon: int,
        model: str,
        seed: int,
        law: str | None,
        parameters: dict[str, Any],
        tilt: str | None,
    ) -> None:
        self.paths, self._horizon, self._seed, self._copula = BLOCK, horizon, seed, law is None
        self._model, self._law = StoredModel(store, model), METHODS[law].load().law(parameters) if law else Normal()
        self._tilt = Tilt(*(store.read(tilt)[field.name] for field in fields(Tilt))) if tilt else None

    def draws(self, number: int) -> Draws:
        return Draws(self._seed, number, self._model.drivers, self._law, self._tilt)

    def block(self, number: int) -> Scenarios:
        draws = self.draws(number)

        def scenarios(factors: IntArray) -> FloatArray:
            if not self._copula:
                return draws.moves(factors, self._model.loadings(factors), self._horizon)
            normals = draws.moves(factors, self._model.loadings(factors), 1)
            return from_normals(normals, self._model.rows("quantiles", factors) * np.sqrt(self._horizon))

        return scenarios

    def deviations(self, factors: IntArray) -> FloatArray:
        if self._copula:
            weights = np.exp(-(NORMAL_GRID**2) / 2)
            return np.sqrt(self._horizon * self._model.rows("quantiles", factors) ** 2 @ weights / weights.sum())
        loadings = self._model.loadings(factors)
        return np.sqrt(self._horizon * (np.einsum("ij,ij->i", loadings.common, loadings.common) + loadings.private**2))


def open_scenarios(store: Store, horizon: int, scenarios: dict[str, Any]) -> Past | Drawn:
    return Drawn(store, horizon, **scenarios) if "seed" in scenarios else Past(store, horizon, **scenarios)


def revaluation_of(
    store: Store,
    held: dict[str, Any],
    nodes: list[str],
    horizon: Horizon,
    full: bool,
    deviations: Callable[[IntArray], FloatArray] | None = None,
) -> Revaluation:
    """A chunk's holdings, owned by the nodes of their own books."""
    number = {node: index for index, node in enumerate(nodes)}
    entries, books = book_entries(store, None if full else held["positions"], held["sensitivities"])
    entries, positions = entries.reassigned(np.array([number[book] for book in books], int)).netted(), None
    if full and held["positions"]:
        positions, books = layouts.read_positions(store.read(held["positions"]))
        positions = replace(positions, book=np.array([number[book] for book in books])[positions.book])
    return Revaluation.of(positions, entries, horizon, deviations)


def add_to_parents(values: FloatArray, nodes: list[str]) -> FloatArray:
    """Turn each book's own rows into those of its whole subtree, in place."""
    number = {node: index for index, node in enumerate(nodes)}
    for index in range(len(nodes) - 1, 0, -1):
        values[number[lineage(nodes[index])[-2]]] += values[index]
    return values


def prepared(
    store: Store, held: dict[str, Any], nodes: str, names: list[str], plan: dict[str, Any], source: Past | Drawn
) -> Revaluation:
    """Arranging and tabulating a chunk takes as long as a block of paths, so a worker does it once."""
    horizon = Horizon(plan["horizon"], plan["spanned"])
    key = repr((held, nodes, horizon, plan["full"], plan["tabulate"], plan["scenarios"].get("model")))
    deviations = source.deviations if plan["tabulate"] else None
    return remembered(key, lambda: revaluation_of(store, held, names, horizon, plan["full"], deviations))
