"""Stage `project`: chunk by chunk, then a tree of merges for each batch of nodes, down to one small loss a node."""

import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

from varcore.errors import Notice
from varcore.inversion.distribution import probe
from varcore.market.model import Model
from varcore.portfolio.sensitivities import Ledger
from varcore.projection.parts import Part, Projector
from varcore.projection.quadratic import NodeLosses
from varcore.projection.reduction import MOST_KEPT
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, task
from varcore_flows.stages.fit import Fitted
from varcore_flows.stages.price import Priced
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.layouts.parts import pack_part, unpack_part
from varcore_storage.settings import Settings
from varcore_storage.store.packed import Bundle, Slot
from varcore_storage.store.stored import Derived, Stored, in_turn, later

_NODES_A_BATCH = 16
_MOST_BATCHES = 32
# Entries for each driver at which a node is condensed. A merge is eager, or the root would need all loadings.
_ROWS_IN_A_CHUNK, _ROWS_IN_A_MERGE = 12, 1
_BATCH_NUMBERS = 32_000_000  # in all of a batch's summaries


@dataclass(frozen=True)
class Root:
    """A batch of nodes, and the parts of its last merge."""

    nodes: list[str]
    slots: list[Slot]

    @property
    def parts(self) -> list[Stored[Part]]:
        return _parts_in(self.slots)


def _parts_in(slots: list[Slot]) -> list[Stored[Part]]:
    return [Derived(unpack_part, later(slot.part)) for slot in slots]


@dataclass(frozen=True)
class Finished:
    losses: Stored[NodeLosses]
    unmet: list[str]  # the nodes that are left out, to be tried with more private noises
    missed: list[tuple[str, float]]  # those for which there are no more, with their relative errors


@dataclass(frozen=True)
class Projected:
    losses: dict[str, list[Stored[NodeLosses]]]  # by model
    roots: dict[str, list[Root]]
    notices: list[Notice]


def project(
    engine: Engine, settings: Settings, ingested: Ingested, priced: dict[int, Priced], fitted: Fitted
) -> Projected:
    """Each node's loss under each model that a method inverts."""
    nodes, projected = ingested.nodes.load().nodes, Projected({}, {}, [])
    for name in dict.fromkeys(plan.model for plan in map(settings.plan, settings.methods) if not plan.paths):
        assert name
        projecting = partial(_project, engine, settings, priced, fitted.model(name))
        projected.roots[name], batches = projecting(nodes, again=False)
        # The few nodes that need more private noises than a summary usually keeps go through a second time.
        if unmet := [node for batch in batches for node in batch.unmet]:
            batches += projecting(unmet, again=True)[1]
        projected.losses[name] = [batch.losses for batch in batches]
        for node, error in (missed for batch in batches for missed in batch.missed):
            text = (
                f"{node}: projection stopped at {MOST_KEPT:,} private noises, with an error of about {error:.1g} of "
                "VaR, above the tolerance. The reported error has it."
            )
            projected.notices.append(Notice("tolerance", text))
    return projected


def _batch_count(nodes: int, drivers: int, keep: int) -> int:
    """A power of two, so that it seldom changes."""
    by_memory = nodes * 3 * (drivers + 1) * (drivers + keep // 3) / _BATCH_NUMBERS
    wanted = min(max(min(nodes / _NODES_A_BATCH, _MOST_BATCHES), by_memory), nodes)
    return 1 << max(int(wanted + 0.999) - 1, 0).bit_length()


def _batched(nodes: Iterable[str], count: int) -> dict[int, list[str]]:
    """By name, so that a new book does not move the others."""
    batches = defaultdict(list)
    for node in nodes:
        batches[zlib.crc32(node.encode()) % count].append(node)
    return dict(sorted(batches.items()))


def _project(
    engine: Engine, settings: Settings, priced: dict[int, Priced], model: Stored[Model], nodes: list[str], again: bool
) -> tuple[list[Root], list[Finished]]:
    usual = Projector.usual(model.load(), settings.horizon_days)
    keep = MOST_KEPT if again else usual.keep
    projector = later(Derived(Projector, later(model), settings.horizon_days, keep))
    count, only = _batch_count(len(nodes), usual.model.drivers, keep), nodes if again else None
    ledgers = [(at, later(ledger)) for at, one in priced.items() for ledger in one.ledgers]
    pieces = engine.run(
        "project", [task(f"chunk {at}", project_chunk, own, projector, count, only) for at, own in ledgers]
    )
    batches = list(_batched(nodes, count).items())

    def merge(at: int, slots: list[Slot]) -> Task[Slot]:
        number, members = batches[at]
        return task(f"a merge of batch {number}", merge_parts, in_turn(_parts_in(slots)), members, projector)

    slots = [[piece.slot("parts", at) for piece in pieces if at in piece.spans["parts"]] for at, _ in batches]
    groups = engine.fold("project", slots, merge)
    roots = {at: Root(members, parts) for (at, members), parts in zip(batches, groups, strict=True)}
    finishing = [
        task(f"batch {at}", finish_batch, in_turn(root.parts), root.nodes, projector, settings.tolerance)
        for at, root in roots.items()
    ]
    return list(roots.values()), engine.run("project", finishing)


def project_chunk(priced: Ledger, projector: Projector, batches: int, only: list[str] | None) -> Bundle:
    """One part a batch, so that a changed trade disturbs only the batches of its book and that book's parents."""
    wanted = set(only or priced.owners)
    groups = _batched((node for node in priced.owners if node in wanted), batches)
    parts = (part.condensed(projector, _ROWS_IN_A_CHUNK) for part in Part.of(priced).split(groups.values()))
    return Bundle.of(parts=((at, 0, pack_part(part)) for at, part in zip(groups, parts, strict=True)))


def merge_parts(parts: Iterable[Part], nodes: list[str], projector: Projector) -> Slot:
    merged = Part.merged(parts, nodes, projector.keep).condensed(projector, _ROWS_IN_A_MERGE)
    return Bundle.of(parts=[(0, 0, pack_part(merged))]).slot("parts")


def finish_batch(parts: Iterable[Part], nodes: list[str], projector: Projector, tolerance: float) -> Finished:
    projections = dict(Part.merged(parts, nodes, projector.keep).finished(projector, tolerance, probe))
    missed = {node: found.relative_error for node, found in projections.items() if found.relative_error > tolerance}
    unmet = list(missed) if projector.keep < MOST_KEPT else []
    losses = NodeLosses({node: found.loss for node, found in projections.items() if node not in unmet})
    return Finished(Stored.of(losses), unmet, [] if unmet else list(missed.items()))
