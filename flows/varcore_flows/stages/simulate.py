"""Stage `simulate`: losses by path and node, for a span of blocks of paths and a group of chunks at a time."""

from collections import defaultdict
from dataclasses import fields
from typing import Any

import numpy as np

from varcore.catalog import METHODS
from varcore.market.calendar import days_spanned
from varcore.portfolio.books import ROOT
from varcore.simulation.draws import BLOCK
from varcore_flows.engine import Engine
from varcore_flows.stages.price import terms_of
from varcore_flows.stages.state import Fitted, Ingested, Simulated
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.paths import write_losses
from varcore_storage.store.store import Store

_CHUNKS_A_GROUP = 4
_SINGLE_BLOCKS = 16  # after these, a task takes several blocks
_SPAN_NUMBERS = 2**22  # losses that one task holds, unless a single block is more


def simulate(
    engine: Engine, settings: Settings, ingested: Ingested, priced: dict[int, str], fitted: Fitted
) -> dict[str, Simulated]:
    return {
        method: _simulate(engine, settings, ingested, priced, fitted, method)
        for method in settings.methods
        if settings.plan(method).paths
    }


def simulation_plan(
    engine: Engine, settings: Settings, ingested: Ingested, priced: dict[int, str], fitted: Fitted, method: str
) -> dict[str, Any]:
    """All that decides a method's scenarios and how holdings are revalued under them."""
    plan, parameters = settings.plan(method), fitted.parameters.get(method, METHODS[method].defaults(0))
    scenarios: dict[str, Any]
    if plan.model:
        law = {
            "model": fitted.models[plan.model],
            "law": plan.law,
            "parameters": fitted.parameters.get(plan.law or "", {}),
        }
        scenarios = {**law, "seed": parameters["seed"], "tilt": None}
        if node := parameters["importance"]:
            aim = {
                "node": ROOT if node is True else node,
                "level": max(settings.levels),
                "horizon": settings.horizon_days,
            }
            scenarios["tilt"] = engine.one(
                "simulate", Task(find_tilt, "the tilt", {**law, **aim, "priced": list(priced.values())})
            )
    else:
        filtering = [settings.decay, parameters["fast_share"]] if plan.paths == "filtered" else None
        scenarios = {
            "moves": fitted.moves,
            "chunk_size": settings.chunk_size,
            "factors": ingested.factors,
            "filtering": filtering,
        }
    return {
        "scenarios": scenarios,
        "horizon": settings.horizon_days,
        "spanned": days_spanned(ingested.as_of, settings.horizon_days),
        "full": parameters.get("revaluation", "full") == "full",
        "tabulate": parameters.get("tabulate", True),
    }


def _simulate(
    engine: Engine, settings: Settings, ingested: Ingested, priced: dict[int, str], fitted: Fitted, method: str
) -> Simulated:
    plan = simulation_plan(engine, settings, ingested, priced, fitted, method)
    dates = [] if settings.plan(method).model else ingested.dates[settings.horizon_days - 1 :]
    paths = len(dates) or fitted.parameters[method]["paths"]
    blocks, nodes = 1 if dates else -(-paths // BLOCK), engine.store.read(ingested.nodes).arrays["node"]["shape"][0]
    # Blocks are always whole and spans start at fixed places, so asking for more paths keeps those that are made.
    stride = min(max(_SPAN_NUMBERS // (BLOCK * nodes), 1), 8)
    starts = [*range(min(blocks, _SINGLE_BLOCKS)), *range(_SINGLE_BLOCKS, blocks, stride)]
    spans = [[start, stop] for start, stop in zip(starts, [*starts[1:], blocks], strict=True)]
    groups = defaultdict(list)
    for held in ingested.holdings:
        groups[held["chunk"] // _CHUNKS_A_GROUP].append(terms_of(held))

    shared = {"nodes": ingested.nodes, "plan": plan}
    tasks = [
        Task(
            simulate_span,
            f"{method}, block {span[0]}, chunks from {group * _CHUNKS_A_GROUP}",
            {**shared, "holdings": holdings, "span": span},
        )
        for group, holdings in (groups or {0: []}).items()
        for span in spans
    ]
    weighing = [
        Task(weigh_span, f"{method}, weights of block {span[0]}", {"plan": plan, "span": span}) for span in spans
    ]
    outputs = engine.run("simulate", tasks + weighing * bool(plan["scenarios"].get("tilt")))
    losses, weights = outputs[: len(tasks)], outputs[len(tasks) :] or [None] * len(spans)
    return Simulated(
        [{"losses": losses[at :: len(spans)], "weights": weights[at]} for at in range(len(spans))], paths, dates
    )


def simulate_span(store: Store, nodes: str, plan: dict[str, Any], holdings: list[Any], span: list[int]) -> str:
    from varcore_flows.stages import scenarios

    names, source = store.read(nodes).text("node"), scenarios.open_scenarios(store, plan["horizon"], plan["scenarios"])
    chunks = [scenarios.prepared(store, held, nodes, names, plan, source) for held in holdings]
    losses, errors = np.zeros((span[1] - span[0], len(names), source.paths)), np.zeros(len(names))
    for number, block in enumerate(losses, span[0]):
        moves = source.block(number)
        for chunk in chunks:
            chunk.add_losses(moves, block)
    for owner, error in (pair for chunk in chunks for pair in chunk.errors):
        errors[owner] += error
    if not np.isfinite(losses).all():
        raise ArithmeticError("A loss is not finite.")
    return write_losses(
        store, scenarios.add_to_parents(np.hstack(list(losses)), names), scenarios.add_to_parents(errors, names)
    )


def weigh_span(store: Store, plan: dict[str, Any], span: list[int]) -> str:
    from varcore_flows.stages.scenarios import Drawn

    source = Drawn(store, plan["horizon"], **plan["scenarios"])
    return store.write(
        {"weight": (("path",), np.concatenate([source.draws(number).weights() for number in range(*span)]))}
    )


def find_tilt(
    store: Store,
    priced: list[str],
    node: str,
    model: str,
    law: str,
    parameters: dict[str, Any],
    level: float,
    horizon: int,
) -> str:
    from varcore.inversion.distribution import Inverter, probe
    from varcore.projection.parts import Part, Projector
    from varcore.projection.reduction import usual_keep
    from varcore.simulation.tilt import Tilt
    from varcore_storage.store.model import StoredModel

    stored, moves = StoredModel(store, model), METHODS[law].load().law(parameters)
    projector = Projector(stored, horizon, usual_keep(stored.drivers))
    tables = (layouts.read_sensitivities(store.read(digest)) for digest in priced)
    part = Part.merged((Part(nodes, entries).select([node]) for entries, nodes in tables), [node], projector.keep)
    inverter = Inverter(dict(part.finished(projector, 1e-2, probe))[node].loss, moves)
    var = float(inverter.tail(np.array([level])).var[0])
    strength = inverter.saddle(var) if inverter.deviation else 0.0
    tilt = Tilt.towards(
        next(projector.exposures([part.entries])), moves, var, strength if np.isfinite(strength) else 0.0
    )
    arrays = {field.name: getattr(tilt, field.name) for field in fields(tilt)}
    return store.write(
        {name: (tuple(f"{name}_{axis}" for axis in range(array.ndim)), array) for name, array in arrays.items()}
    )
