"""Euler contributions to one node's VaR and AVaR, by book, factor or position: a second pass over the chunks."""

from functools import reduce

import numpy as np

from varcore.arrays import FloatArray
from varcore.attribution.exact import exact_shares, summary_of, untied
from varcore.attribution.shares import NodeRows, Shares, by_book, by_factor, reconcile, summed
from varcore.attribution.simulated import TailPaths, simulated_shares
from varcore.catalog import METHODS
from varcore.errors import InputError
from varcore.inversion.contributions import TailEvents
from varcore.projection.parts import Projector
from varcore.projection.summary import Summary
from varcore.simulation.paths import Paths
from varcore.simulation.sample import Sample
from varcore.simulation.scenarios import Source
from varcore.words import did_you_mean
from varcore_flows.questions.stored import StoredRun
from varcore_flows.stages.fit import law_of
from varcore_flows.stages.simulate import drawn_of, horizon_of, past_of, revalues_in_full
from varcore_storage import Json
from varcore_storage.results import published, recorded_doubts

_MEASURES = ("var", "avar")


def explainable(run: StoredRun) -> list[str]:
    return [method for method in run.settings.methods if METHODS[method].contributions]


def explain(run: StoredRun, node: str, method: str | None, level: float | None, ways: list[str]) -> Json:
    """The document that `varcore explain` prints, with `contributions` for each of the `ways`."""
    method, level = _checked(run, node, method, level)
    whole = {name: run.figures[node, method, level][name] for name in _MEASURES}
    if METHODS[method].paths:
        by_chunk = _simulated(run, node, method, level, "factor" in ways)
    else:
        by_chunk = _exact(run, node, method, level)
    shares, warnings = [share for own in by_chunk for share in own], []
    if (gap := reconcile(shares, np.array(list(whole.values())))) is not None:
        missed = f"The parts missed the run's VaR by {gap[0]:.6g} and its AVaR by {gap[1]:.6g}"
        warnings.append(f"{missed}, and were adjusted.")

    books, benefit = _rows(by_book(shares, node)), dict[str, float]()
    for name in _MEASURES:
        alone = [run.figures.get((row["name"], method, level), {}).get(name) for row in books]
        for row, amount in zip(books, alone, strict=True):
            row[f"standalone_{name}"] = amount
        apart = sum(row[name] if amount is None else amount for row, amount in zip(books, alone, strict=True))
        benefit[name] = apart - (whole[name] or 0.0)
    groupings = {
        "book": lambda: books,
        "factor": lambda: _rows(by_factor(shares, run.factors.names)),
        "position": lambda: _rows(_by_position(run, by_chunk)),
    }
    doubts = [doubt for doubt in recorded_doubts(run.record) if node in doubt["nodes"]]
    return {
        "run_id": run.record.run_id,
        "node": node,
        "method": method,
        "level": level,
        **whole,
        "contributions": {way: groupings[way]() for way in ways},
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


def _exact(run: StoredRun, node: str, method: str, level: float) -> list[list[Shares]]:
    if not run.ingested.holdings:
        return []
    model = run.fitted.model("plain").load()
    if model.private and run.ingested.ties:
        model = untied(model, (NodeRows.of(chunk.holdings.load(), node) for chunk in run.ingested.holdings), node)
    projector = Projector.usual(model, run.settings.horizon_days)
    summaries = run.by_chunk(lambda chunk: summary_of(NodeRows.of(chunk, node), projector))
    summary = reduce(lambda one, other: Summary.merged([one, other], projector.keep), summaries)
    events = TailEvents.of(summary, law_of(method, run.record.parameters[method]), level)
    return list(run.by_chunk(lambda chunk: [exact_shares(NodeRows.of(chunk, node), projector, events)]))


def _simulated(run: StoredRun, node: str, method: str, level: float, split: bool) -> list[list[Shares]]:
    paths, settings = published(run.store, run.record, f"paths/{method}", Paths), run.settings
    sample = Sample(paths.of_nodes([run.nodes.index(node)])[:, 0], paths.weight)
    full = revalues_in_full(run.fitted, method)
    source: Source
    if settings.plan(method).model:
        source = drawn_of(run.engine, settings, run.priced, run.fitted, method).load()
    else:
        source = past_of(settings, run.ingested, run.fitted, method).load()
    horizon = horizon_of(run.ingested.as_of, settings.horizon_days)
    tail = TailPaths(source, horizon, *sample.tail_paths(level, smooth=not paths.dates))
    return list(run.by_chunk(lambda chunk: list(simulated_shares(NodeRows.of(chunk, node), tail, full, split))))


def _by_position(run: StoredRun, by_chunk: list[list[Shares]]) -> dict[str, FloatArray]:
    labels = (chunk.labels.load().names() for chunk in run.ingested.holdings if chunk.labels)
    chunks = zip(by_chunk, labels, strict=True)
    return summed((share.row, share.amounts, names.__getitem__) for shares, names in chunks for share in shares)


def _rows(sums: dict[str, FloatArray]) -> list[Json]:
    ranked = sorted(sums.items(), key=lambda item: -item[1][0])
    return [{"name": name, "var": float(var), "avar": float(avar)} for name, (var, avar) in ranked]
