"""Stage `ingest`: from input files to checked chunks in the store.

Its tasks run on the client's threads, because workers share nothing with the client but the store.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from varcore.catalog import ESTIMATORS, FEWEST_DAYS, Choice
from varcore.doubts import Concern
from varcore.errors import InputError, Notice
from varcore.portfolio.books import ROOT
from varcore_flows.engine import Engine
from varcore_flows.stages.state import Ingested
from varcore_flows.tasks import Task
from varcore_storage.ingest.holdings import ingest_holdings
from varcore_storage.ingest.market import PriceFile, ingest_hash, ingest_history, ingest_layout, ingest_universe
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.positions import Conventions
from varcore_storage.inputs.prices.adjusted import PriceRules
from varcore_storage.inputs.problems import Problems, some
from varcore_storage.inputs.source import Source
from varcore_storage.runfile import Settings
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import RunRecord

_OLD_WEEKDAYS = 3  # without prices before as_of, beyond which no holiday explains it


def ingest(engine: Engine, settings: Settings) -> Ingested:
    with local_sources(settings, list(settings.inputs)) as sources:
        return _ingest(engine, settings.without(settings.optional), sources, settings)


def _ingest(engine: Engine, settings: Settings, sources: dict[str, Source], wished: Settings) -> Ingested:
    """`settings` has only the methods that the inputs must allow, and `wished` the optional ones too."""
    stamps = dict(zip(sources, engine.cluster.local.map(Source.stamp, sources.values()), strict=True))
    hashing = [
        Task(ingest_hash, f"the hash of {role}", {"stamp": stamps[role]}, {"source": sources[role]}) for role in sources
    ]
    problems, layout, chunks, universe = Problems(), None, list[Any](), None
    with problems.collecting():
        if "prices" in sources:
            layout, chunks = _prices(engine, settings, sources["prices"], stamps["prices"])
        universe = _universe(engine, settings, sources, stamps, layout)
    as_of = settings.as_of or (layout["last_day"] if layout else None)
    with problems.collecting():
        roles = [role for role in ("positions", "sensitivities", "books") if role in sources]
        arguments = {
            "stamps": {role: stamps[role] for role in roles},
            "universe": universe and universe["dataset"],
            "history": [chunk["history"] for chunk in chunks],
            "doubts": [chunk["doubts"] for chunk in chunks],
            "conventions": conventions(settings, as_of),
            "chunk_size": settings.chunk_size,
            "uses_history": settings.uses_history,
            "may_use_history": wished.uses_history,
        }
        reading = Task(ingest_holdings, "the positions", arguments, {"sources": sources})
        held, *hashes = engine.run("ingest", [reading, *hashing])
    if layout:
        with problems.collecting():
            check_history(settings, sources["prices"], len(layout["dates"]))
    problems.raise_if_any()
    assert universe
    _check_nodes(settings, engine.store.read(held["nodes"]).text("node"))

    outputs = [output for output in (layout, universe, held) if output]
    understood = {role: text for output in outputs for role, text in output["understood"].items()}
    notices = [notice for output in outputs for notice in output["notices"]]
    concerns = [*universe["concerns"], *held["concerns"]]
    if layout and as_of and layout["last_day"] < as_of:
        text = f"{sources['prices'].name} has no prices for {as_of}. Those of {layout['last_day']} are used."
        notices.insert(0, Notice("old prices", text))
        if np.busday_count(layout["last_day"], as_of) > _OLD_WEEKDAYS:
            concerns.append(Concern("stale", f"{text} Bring the file up to date.", {ROOT: None}).as_json())
    if layout and settings.uses_history and len(layout["dates"]) < FEWEST_DAYS:
        text = f"The window has only {len(layout['dates'])} moves, so every estimate is rough. Give more history."
        concerns.append(Concern("fit", text, {ROOT: None}).as_json())
    left_out = lacking_history(wished, len(layout["dates"]) if layout else 0, held["unseen"])
    notices += left_out.values()
    return Ingested(
        as_of=as_of,
        files={
            role: {"location": settings.location(role), "sha256": sha256, "understood": understood[role]}
            for role, sha256 in zip(sources, hashes, strict=True)
        },
        factors=universe["dataset"],
        factor_count=universe["count"],
        dates=layout["dates"] if layout else [],
        history=[chunk["history"] for chunk in chunks],
        doubts=[chunk["doubts"] for chunk in chunks],
        gappy=[chunk["gappy"] for chunk in chunks],
        given=universe["given"],
        given_private=universe["private"],
        holdings=held["chunks"],
        nodes=held["nodes"],
        held=held["held"],
        ties=held["ties"],
        notices=notices,
        currency=held["currency"],
        witnesses=[chunk["witnesses"] for chunk in chunks],
        lengths=layout["lengths"] if layout else [],
        concerns=concerns,
        precedent=held["precedent"],
        left_out=list(left_out),
    )


def ingest_again(engine: Engine, settings: Settings, record: RunRecord) -> Ingested:
    """A recorded run's inputs: from the store, or if they are damaged there, from files that have not changed."""
    ingested = Ingested.from_json(record.ingested)
    digests = [ingested.factors, ingested.nodes, ingested.ties, *ingested.history, *ingested.doubts, *ingested.given]
    digests += [*ingested.witnesses, ingested.precedent]
    digests += [chunk.get(kind) for chunk in ingested.holdings for kind in ("positions", "sensitivities", "labels")]
    datasets = [engine.store.read(digest) for digest in digests if digest]
    try:
        list(engine.cluster.local.map(lambda dataset: dataset.verify(), datasets))
    except Damaged as damage:
        try:
            again = ingest(engine, settings)
        except InputError:
            again = None
        if again is None or again.files != ingested.files:
            raise Damaged(f"{damage} The run's input files have changed or gone, so it cannot be made again.") from None
        return again
    engine.tallies["ingest"].finished.update(key for key in record.tasks if key.startswith("ingest/"))
    return ingested


def _prices(engine: Engine, settings: Settings, source: Source, stamp: Any) -> tuple[Any, list[Any]]:
    file = PriceFile(source, PriceRules.of(settings, settings.as_of))
    resources, stamp = {"file": file}, file.stamp(stamp)
    fewest = 3 if settings.uses_history else 1
    arguments = {"stamp": stamp, "moves": settings.window, "fewest_days": fewest}
    layout = engine.one("ingest", Task(ingest_layout, "the dates and series of the prices", arguments, resources))
    shared = {
        "stamp": stamp,
        "layout": layout["dataset"],
        "size": settings.chunk_size,
    }
    tasks = [
        Task(ingest_history, f"chunk {chunk} of the prices", {**shared, "chunk": chunk}, resources)
        for chunk in range(-(-layout["count"] // settings.chunk_size))
    ]
    return layout, engine.run("ingest", tasks)


def _universe(
    engine: Engine, settings: Settings, sources: dict[str, Source], stamps: dict[str, Any], layout: Any
) -> Any:
    role = settings.model_source
    arguments = {
        "stamp": stamps[role] if role != "prices" else None,
        "layout": layout and layout["dataset"],
        "price_file": sources["prices"].name if layout else "",
        "absolute": settings.absolute,
        "chunk_size": settings.chunk_size,
    }
    return engine.one("ingest", Task(ingest_universe, "the factors", arguments, {"source": sources[role]}))


def conventions(settings: Settings, as_of: str | None) -> dict[str, Any]:
    return asdict(Conventions(as_of, settings.rate, settings.currency, settings.bad_price, settings.implied_carry))


def _days_needed(settings: Settings, method: str) -> int:
    plan = settings.plan(method)
    return plan.fewest_days + (settings.horizon_days - 1 if plan.paths in ("past", "filtered") else 0)


def lacking_history(settings: Settings, moves: int, unseen: list[str]) -> dict[str, Notice]:
    """The optional methods that must be left out, each with the reason. `unseen` are held, and have no history."""
    found = {}
    for method in set(settings.optional) & set(settings.methods):
        if unseen or moves < (needed := _days_needed(settings, method)):
            why = (
                f"there is no history of {some(unseen)}"
                if unseen
                else f"the window has {moves} moves, and it takes {needed}"
            )
            found[method] = Notice("left out", f"{method} is left out of the default methods: {why}.")
    return found


def check_history(settings: Settings, source: Source, moves: int, when: str = "") -> None:
    needs = (
        {f"the estimator {settings.estimator}": (ESTIMATORS[settings.estimator].fewest_days, "")}
        if settings.estimates
        else {}
    )
    for method in settings.laws:
        needs[method] = _days_needed(settings, method), ""
        if missing := " and ".join(settings.to_fit(method)):
            needs[f"fitting {method}"] = FEWEST_DAYS, f", give {missing} under [method.{method}]"
    if problems := [
        f"{source.name}: the window has {moves} moves{when}, and {what} takes {days}. "
        f"Give more history{remedy}, or choose another."
        for what, (days, remedy) in needs.items()
        if moves < days
    ]:
        raise InputError(problems)


def _check_nodes(settings: Settings, nodes: list[str]) -> None:
    for method in settings.methods:
        node = settings.given(method).get("importance")
        if isinstance(node, str) and (fault := Choice(tuple(nodes[:5000])).fault(node)) and node not in nodes:
            raise InputError(f'[method.{method}] importance: there is no node "{node}". {fault[:300]}')
