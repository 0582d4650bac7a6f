"""Stage `invert`: VaR and AVaR from each node's projected loss, a batch of nodes and a method at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from varcore.catalog import METHODS
from varcore.doubts import Doubt
from varcore.portfolio.books import lineage
from varcore_flows.engine import Engine
from varcore_flows.stages.price import terms_of
from varcore_flows.stages.state import Fitted, Ingested, Produced
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.measures import write_measures
from varcore_storage.store.store import Store


def invert(engine: Engine, settings: Settings, ingested: Ingested, fitted: Fitted, projected: Produced) -> Produced:
    models = {method: plan.model or "" for method in settings.methods if not (plan := settings.plan(method)).paths}
    jobs = [(method, *batch) for method, model in models.items() for batch in enumerate(projected.datasets[model])]
    counts = None
    if any(map(settings.takes_dimension_held, models)):
        holdings = [terms_of(held) for held in ingested.holdings]
        counts = engine.one("invert", Task(count_factors, "each node's factors", {"holdings": holdings}))
    tasks = [
        Task(
            invert_batch,
            f"{method} for batch {batch}",
            {
                "losses": losses,
                "method": method,
                "parameters": fitted.parameters[method],
                "levels": settings.levels,
                "counts": counts if settings.takes_dimension_held(method) else None,
            },
        )
        for method, batch, losses in jobs
    ]
    produced = Produced({method: [] for method in models})
    for (method, _, _), output in zip(jobs, engine.run("invert", tasks), strict=True):
        produced.datasets[method].append(output["measures"])
        produced.notices.extend(output["notices"])
        produced.doubts.extend(map(Doubt.from_json, output["doubts"]))
    return produced


def count_factors(store: Store, holdings: list[Any]) -> str:
    """How many factors each node holds."""
    held: dict[str, list[Any]] = {}

    def note(books: list[str], book: Any, *factors: Any) -> None:
        for number in np.unique(book).tolist():
            own = np.unique([factor[book == number] for factor in factors])
            for node in lineage(books[number]):
                held.setdefault(node, []).append(own[own >= 0])

    for chunk in holdings:
        if chunk["positions"]:
            positions, books = layouts.read_positions(store.read(chunk["positions"]))
            live = positions.take(positions.units != 0)
            note(books, live.book, live.factor, live.volatility_factor, live.currency_factor)
        if chunk["sensitivities"]:
            entries, books = layouts.read_sensitivities(store.read(chunk["sensitivities"]))
            risky = entries.take((entries.delta != 0) | (entries.gamma != 0) | (entries.first > 0))
            note(books, risky.owner, risky.first, risky.second)
    return store.write({}, counts={node: len(np.unique(np.concatenate(factors))) for node, factors in held.items()})


def invert_batch(
    store: Store, losses: str, method: str, parameters: dict[str, Any], levels: list[float], counts: str | None
) -> Any:
    """With `counts`, each node's law has the dimension of its own factors, so that other books do not change it."""
    plan, found = METHODS[method], {}
    held = store.read(counts).attributes["counts"] if counts else None
    for node, loss in layouts.read_losses(store.read(losses)).items():
        own = {} if held is None else plan.defaults(held.get(node, 0))
        measures = plan.load().measure(loss, parameters | own, np.array(levels))
        found[node] = replace(measures, extra=measures.extra | own)
    return write_measures(store, method, found)
