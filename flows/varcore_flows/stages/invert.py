"""Stage `invert`: VaR and AVaR from each node's projected loss, a batch of nodes and a method at a time."""

from typing import Any

import numpy as np

from varcore.catalog import METHODS
from varcore_flows.engine import Engine
from varcore_flows.stages.state import Fitted, Produced
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.measures import write_measures
from varcore_storage.store.store import Store


def invert(engine: Engine, settings: Settings, fitted: Fitted, projected: Produced) -> Produced:
    models = {method: plan.model or "" for method in settings.methods if not (plan := settings.plan(method)).paths}
    jobs = [(method, *batch) for method, model in models.items() for batch in enumerate(projected.datasets[model])]
    tasks = [
        Task(
            invert_batch,
            f"{method} for batch {batch}",
            {"losses": losses, "method": method, "parameters": fitted.parameters[method], "levels": settings.levels},
        )
        for method, batch, losses in jobs
    ]
    produced = Produced({method: [] for method in models})
    for (method, _, _), output in zip(jobs, engine.run("invert", tasks), strict=True):
        produced.datasets[method].append(output["measures"])
        produced.notices.extend(output["notices"])
    return produced


def invert_batch(store: Store, losses: str, method: str, parameters: dict[str, Any], levels: list[float]) -> Any:
    measure = METHODS[method].load().measure
    found = {
        node: measure(loss, parameters, np.array(levels))
        for node, loss in layouts.read_losses(store.read(losses)).items()
    }
    return write_measures(store, method, found)
