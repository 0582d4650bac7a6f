"""Stage `project`: chunk by chunk, then a tree of merges for each batch of nodes, down to one small loss a node."""

import zlib
from collections import defaultdict
from typing import Any

from varcore.errors import Notice
from varcore.inversion.distribution import probe
from varcore.projection.parts import Part, Projector
from varcore.projection.reduction import MOST_KEPT, usual_keep
from varcore_flows.engine import Engine
from varcore_flows.stages.state import Fitted, Ingested, Produced
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.model import StoredModel
from varcore_storage.store.store import Store

_NODES_A_BATCH = 16
_MOST_BATCHES = 32
# Entries for each driver at which a node is condensed. A merge is eager, or the root would need all loadings.
_ROWS_IN_A_CHUNK, _ROWS_IN_A_MERGE = 12, 1
_BATCH_NUMBERS = 32_000_000  # in all of a batch's summaries


def batch_of(node: str, batches: int) -> int:
    """By name, so that a new book does not move the others."""
    return zlib.crc32(node.encode()) % batches


def project(engine: Engine, settings: Settings, ingested: Ingested, priced: dict[int, str], fitted: Fitted) -> Produced:
    """Each node's loss under each model that a method inverts."""
    nodes, produced = engine.store.read(ingested.nodes).text("node"), Produced()
    for name in dict.fromkeys(plan.model for plan in map(settings.plan, settings.methods) if not plan.paths):
        assert name
        model = fitted.models[name]
        stored = StoredModel(engine.store, model)
        keep = usual_keep(stored.drivers - stored.riding_days)
        outputs = _project(engine, settings, priced, model, nodes, stored.drivers, keep, everything=True)
        produced.roots[name] = [output["root"] for output in outputs]
        # The few nodes that need more private noises than a summary usually keeps go through a second time.
        if unmet := [node for output in outputs for node in output["unmet"]]:
            outputs += _project(engine, settings, priced, model, unmet, stored.drivers, MOST_KEPT, everything=False)
        produced.datasets[name] = [output["losses"] for output in outputs]
        for node, error in (missed for output in outputs for missed in output["missed"]):
            text = f"projection stopped at {MOST_KEPT:,} private noises, with an error of about {error:.1g} of VaR"
            produced.notices.append(
                Notice("tolerance", f"{node}: {text}, above the tolerance. The reported error has it.")
            )
    return produced


def _batch_count(nodes: int, drivers: int, keep: int) -> int:
    """A power of two, so that it seldom changes."""
    by_memory = nodes * 3 * (drivers + 1) * (drivers + keep // 3) / _BATCH_NUMBERS
    wanted = min(max(min(nodes / _NODES_A_BATCH, _MOST_BATCHES), by_memory), nodes)
    return 1 << max(int(wanted + 0.999) - 1, 0).bit_length()


def _project(
    engine: Engine,
    settings: Settings,
    priced: dict[int, str],
    model: str,
    nodes: list[str],
    drivers: int,
    keep: int,
    everything: bool,
) -> list[Any]:
    count = _batch_count(len(nodes), drivers, keep)
    shared = {"model": model, "horizon": settings.horizon_days, "keep": keep}
    choice = {"batches": count, "only": None if everything else nodes}
    tasks = [
        Task(project_chunk, f"chunk {chunk}", {**shared, **choice, "priced": digest})
        for chunk, digest in priced.items()
    ]
    pieces = engine.run("project", tasks)

    members = defaultdict(list)
    for node in nodes:
        members[batch_of(node, count)].append(node)
    batches = sorted(members)
    groups = [[piece[str(batch)] for piece in pieces if str(batch) in piece] for batch in batches]
    groups = engine.fold(
        "project",
        groups,
        lambda at, parts: Task(
            merge_parts, f"a merge of batch {batches[at]}", {**shared, "parts": parts, "nodes": members[batches[at]]}
        ),
    )
    final = {**shared, "tolerance": settings.tolerance}
    tasks = [
        Task(finish_batch, f"batch {batch}", {**final, "parts": parts, "nodes": members[batch]})
        for batch, parts in zip(batches, groups, strict=True)
    ]
    roots = [{"nodes": members[batch], "parts": parts} for batch, parts in zip(batches, groups, strict=True)]
    return [{**output, "root": root} for output, root in zip(engine.run("project", tasks), roots, strict=True)]


def project_chunk(
    store: Store, priced: str, model: str, horizon: int, keep: int, batches: int, only: list[str] | None
) -> dict[str, str]:
    """One dataset a batch, so that a changed trade disturbs only the batches of its book and that book's parents."""
    entries, nodes = layouts.read_sensitivities(store.read(priced))
    projector, members = Projector(StoredModel(store, model), horizon, keep), defaultdict(list)
    for node in set(nodes) & set(only or nodes):
        members[batch_of(node, batches)].append(node)
    whole = Part(nodes, entries)
    return {
        str(batch): layouts.write_part(store, whole.select(names).condensed(projector, _ROWS_IN_A_CHUNK))
        for batch, names in members.items()
    }


def merged_part(store: Store, parts: list[str], nodes: list[str], keep: int, only: list[str] | None = None) -> Part:
    stored = (layouts.read_part(store.read(digest)) for digest in parts)
    if only is None:
        return Part.merged(stored, nodes, keep)
    return Part.merged((part.select(only) for part in stored), [node for node in nodes if node in only], keep)


def merge_parts(store: Store, parts: list[str], nodes: list[str], model: str, horizon: int, keep: int) -> str:
    projector = Projector(StoredModel(store, model), horizon, keep)
    return layouts.write_part(store, merged_part(store, parts, nodes, keep).condensed(projector, _ROWS_IN_A_MERGE))


def finish_batch(
    store: Store, parts: list[str], nodes: list[str], model: str, horizon: int, keep: int, tolerance: float
) -> Any:
    projector = Projector(StoredModel(store, model), horizon, keep)
    projections = dict(merged_part(store, parts, nodes, keep).finished(projector, tolerance, probe))
    missed = {node: found.relative_error for node, found in projections.items() if found.relative_error > tolerance}
    unmet = list(missed) if keep < MOST_KEPT else []
    return {
        "losses": layouts.write_losses(
            store, {node: found.loss for node, found in projections.items() if node not in unmet}
        ),
        "unmet": unmet,
        "missed": [] if unmet else list(missed.items()),
    }
