"""The passes behind the second opinion. Each chunk's losses by node add up, so a trade only adds a chunk."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from varcore.arrays import IntArray
from varcore.catalog import FEWEST_DAYS, METHODS
from varcore.challenge.draws import LARGE_BOOK, TailDraws, paths_for
from varcore.instruments.positions import Positions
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
_SPANS_OF_A_LARGE_BOOK = 120
_LEAD_IN = 100  # days before those that the filter needs, to forget how it began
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
    spans = len(ingested.dates) - settings.horizon_days + 1 if has_past else 0
    chunks = [engine.store.read(held["positions"]).attributes for held in ingested.holdings if "positions" in held]
    count, revalued = sum(chunk["count"] for chunk in chunks), FILTERED in settings.methods
    if count > LARGE_BOOK and not revalued:
        spans = min(spans, _SPANS_OF_A_LARGE_BOOK * settings.horizon_days)
    orders, drawn = orders_of(settings, fitted), None
    model = fitted.models.get("plain") or fitted.models.get("marginals")
    if orders and model and any(chunk["same"].get("time_to_expiry") != ["float64", 0.0] for chunk in chunks):
        law = next((method for method in _FATTEST_FIRST if method in settings.laws), "normal")
        drawn = {"model": model, "law": law, "parameters": fitted.parameters.get(law, {}), "paths": paths_for(count)}
    return {
        "horizon": [plan["horizon"], plan["spanned"]],
        "past": plan["scenarios"] if has_past else None,
        "spans": spans if spans >= FEWEST_DAYS else 0,  # the last so many past horizons are revalued
        "revalued": revalued,  # by a method of the run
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


def _holdings(
    store: Store, positions: str | None, sensitivities: str | None, priced: str
) -> tuple[Any, list[str], Positions | None]:
    from varcore.challenge.trying import Holdings

    (entries, nodes), books = layouts.read_sensitivities(store.read(priced)), list[str]()
    number, held, given = {node: index for index, node in enumerate(nodes)}, None, Sensitivities.joined([])
    if positions:
        held, books = layouts.read_positions(store.read(positions))
        held = replace(held, book=np.array([number[book] for book in books])[held.book])
    if sensitivities:
        given, owners = layouts.read_sensitivities(store.read(sensitivities))
        given, books = given.reassigned(np.array([number[book] for book in owners], int)), books + owners
    return Holdings(nodes, books, entries, held, given), nodes, held


def try_chunk(store: Store, positions: str | None, sensitivities: str | None, priced: str, plan: dict[str, Any]) -> str:
    """Arrays by node. Losses are named by their moves and their order, such as `past_2`."""
    from varcore.simulation.revaluation import Horizon
    from varcore_flows.stages.scenarios import Past

    (chunk, nodes, held), horizon = _holdings(store, positions, sensitivities, priced), Horizon(*plan["horizon"])
    entries, factors, moves = chunk.entries, chunk.factors, {}
    found = {"curved": chunk.count((entries.gamma != 0) & (entries.first == entries.second))}
    if held is not None:
        found["options"] = chunk.count_positions(held.is_option)
        found["expiring"] = chunk.count_positions(held.expires_within(horizon.spanned))
    suspected = np.zeros(len(entries), bool)
    if plan["past"]:
        past, seen = Past(store, horizon.days, **plan["past"]), _has_history(store, plan["history"])
        found["daily"] = chunk.losses(daily := past.daily(factors, once=True), 1, horizon)
        risky = (entries.delta != 0) | (entries.gamma != 0)
        found["blind"] = chunk.count(risky & ~(seen(entries.first) & seen(entries.second)))
        suspected = (entries.first == entries.second) & np.isin(entries.first, store.read(plan["suspects"])["factor"])
        if plan["spans"]:
            found["plain"] = chunk.losses(past.over_horizon(daily, factors), 2, horizon)
            recent = daily[:, -plan["spans"] - horizon.days - _LEAD_IN :]
            moves["past"] = past.made_of(recent, factors)[:, -plan["spans"] :]
    if plan["drawn"]:
        loadings = StoredModel(store, plan["drawn"]["model"]).loadings(factors)
        moves["drawn"] = tail_draws(store, plan["drawn"]).moves(factors, loadings, horizon.days)

    # The sets go through side by side, since much of the cost is for each position and not for each path.
    together = np.hstack([np.empty((len(factors), 0)), *moves.values()])
    for order in [0, *plan["orders"]]:
        names = [name for name in moves if order or name != "past" or not plan["revalued"]]
        if names:
            losses = chunk.losses(together if len(names) > 1 else np.ascontiguousarray(moves[names[0]]), order, horizon)
            parts = np.split(losses, [moves[names[0]].shape[1]], axis=1)
            found |= {f"{name}_{order}": part for name, part in zip(names, parts, strict=False)}
    variables = {name: (("node", f"{name}_path")[: values.ndim], values) for name, values in found.items()}
    return store.write(
        variables, nodes=nodes, exposures=layouts.write_sensitivities(store, entries.take(suspected), nodes)
    )


def _has_history(store: Store, history: list[str]) -> Callable[[IntArray], Any]:
    spot = remembered((*history, "spot"), lambda: np.concatenate([store.read(digest)["spot"] for digest in history]))
    return lambda factors: (factors < len(spot)) & ~np.isnan(spot[np.minimum(factors, len(spot) - 1)])
