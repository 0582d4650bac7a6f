"""Stage `aggregate`: the batches' measures as the datasets that users open."""

from varcore_flows.engine import Engine
from varcore_flows.stages.state import Ingested, Produced
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store.measures import publish_measures


def aggregate(engine: Engine, settings: Settings, ingested: Ingested, measured: Produced) -> dict[str, str]:
    arguments = {
        "nodes": ingested.nodes,
        "levels": settings.levels,
        "batches": [[method, measured.datasets[method]] for method in settings.methods],
    }
    return engine.one("aggregate", Task(publish_measures, "the results", arguments))
