"""The risk after some trades, from what a run has stored."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from varcore.catalog import METHODS
from varcore.doubts import Doubt, ranked, with_doubts
from varcore.errors import InputError, Notice
from varcore.inversion.distribution import probe
from varcore.portfolio.books import nodes_of
from varcore.portfolio.sensitivities import Sensitivities, roll_up
from varcore.projection.parts import Part, Projector
from varcore.projection.reduction import reduce, usual_keep
from varcore.projection.summary import Summary
from varcore_flows.analyses.stored import StoredRun
from varcore_flows.run import directly
from varcore_flows.stages.challenge import challenge
from varcore_flows.stages.ingest import conventions, lacking_history
from varcore_flows.stages.price import book_entries, price, terms_of
from varcore_flows.stages.project import merged_part
from varcore_flows.stages.state import Fitted, Ingested
from varcore_flows.stages.trial import trial_plan, try_holdings
from varcore_flows.tasks import code_version
from varcore_storage.ingest.combining import combined
from varcore_storage.ingest.holdings import ingest_holdings
from varcore_storage.ingest.precedent import read_precedent
from varcore_storage.inputs.books import read_books
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.vocabulary import POSITIONS, SENSITIVITIES
from varcore_storage.results import doubt_rows, result_rows
from varcore_storage.store import layouts
from varcore_storage.store.measures import publish_measures, write_measures
from varcore_storage.store.model import StoredModel
from varcore_storage.store.objects import Damaged
from varcore_storage.store.store import Store

Rows = dict[tuple[str, str, float], dict[str, Any]]


def whatif(run: StoredRun, path: Path) -> dict[str, Any]:
    trades = _read_trades(run, path)
    try:
        after, notices, doubts = _patched(run, trades)
    except (_NoShortcut, Damaged):
        after, notices, doubts = _rerun(run, trades)
    nodes = nodes_of({node for node, _, _ in after} | set(run.nodes))
    results = []
    for key in (
        (node, method, level) for node in nodes for method in run.settings.methods for level in run.settings.levels
    ):
        before = run.results.get(key, {"var": 0.0, "avar": 0.0})
        results.append({**after.get(key, before), "var_before": before["var"], "avar_before": before["avar"]})
    traded = run.store.read(trades["nodes"]).text("node")
    warnings = with_doubts(dict.fromkeys(Notice(*notice) for notice in [*trades["notices"], *notices]), doubts)
    return {
        "run_id": run.record.run_id,
        "as_of": run.record.as_of,
        "results": results,
        "nodes": traded,
        "doubts": doubt_rows(doubts, run.settings.accept),
        "warnings": warnings,
    }


def _read_trades(run: StoredRun, path: Path) -> Any:
    """Positions or sensitivities, whichever the header says. The run's own reading settings apply."""
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    options = {
        role: {**run.settings.read.get(role, {}), "one_of_many": True} for role in ("positions", "sensitivities")
    }
    header = open_table(Source("positions", path, options["positions"]), by_names(POSITIONS), Problems()).header
    quantity = POSITIONS.match(header, Source("positions", path, options["positions"])).get("quantity")
    role = "sensitivities" if quantity is None and "delta" in map(SENSITIVITIES.meaning, header) else "positions"
    if role == "positions" and not run.ingested.history:
        raise InputError(
            f"{path.name}: positions need prices, and this run has none. Give the trades as sensitivities."
        )
    market: dict[str, Any] = {
        "universe": run.ingested.factors,
        "history": run.ingested.history,
        "doubts": run.ingested.doubts,
    }
    positions = {held["chunk"]: held["positions"] for held in run.ingested.holdings if "positions" in held}
    precedent = read_precedent(run.store, run.ingested.precedent, positions, run.settings.chunk_size)
    if run.ingested.precedent is None and "books" in run.settings.inputs:  # format 1 did not keep the books
        with local_sources(run.settings, ["books"]) as sources:
            precedent = replace(precedent, books=read_books(sources["books"], Problems()))
    return ingest_holdings(
        run.store,
        stamps=None,
        **market,
        conventions=conventions(run.settings, run.record.as_of) | {"currency": run.ingested.currency},
        chunk_size=run.settings.chunk_size,
        uses_history=run.settings.without(run.settings.optional).uses_history,
        may_use_history=run.settings.uses_history,
        precedent=precedent,
        sources={role: Source(role, path, options[role])},
    )


def _keyed(store: Store, results: str) -> Rows:
    return {(row["node"], row["method"], row["level"]): row for row in result_rows(store, results)}


def _rerun(run: StoredRun, trades: Any) -> tuple[Rows, list[Any], list[Doubt]]:
    """The stages themselves, on the run's holdings with the trades added. They reuse all that has not changed."""
    from varcore_flows.stages.pipeline import compute

    old = {"chunks": run.ingested.holdings, "nodes": run.ingested.nodes, "ties": run.ingested.ties}
    both = combined(run.store, run.store, [old, trades], run.ingested.factor_count)
    ingested = _with(
        run.ingested, trades, holdings=both["chunks"], nodes=both["nodes"], ties=both["ties"], held=both["held"]
    )
    left_out = lacking_history(run.settings, len(ingested.dates), trades["unseen"])
    outcome = compute(run.engine, run.settings.without(list(left_out)), ingested, directly)
    rows = _keyed(run.store, outcome.published["results"])
    for key in product(run.store.read(trades["nodes"]).text("node"), left_out, run.settings.levels):
        rows[key] = dict(zip(("node", "method", "level"), key, strict=True)) | dict.fromkeys(["var", "avar", "error"])
    return rows, [*left_out.values(), *outcome.notices], outcome.doubts


def _with(ingested: Ingested, trades: Any, **changes: Any) -> Ingested:
    """The run's inputs with the trades' concerns. Once there are trades, the book is not empty."""
    concerns = [one for one in ingested.concerns if one["kind"] != "empty" and one not in trades["concerns"]]
    return replace(ingested, notices=[], concerns=concerns + trades["concerns"], **changes)


class _NoShortcut(Exception):
    """Patching would not give a full run's numbers."""


def _patched(run: StoredRun, trades: Any) -> tuple[Rows, list[Any], list[Doubt]]:
    """Take the traded factors out of each affected node's stored summary, and put them back with the trades."""
    settings, record, store = run.settings, run.record, run.store
    plans = [settings.plan(method) for method in settings.methods]
    if (
        record.versions["code"] != code_version()
        or any(map(settings.takes_dimension_held, settings.methods))
        or any(plan.paths or plan.model != "plain" for plan in plans)
    ):
        raise _NoShortcut
    model = StoredModel(run.store, record.intermediates["models"]["plain"])
    nodes = store.read(trades["nodes"]).text("node")
    projector = Projector(model, settings.horizon_days, usual_keep(model.drivers))
    priced = (roll_up(*book_entries(store, **terms_of(chunk))) for chunk in trades["chunks"])
    added = Part.merged((Part(names, entries) for entries, names in priced), nodes, projector.keep).entries
    touched = np.setdiff1d([added.first, added.second], model.hubs) if model.private else np.empty(0, int)

    def touching(entries: Sensitivities) -> Any:
        return np.isin(entries.first, touched) | np.isin(entries.second, touched)

    stored = (record.intermediates["priced"].get(str(chunk)) for chunk in np.unique(touched // settings.chunk_size))
    tables = (layouts.read_sensitivities(run.store.read(digest)) for digest in stored if digest)
    old = Part.merged(
        (Part(names, entries.take(touching(entries))).select(nodes) for entries, names in tables), nodes, projector.keep
    ).entries
    both = Sensitivities.joined([old, added])
    ends = np.array([both.first, both.second])
    if model.private and (
        ((ends[0] != ends[1]) & ~np.isin(ends, model.hubs).any(axis=0)).any() or np.isin(touched, model.deferred).any()
    ):
        raise _NoShortcut

    def opened(root: Any) -> Part:
        return merged_part(run.store, root["parts"], root["nodes"], projector.keep, only=nodes)

    roots = [root for root in record.intermediates["roots"]["plain"] if set(root["nodes"]) & set(nodes)]
    whole = Part.merged(run.engine.cluster.local.map(opened, roots), nodes, projector.keep)
    pieces = zip(nodes, *(table.by_owner(len(nodes)) for table in (whole.entries, old, added)), strict=True)
    losses = dict(
        run.engine.cluster.local.map(lambda piece: _patched_loss(projector, whole, settings.tolerance, *piece), pieces)
    )

    batches, notices, levels = [], [], np.array(settings.levels)
    # What the methods and the fits said of the other nodes still holds.
    doubts = [
        doubt
        for doubt in map(Doubt.from_json, record.doubts)
        if doubt.text.startswith("Fitting ") or (doubt.kind == "method" and doubt.nodes[0] not in nodes)
    ]
    for method in settings.methods:
        measure, parameters = METHODS[method].load().measure, record.parameters[method]
        found = write_measures(
            store, method, {node: measure(loss, parameters, levels) for node, loss in losses.items()}
        )
        batches.append([method, [found["measures"]]])
        notices += found["notices"]
        doubts += map(Doubt.from_json, found["doubts"])
    rows = _keyed(store, publish_measures(store, trades["nodes"], settings.levels, batches, [])["published"]["results"])
    notices += [Notice(concern["kind"], concern["text"]) for concern in trades["concerns"]]
    return (
        rows,
        notices,
        ranked(doubts + _challenged(run, trades, run.results | rows, layouts.write_losses(store, losses))),
    )


def _challenged(run: StoredRun, trades: Any, rows: Rows, losses: str) -> list[Doubt]:
    """The run's own challenge. The trades are further chunks, whose trials add to the stored ones."""
    settings, store, made = run.settings, run.store, run.record.intermediates
    nodes = nodes_of([*run.nodes, *store.read(trades["nodes"]).text("node")])
    tree = store.write({"node": (("node",), nodes)})
    ingested = _with(run.ingested, trades, holdings=run.ingested.holdings + trades["chunks"], nodes=tree)
    fitted = Fitted(made["models"], None, made["suspects"], made["moves"], [], run.record.parameters, {}, [], [])
    plan = trial_plan(run.engine, settings, ingested, fitted)
    if plan != made["plan"]:
        raise _NoShortcut
    priced = price(run.engine, replace(ingested, holdings=trades["chunks"]))
    trials = made["trials"] + try_holdings(run.engine, plan, trades["chunks"], list(priced.values()))
    shape = len(nodes), len(settings.methods), len(settings.levels)
    table = [rows[key] for key in product(nodes, settings.methods, settings.levels)]
    variables = {
        name: (("node", "method", "level"), np.array([row[name] for row in table], float).reshape(shape))
        for name in ("var", "avar")
    }
    results = store.write({**variables, "node": (("node",), nodes), "level": (("level",), np.array(settings.levels))})
    return challenge(run.engine, settings, ingested, fitted, plan, trials, {}, [*made["losses"], losses], results)


def _patched_loss(
    projector: Projector,
    whole: Part,
    tolerance: float,
    node: str,
    raw: Sensitivities,
    old: Sensitivities,
    added: Sensitivities,
) -> tuple[str, Any]:
    def own(*tables: Sensitivities) -> Sensitivities:
        entries = Sensitivities.joined(tables)
        return replace(entries, owner=np.zeros(len(entries), int)).netted()

    summary = whole.summaries.get(node)
    if summary is None:
        found = dict(Part([node], own(raw, added)).finished(projector, tolerance, probe))[node]
    else:
        # Whatever is not among the node's raw entries has been condensed.
        inside = old.take(
            ~np.isin(old.first.astype(np.int64) << 32 | old.second, raw.first.astype(np.int64) << 32 | raw.second)
        )
        leaving, coming = projector.exposures([own(inside), own(raw, inside, added)])
        summary = summary.without(leaving)
        # Only so many noises are certainly the largest, unless none with gamma was ever pooled.
        sure = len(summary.kept) if summary.pool and summary.pool.powers[0] else projector.keep
        if summary.pool and sure < projector.keep // 2 + 1:
            raise _NoShortcut
        found = reduce(Summary.merged([summary, Summary.of(coming, projector.keep)], sure), tolerance, probe)
        if sure < projector.keep and found.kept == sure:
            raise _NoShortcut
    if found.relative_error > tolerance:
        raise _NoShortcut
    return node, found.loss
