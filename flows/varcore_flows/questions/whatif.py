"""The risk after some trades, from what a run has stored."""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import cast

import numpy as np

from varcore.doubts import Doubt, ranked, with_doubts
from varcore.errors import InputError, Notice
from varcore.instruments.exposures import exposures_of
from varcore.inversion.distribution import probe
from varcore.portfolio.books import nodes_of
from varcore.portfolio.exposures import Exposures
from varcore.portfolio.sensitivities import Sensitivities
from varcore.projection import patching
from varcore.projection.parts import Part, Projector
from varcore.projection.patching import NoShortcut
from varcore.projection.quadratic import NodeLosses, QuadraticLoss
from varcore.results import ALWAYS, Figure, Key, Results
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import code_version
from varcore_flows.questions.stored import StoredRun
from varcore_flows.stages.aggregate import navs_of, publish_exposures
from varcore_flows.stages.challenge import challenge, trial_plan, try_chunks
from varcore_flows.stages.ingest.files import cut_inputs
from varcore_flows.stages.ingest.holdings import ReadHoldings, Setting, read_holdings
from varcore_flows.stages.ingest.inputs import conventions, lacking_history
from varcore_flows.stages.invert import invert_batch
from varcore_flows.stages.pipeline import Intermediates, compute
from varcore_flows.stages.price import Priced, ledgers_of, pieces_of, price
from varcore_flows.stages.project import Root
from varcore_storage import Json
from varcore_storage.ingest.combining import beside_trades, with_trades
from varcore_storage.ingest.holdings import ingest_books, run_as_peers
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.snapshot import Snapshot
from varcore_storage.inputs.trades import trades_source
from varcore_storage.limits import limit_rows
from varcore_storage.results import doubt_rows, navs_in, published, result_row
from varcore_storage.store.objects import Damaged
from varcore_storage.store.stored import Stored, from_json


@dataclass(frozen=True)
class _After:
    figures: dict[Key, Figure]  # at least of the nodes that the trades change
    notices: list[Notice]
    doubts: list[Doubt]
    exposures: Exposures | None = None  # if they have been made


def whatif(run: StoredRun, path: Path) -> Json:
    trades, settings = run.engine.kept(_read_trades(run, path)), run.settings
    try:
        after = _patched(run, trades)
    except (NoShortcut, Damaged):
        after = _rerun(run, trades)
    traded, results = trades.portfolio.nodes.load().nodes, []
    navs = navs_in(exposures := list((after.exposures or _exposures(run, trades)).rows()))
    for key in product(nodes_of([*run.nodes, *traded]), settings.methods, settings.levels):
        before = run.figures.get(key, {"var": 0.0, "avar": 0.0})
        row = result_row(key, after.figures.get(key, before), navs[key[0]])
        results.append({**row, "var_before": before["var"], "avar_before": before["avar"]})
    return {
        "run_id": run.record.run_id,
        "as_of": run.record.as_of,
        "results": results,
        "exposures": exposures,
        "limits": limit_rows(settings, results, navs),
        "nodes": traded,
        "doubts": doubt_rows(after.doubts, settings.accept),
        "warnings": with_doubts(dict.fromkeys([*trades.notices, *after.notices]), after.doubts),
    }


def _exposures(run: StoredRun, trades: ReadHoldings) -> Exposures:
    both = beside_trades(run.ingested.portfolio, trades.portfolio)
    parts = [exposures_of(chunk.holdings.load(), run.ingested.curves) for chunk in trades.portfolio.chunks]
    if "exposures" in run.record.published:
        parts.append(published(run.store, run.record, "exposures", Exposures))
    else:
        parts += [piece.exposures.load() for piece in pieces_of(run.priced)]
    return publish_exposures(parts, trades.portfolio.uncovered, navs_of(run.settings, run.ingested), both.nodes.load())


def _read_trades(run: StoredRun, path: Path) -> ReadHoldings:
    settings, ingested, source = run.settings, run.ingested, trades_source(path, run.settings)
    if source.role == "positions" and not ingested.history:
        raise InputError(
            f"{path.name}: positions need prices, and this run has none. Give the trades as sensitivities."
        )
    kept = ingested.precedent
    if kept is None and "books" in settings.inputs:  # format 1 did not keep the books
        with local_sources(settings, ["books"], run.store) as sources:
            kept = ingest_books(sources["books"]).books
    precedent, engine = kept.load() if kept else None, Engine()
    needs_history = settings.without(settings.optional).uses_history
    setting = Setting(
        market=Stored.of(run.universe(needs_history)),
        factors=ingested.factor_count,
        notes=ingested.doubts,
        books=kept if precedent and precedent.file else None,
        conventions=replace(conventions(settings, ingested.as_of), currency=ingested.currency),
        chunk_size=settings.chunk_size,
        may_use_history=settings.uses_history,
        run=run_as_peers(precedent, ingested.holdings, settings.chunk_size),
    )
    return read_holdings(engine, cut_inputs(engine, {source.role: Snapshot.of(source)}), setting, Problems())


def _rerun(run: StoredRun, trades: ReadHoldings) -> _After:
    """The stages themselves, on the run's holdings with the trades added. They reuse all that has not changed."""
    both = run.engine.kept(with_trades(run.ingested.portfolio, trades.portfolio, run.ingested.factor_count))
    left_out = lacking_history(run.settings, len(run.ingested.dates), trades.unseen)
    found = compute(run.engine, run.settings.without(list(left_out)), run.ingested.holding(both))
    figures, exposures = (
        dict(found.published.results.load().items()),
        cast(Stored[Exposures], found.published.datasets["exposures"]),
    )
    for key in product(trades.portfolio.nodes.load().nodes, left_out, run.settings.levels):
        figures[key] = dict.fromkeys(ALWAYS)
    return _After(figures, [*left_out.values(), *found.notices], found.doubts, exposures.load())


def _patched(run: StoredRun, trades: ReadHoldings) -> _After:
    """Only the nodes that the trades change, from their stored summaries, and in memory."""
    settings, record, engine = run.settings, run.record, Engine()
    inverts_plainly = all(not plan.paths and plan.model == "plain" for plan in map(settings.plan, settings.methods))
    by_dimension = any(map(settings.takes_dimension_held, settings.methods))
    if record.versions["code"] != code_version() or by_dimension or not inverts_plainly or run.ingested.benchmark:
        raise NoShortcut
    made, chunks = from_json(record.intermediates, Intermediates, run.store), trades.portfolio.chunks
    nodes, priced = trades.portfolio.nodes.load().nodes, price(engine, chunks)
    losses = _patched_losses(run, made, nodes, priced)
    batches = {
        one: invert_batch(losses, one, record.parameters[one], settings.levels, None) for one in settings.methods
    }
    results = Results.of(nodes, settings.levels, {method: [one.measured.load()] for method, one in batches.items()})

    # The run's own challenge. The trades are further chunks, whose trials add to the stored ones.
    ingested = run.ingested.holding(beside_trades(run.ingested.portfolio, trades.portfolio))
    plan = trial_plan(settings, ingested, made.fitted, [*pieces_of(made.priced), *pieces_of(priced)])
    if (plan.digest if plan else None) != made.plan:
        raise NoShortcut
    trials = made.trials + try_chunks(engine, plan, trades.portfolio, priced)
    projected = [*made.projected.losses["plain"], Stored.of(losses)]
    overall = Stored.of(run.results.overlaid(results, ingested.nodes.load().nodes))
    challenged = challenge(engine, settings, ingested, made.fitted, plan, trials, {}, projected, overall)

    # What the fits said, and the methods of the other nodes, still holds.
    standing = [doubt for doubt in record.doubts if doubt.kind == "method" and doubt.nodes[0] not in nodes]
    objections = [doubt for batch in batches.values() for doubt in batch.doubts]
    notices = [notice for batch in batches.values() for notice in batch.notices]
    notices += [concern.notice for concern in trades.portfolio.concerns]
    return _After(dict(results.items()), notices, ranked([*made.fitted.doubts, *standing, *objections, *challenged]))


def _patched_losses(run: StoredRun, made: Intermediates, nodes: list[str], priced: dict[int, Priced]) -> NodeLosses:
    settings, model, threads = run.settings, made.fitted.model("plain").load(), run.engine.cluster.local
    projector = Projector.usual(model, settings.horizon_days)
    added = Sensitivities.joined([ledger.load().among(nodes) for ledger in ledgers_of(priced)]).netted()
    touched = patching.touched_by(added, model)
    chunks = [made.priced[at] for at in np.unique(touched // settings.chunk_size).tolist() if at in made.priced]
    old = patching.held_on(touched, (ledger.load() for chunk in chunks for ledger in chunk.ledgers), nodes)
    patching.check_untied(Sensitivities.joined([old, added]), touched, model)

    def opened(root: Root) -> Part:
        own = [node for node in root.nodes if node in nodes]
        return Part.merged((part.load().select(own) for part in root.parts), own, projector.keep)

    def patched(node: str, *entries: Sensitivities) -> QuadraticLoss:
        return patching.patched_loss(projector, settings.tolerance, probe, whole.summaries.get(node), *entries)

    roots = [root for root in made.projected.roots["plain"] if not set(root.nodes).isdisjoint(nodes)]
    whole = Part.merged(threads.map(opened, roots), nodes, projector.keep)
    tables = (table.by_owner(len(nodes)) for table in (whole.entries, old, added))
    return NodeLosses(dict(zip(nodes, threads.map(patched, nodes, *tables), strict=True)))
