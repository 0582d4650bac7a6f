"""Euler contributions to one node's VaR and AVaR, by book, factor or position: a second pass over the chunks."""

import numpy as np

from varcore.arrays import FloatArray
from varcore.attribution.exact import entries_of, events_of, exact_shares, summary_of, tied_factors, untied
from varcore.attribution.shares import NodeRows, Shares, Sums
from varcore.attribution.simulated import Tail, TailPaths, simulated_shares
from varcore.catalog import METHODS
from varcore.errors import InputError
from varcore.market.series import Factors
from varcore.projection.parts import Part, Projector
from varcore.simulation.paths import Paths
from varcore.simulation.scenarios import Source
from varcore.words import did_you_mean
from varcore_flows.execution.tasks import storing, task
from varcore_flows.questions.stored import StoredRun
from varcore_flows.stages.fit import law_of
from varcore_flows.stages.simulate import drawn_of, horizon_of, past_of, revalues_in_full
from varcore_storage import Json
from varcore_storage.ingest.ingested import Chunk, Labels
from varcore_storage.results import recorded_doubts
from varcore_storage.store.stored import Derived, Stored, in_turn, later, written

_MEASURES = ("var", "avar")


def explainable(run: StoredRun) -> list[str]:
    return [method for method in run.settings.methods if METHODS[method].contributions]


def explain(run: StoredRun, node: str, method: str | None, level: float | None, ways: list[str]) -> Json:
    """The document that `varcore explain` prints, with `contributions` for each of the `ways`."""
    method, level = _checked(run, node, method, level)
    whole = {name: run.figures[node, method, level][name] for name in _MEASURES}
    shares: list[Stored[Shares]] = []
    if METHODS[method].paths:
        shares = _simulated(run, node, method, level, "factor" in ways)
    elif run.ingested.holdings:
        shares = _exact(run, node, method, level)
    sums, totals, warnings = _summed(run, node, shares, ways), np.array(list(whole.values())), []
    if (gap := sums["book"].reconciled(totals)[1]) is not None:
        missed = f"The parts missed the run's VaR by {gap[0]:.6g} and its AVaR by {gap[1]:.6g}"
        warnings.append(f"{missed}, and were adjusted.")

    books, benefit = _ranked(sums["book"], totals), dict[str, float]()
    for name in _MEASURES:
        alone = [run.figures.get((row["name"], method, level), {}).get(name) for row in books]
        for row, amount in zip(books, alone, strict=True):
            row[f"standalone_{name}"] = amount
        apart = sum(row[name] if amount is None else amount for row, amount in zip(books, alone, strict=True))
        benefit[name] = apart - (whole[name] or 0.0)
    doubts = [doubt for doubt in recorded_doubts(run.record) if node in doubt["nodes"]]
    return {
        "run_id": run.record.run_id,
        "node": node,
        "method": method,
        "level": level,
        **whole,
        "contributions": {way: books if way == "book" else _ranked(sums[way], totals) for way in ways},
        "diversification": benefit,
        "doubts": doubts,
        "warnings": [*(doubt["text"] for doubt in doubts), *warnings],
    }


def _checked(run: StoredRun, node: str, method: str | None, level: float | None) -> tuple[str, float]:
    if node not in run.nodes:
        raise InputError(f'--node: the run has no node "{node}". {did_you_mean(node, run.nodes)}')
    methods, levels = run.settings.methods, run.settings.levels
    method = method or (explainable(run) or methods)[0]
    if method not in methods:
        raise InputError(f'--method: the run has no "{method}". It has: {", ".join(methods)}.')
    if not METHODS[method].contributions:
        others = ", ".join(name for name, plan in METHODS.items() if plan.contributions)
        raise InputError(f"{method} has no contributions. These methods have: {others}.")
    if level is not None and level not in levels:
        raise InputError(f"--level: the run has no level {level:g}. It has: {', '.join(map(str, levels))}.")
    return method, level or max(levels)


def _exact(run: StoredRun, node: str, method: str, level: float) -> list[Stored[Shares]]:
    """From the nodes' priced entries, in which a crowded chunk is netted."""
    engine, model = run.engine, run.fitted.model("plain")
    netted = {at: Derived(entries_of, in_turn(chunk.ledgers), node) for at, chunk in run.priced.items()}
    if run.ingested.ties and model.load().private:
        tied = engine.map("project", tied_factors, netted, later(model)).values()
        model = Derived(untied, later(model), sorted({factor for own in tied for factor in own}), node)
    projector = Derived(Projector.usual, later(model), run.settings.horizon_days)
    keep, law = projector.load().keep, later(Derived(law_of, method, run.record.parameters[method]))
    summing = [storing(f"chunk {at}", summary_of, later(own), later(projector)) for at, own in netted.items()]
    groups = [engine.run("project", summing)]
    (parts,) = engine.fold(
        "project", groups, lambda _, some: storing("a merge", Part.merged, in_turn(some), [""], keep)
    )
    events = engine.one("invert", storing(f"the tail of {node}", events_of, in_turn(parts), keep, law, level))
    given = later(projector), later(events)
    return [Derived(exact_shares, rows, later(netted[chunk.chunk]), *given) for chunk, rows in _rows_of(run, node)]


def _simulated(run: StoredRun, node: str, method: str, level: float, split: bool) -> list[Stored[Shares]]:
    settings, paths = run.settings, written(run.store, Paths, run.record.published[f"paths/{method}"])
    tail = run.engine.one("aggregate", storing(f"the tail of {node}", Tail.of, later(paths), node, level))
    if settings.plan(method).model:
        source: Source = later(drawn_of(run.engine, settings, run.priced, run.fitted, method))
    else:
        source = later(past_of(settings, run.ingested, run.fitted, method))
    horizon, full = horizon_of(run.ingested.as_of, settings.horizon_days), revalues_in_full(run.fitted, method)
    revalued = later(Derived(TailPaths, source, horizon, later(tail)))
    return [Derived(simulated_shares, rows, revalued, full, split) for _, rows in _rows_of(run, node)]


def _rows_of(run: StoredRun, node: str) -> list[tuple[Chunk, NodeRows]]:
    return [(chunk, later(Derived(NodeRows.of, later(chunk.holdings), node))) for chunk in run.ingested.holdings]


def _summed(run: StoredRun, node: str, shares: list[Stored[Shares]], ways: list[str]) -> dict[str, Sums]:
    """The shares stay where they are made. Only their sums come back."""
    factors, tasks = later(run.ingested.factors if "factor" in ways else None), []
    for chunk, own in zip(run.ingested.holdings, shares, strict=True):
        labels = later(chunk.labels if "position" in ways else None)
        tasks.append(task(f"the shares of chunk {chunk.chunk}", sum_chunk, later(own), node, factors, labels))
    chunks = run.engine.run("aggregate", tasks)
    return {way: Sums.merged(chunk[way].load() for chunk in chunks) for way in {"book", *ways}}


def sum_chunk(shares: Shares, node: str, factors: Factors | None, labels: Labels | None) -> dict[str, Stored[Sums]]:
    sums = {"book": shares.by_book(node)}
    if factors:
        sums["factor"] = shares.by_factor(factors.names)
    if labels:
        sums["position"] = shares.by_row(labels.names())
    return {way: Stored.of(found) for way, found in sums.items()}


def _ranked(sums: Sums, totals: FloatArray) -> list[Json]:
    amounts = sums.reconciled(totals)[0]
    order = np.argsort(-amounts[:, 0], kind="stable")
    rows = zip(order.tolist(), amounts[order].tolist(), strict=True)
    return [{"name": sums.names[at], "var": var, "avar": avar} for at, (var, avar) in rows]
