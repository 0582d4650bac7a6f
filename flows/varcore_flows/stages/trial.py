"""The passes behind the second opinion. Each chunk's losses by node add up, so a trade only adds a chunk."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.catalog import FEWEST_DAYS, METHODS
from varcore.challenge.draws import TailDraws, paths_for
from varcore.instruments.positions import Positions
from varcore.portfolio.books import lineage
from varcore.portfolio.sensitivities import Sensitivities
from varcore_flows.engine import Engine
from varcore_flows.stages.price import terms_of
from varcore_flows.stages.simulate import simulation_plan
from varcore_flows.stages.state import Fitted, Ingested
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.cache import remembered
from varcore_storage.store.model import StoredModel
from varcore_storage.store.store import Store

FILTERED = "filtered-historical"
_FATTEST_FIRST = ("student-t", "mixture", "laplace")


def orders_of(settings: Settings, fitted: Fitted) -> list[int]:
    """The approximations that the run's methods make: 1 for deltas alone, and 2 for the quadratic."""
    rough = [
        method
        for method in settings.methods
        if not settings.plan(method).paths or fitted.parameters[method].get("revaluation", "full") != "full"
    ]
    return sorted({1 if method == "delta-normal" else 2 for method in rough})


def trial_plan(engine: Engine, settings: Settings, ingested: Ingested, fitted: Fitted) -> dict[str, Any]:
    """Past moves where there are enough, and drawn ones where options meet an approximation."""
    plan = simulation_plan(engine, settings, ingested, {}, fitted, FILTERED)
    # A horizon too long for the window leaves its days to compare.
    has_past = bool(fitted.moves) and len(ingested.dates) >= FEWEST_DAYS
    spans = has_past and len(ingested.dates) >= FEWEST_DAYS + settings.horizon_days - 1
    chunks = [engine.store.read(held["positions"]).attributes for held in ingested.holdings if "positions" in held]
    orders, drawn = orders_of(settings, fitted), None
    model = fitted.models.get("plain") or fitted.models.get("marginals")
    if orders and model and any(chunk["same"].get("time_to_expiry") != ["float64", 0.0] for chunk in chunks):
        law = next((method for method in _FATTEST_FIRST if method in settings.laws), "normal")
        paths = paths_for(sum(chunk["count"] for chunk in chunks))
        drawn = {"model": model, "law": law, "parameters": fitted.parameters.get(law, {}), "paths": paths}
    return {
        "horizon": [plan["horizon"], plan["spanned"]],
        "past": plan["scenarios"] if has_past else None,
        "spans": spans,
        "revalued": FILTERED in settings.methods,
        "history": ingested.history,
        "suspects": fitted.suspects,
        "orders": orders,
        "drawn": drawn,
    }


def try_holdings(engine: Engine, plan: dict[str, Any], holdings: list[dict[str, Any]], priced: list[str]) -> list[str]:
    tasks = [
        Task(
            try_chunk,
            f"the second opinion on chunk {held['chunk']}",
            {**terms_of(held), "priced": digest, "plan": plan},
        )
        for held, digest in zip(holdings, priced, strict=True)
    ]
    return engine.run("simulate", tasks if plan["past"] or plan["drawn"] else [])


def tail_draws(store: Store, drawn: dict[str, Any]) -> TailDraws:
    law = METHODS[drawn["law"]].load().law(drawn["parameters"])
    return TailDraws(law, StoredModel(store, drawn["model"]).drivers, drawn["paths"])


class _Chunk:
    """One chunk's holdings, revalued for each of its nodes in full or by an approximation."""

    def __init__(
        self, store: Store, positions: str | None, sensitivities: str | None, priced: str, horizon: Any
    ) -> None:
        from varcore.simulation.revaluation import Horizon

        self.horizon, (self.entries, self.nodes) = Horizon(*horizon), layouts.read_sensitivities(store.read(priced))
        number = {node: index for index, node in enumerate(self.nodes)}
        self._parents = [number[lineage(node)[-2:][0]] for node in self.nodes]
        self.positions: Positions | None = None
        self.own, books = Sensitivities.joined([]), list[str]()
        if positions:
            held, books = layouts.read_positions(store.read(positions))
            self.positions = replace(held, book=np.array([number.get(book, 0) for book in books])[held.book])
        if sensitivities:
            entries, owners = layouts.read_sensitivities(store.read(sensitivities))
            self.own, books = entries.reassigned(np.array([number[book] for book in owners], int)), books + owners
        self._is_book = np.isin(self.nodes, books)

    @property
    def books_entries(self) -> Sensitivities:
        """Those of the nodes that hold positions of their own. Each covers its whole subtree."""
        return self.entries.take(self._is_book[self.entries.owner])

    def summed(self, values: FloatArray, whole_books: bool) -> FloatArray:
        """Add each node's row to its parent's, unless that is a book whose row is whole already."""
        for index in sorted(range(len(self.nodes)), key=lambda at: -len(lineage(self.nodes[at])))[:-1]:
            if not (whole_books and self._is_book[self._parents[index]]):
                values[self._parents[index]] += values[index]
        return values

    def counted(self, entries: Any) -> FloatArray:
        return np.bincount(self.entries.owner[entries], minlength=len(self.nodes)).astype(float)


def try_chunk(store: Store, positions: str | None, sensitivities: str | None, priced: str, plan: dict[str, Any]) -> str:
    from varcore.simulation.revaluation import Horizon, Revaluation
    from varcore_flows.stages.scenarios import Past

    chunk = _Chunk(store, positions, sensitivities, priced, plan["horizon"])
    entries, held, books = chunk.entries, chunk.positions, chunk.books_entries
    deltas = replace(books, gamma=0 * books.gamma, theta=0 * books.theta)
    rough = {
        order: Revaluation.of(None, deltas if order == 1 else books, chunk.horizon) for order in {2, *plan["orders"]}
    }
    # Without options the quadratic is exact, but for an inverted exchange rate.
    bent = held is not None and bool((held.is_option | held.inverted).any())
    needs_full = bent and (plan["drawn"] or (plan["spans"] and not plan["revalued"]))
    full = Revaluation.of(held, chunk.own, chunk.horizon) if needs_full else rough[2]
    factors = np.union1d(entries.first, entries.second)
    found = {"curved": chunk.counted((entries.gamma != 0) & (entries.first == entries.second))}
    if held is not None:
        for name, rows in (("options", held.is_option), ("expiring", held.expires_within(chunk.horizon.spanned))):
            counts = np.bincount(held.book[rows], minlength=len(chunk.nodes)).astype(float)
            found[name] = chunk.summed(counts, whole_books=False)
        factors = np.union1d(factors, [held.factor, held.volatility_factor, held.currency_factor])
        factors = factors[factors >= 0]

    def losses(revaluation: Revaluation, moves: FloatArray) -> FloatArray:
        values = np.zeros((len(chunk.nodes), moves.shape[1]))
        revaluation.add_losses(lambda some: moves[np.searchsorted(factors, some)], values)
        return chunk.summed(values, whole_books=not (needs_full and revaluation is full))

    def by_order(name: str, moves: FloatArray, in_full: bool) -> None:
        found.update({f"{name}_{order}": losses(rough[order], moves) for order in plan["orders"]})
        if in_full:
            found[f"{name}_0"] = losses(full, moves) if needs_full or 2 not in plan["orders"] else found[f"{name}_2"]

    suspected = entries.take(slice(0))
    if plan["past"]:
        past = Past(store, chunk.horizon.days, **plan["past"])
        daily, seen = past.daily(factors), _has_history(store, plan["history"])
        found["daily"] = losses(Revaluation.of(None, deltas, Horizon(1, 0)), daily)
        risky = (entries.delta != 0) | (entries.gamma != 0)
        found["blind"] = chunk.counted(risky & ~(seen(entries.first) & seen(entries.second)))
        if plan["spans"]:
            by_order("past", past.made_of(daily, factors), not plan["revalued"])
        suspects = store.read(plan["suspects"])["factor"]
        suspected = entries.take((entries.first == entries.second) & np.isin(entries.first, suspects))
    if plan["drawn"]:
        loadings = StoredModel(store, plan["drawn"]["model"]).loadings(factors)
        by_order("drawn", tail_draws(store, plan["drawn"]).moves(factors, loadings, chunk.horizon.days), True)
    variables = {name: (("node", f"{name}_path")[: values.ndim], values) for name, values in found.items()}
    return store.write(
        variables, nodes=chunk.nodes, exposures=layouts.write_sensitivities(store, suspected, chunk.nodes)
    )


def _has_history(store: Store, history: list[str]) -> Callable[[IntArray], Any]:
    spot = remembered((*history, "spot"), lambda: np.concatenate([store.read(digest)["spot"] for digest in history]))
    return lambda factors: (factors < len(spot)) & ~np.isnan(spot[np.minimum(factors, len(spot) - 1)])
