"""Stage `invert`: VaR and AVaR from each node's projected loss, a batch of nodes and a method at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from varcore.catalog import METHODS
from varcore.doubts import Doubt
from varcore.errors import Notice
from varcore.instruments.holdings import count_factors
from varcore.methods.measures import Measures
from varcore.parameters import Parameters
from varcore.projection.quadratic import NodeLosses
from varcore.results import Measured, remarks
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, task
from varcore_flows.stages.fit import Fitted
from varcore_flows.stages.project import Projected
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.settings import Settings
from varcore_storage.store.stored import Stored, in_turn, later


@dataclass(frozen=True)
class Batch:
    """What one method says of some nodes."""

    measured: Stored[Measured]
    notices: list[Notice]
    doubts: list[Doubt]

    @staticmethod
    def of(method: str, found: Mapping[str, Measures]) -> "Batch":
        return Batch(Stored.of(Measured.of(found)), *remarks(method, found))


def invert(
    engine: Engine, settings: Settings, ingested: Ingested, fitted: Fitted, projected: Projected
) -> dict[str, list[Batch]]:
    """By method."""
    models = {method: plan.model or "" for method in settings.methods if not (plan := settings.plan(method)).paths}
    counts, tasks = None, dict[str, list[Task[Batch]]]()
    if any(map(settings.takes_dimension_held, models)):
        holdings = in_turn(chunk.holdings for chunk in ingested.holdings)
        counts = engine.one("invert", task("each node's factors", count_factors, holdings))
    for method, model in models.items():
        asked = method, fitted.parameters[method], settings.levels
        held = counts if settings.takes_dimension_held(method) else None
        batches = enumerate(projected.losses[model])
        tasks[method] = [
            task(f"{method} for batch {at}", invert_batch, later(one), *asked, held) for at, one in batches
        ]
    engine.run("invert", [one for own in tasks.values() for one in own])
    return {method: [one.output for one in own] for method, own in tasks.items()}


def invert_batch(
    losses: NodeLosses, method: str, parameters: Parameters, levels: list[float], held: dict[str, int] | None
) -> Batch:
    """With the number of factors `held`, each node's law has its own dimension, so other books do not change it."""
    plan, found = METHODS[method], {}
    for node, loss in losses.by_node.items():
        own = {} if held is None else plan.defaults(held.get(node, 0))
        measures = plan.load().measure(loss, parameters | own, np.array(levels))
        found[node] = replace(measures, extra=measures.extra | own)
    return Batch.of(method, found)
