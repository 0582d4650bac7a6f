"""Stage `aggregate`: the quantiles of simulated losses, and the datasets that users open."""

from typing import Any

import numpy as np

from varcore.catalog import METHODS
from varcore.doubts import Doubt
from varcore.errors import Notice
from varcore_flows.engine import Engine
from varcore_flows.stages.state import Fitted, Ingested, Produced, Simulated
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store.measures import publish_factors, publish_measures, write_measures
from varcore_storage.store.paths import Spans, nodes_a_chunk, publish_paths, read_losses
from varcore_storage.store.store import Store

_FEW_LOSSES = 1_000_000


def aggregate(
    engine: Engine,
    settings: Settings,
    ingested: Ingested,
    fitted: Fitted,
    inverted: Produced,
    simulated: dict[str, Simulated],
) -> tuple[dict[str, str], list[Any], list[Doubt]]:
    """The published datasets by name, and the warnings and doubts that arise here."""
    measured, notices, publishing = dict(inverted.datasets), [], {}
    doubts: list[Doubt] = []
    count = engine.store.read(ingested.nodes).arrays["node"]["shape"][0]
    for method, losses in simulated.items():
        paths = {"nodes": ingested.nodes, "spans": losses.spans, "paths": losses.paths}
        overlap = settings.horizon_days if losses.dates else 1
        shared = {
            **paths,
            "method": method,
            "parameters": fitted.parameters[method],
            "levels": settings.levels,
            "overlap": overlap,
        }
        chunks = range(-(-count // nodes_a_chunk(count)))
        # Sorting a few past losses takes less than workers take to start.
        here = {"local": True} if METHODS[method].module == "historical" and count * losses.paths <= _FEW_LOSSES else {}
        tasks = [Task(measure_paths, f"{method}, batch {at}", {**shared, "chunk": at}, here) for at in chunks]
        outputs = engine.run("aggregate", tasks)
        measured[method] = [output["measures"] for output in outputs]
        if not losses.spans[0]["weights"]:
            notices += _thin_tails(method, losses.paths / overlap, settings.levels)
        notices += [notice for output in outputs for notice in output["notices"]]
        doubts += [Doubt.from_json(doubt) for output in outputs for doubt in output["doubts"]]
        if count > 1 and (law := settings.plan(method).law) and settings.takes_dimension_held(law):
            text = (
                f"{method} draws all nodes from one {law} law, in the dimension of the total. Give dimension to fix it."
            )
            notices.append(Notice(method, text))
        publishing[f"paths/{method}"] = Task(publish_paths, f"the paths of {method}", {**paths, "dates": losses.dates})
    if fitted.statistics:
        arguments = {"chunks": fitted.statistics, "history": ingested.history, "nodes": ingested.nodes}
        publishing["factors"] = Task(publish_factors, "the factors' statistics", arguments)

    full = [method for method in simulated if fitted.parameters[method].get("revaluation") == "full"]
    summary = {
        "nodes": ingested.nodes,
        "levels": settings.levels,
        "batches": [[method, measured[method]] for method in settings.methods],
        "twins": [[method, law] for method in full if (law := settings.plan(method).law) in settings.methods],
    }
    results, *others = engine.run("aggregate", [Task(publish_measures, "the results", summary), *publishing.values()])
    return results["published"] | dict(zip(publishing, others, strict=True)), notices + results["notices"], doubts


def _thin_tails(method: str, paths: float, levels: list[float]) -> list[Notice]:
    return [
        Notice(
            "few paths",
            f"{method}: only {beyond:.2g} independent paths lie beyond the level {level:g}, so it is rough.",
        )
        for level in levels
        if (beyond := round(paths * (1 - level), 6)) < METHODS[method].fewest_beyond
    ]


def measure_paths(
    store: Store,
    nodes: str,
    spans: Spans,
    paths: int,
    chunk: int,
    method: str,
    parameters: dict[str, Any],
    levels: list[float],
    overlap: int,
    local: bool = False,
) -> Any:
    from varcore.simulation.sample import Sample

    names, measure = store.read(nodes).text("node"), METHODS[method].load().measure
    losses, weights, errors = read_losses(store, spans, paths, chunk)
    found = {
        names[node]: measure(Sample(row, weights, overlap, float(errors[node])), parameters, np.array(levels))
        for node, row in enumerate(losses, chunk * nodes_a_chunk(len(names)))
    }
    return write_measures(store, method, found)
