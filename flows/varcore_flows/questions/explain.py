"""Euler contributions to one node's VaR and AVaR, by book, factor or position: a second pass over the chunks."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct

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
from varcore_flows.stages.by_node import ByNode
from varcore_flows.stages.fit import law_of
from varcore_flows.stages.simulate import drawn_of, horizon_of, past_of, revalues_in_full
from varcore_storage import Json
from varcore_storage.ingest.captions import captions, grouped_by
from varcore_storage.ingest.ingested import Chunk, Labels
from varcore_storage.inputs.vocabulary import plain
from varcore_storage.results import recorded_doubts
from varcore_storage.store.stored import Derived, Stored, in_turn, later, written

_MEASURES = ("var", "avar")
_WAYS = ("book", "factor", "position")


class Captions(Struct):
    by_name: dict[str, str]


@dataclass(frozen=True)
class Summed:
    sums: dict[str, Stored[Sums]]  # by way
    captions: Stored[Captions] | None


def explainable(run: StoredRun) -> list[str]:
    return [method for method in run.settings.methods if METHODS[method].contributions]


def explain(run: StoredRun, node: str, method: str | None, level: float | None, ways: list[str]) -> Json:
    """The document that `varcore explain` prints, with `contributions` for each of the `ways`."""
    method, level = _checked(run, node, method, level)
    # Without curves, those two words are free for columns of the positions.
    of_curves = [way for way in ways if way in ("curve", "tenor") and run.ingested.curves]
    columns = {way: _column(run, way) for way in ways if way not in (*_WAYS, *of_curves)}
    whole = {name: run.figures[node, method, level][name] for name in _MEASURES}
    needed = [*ways, "factor"] if of_curves else ways
    shares: list[Stored[Iterable[Shares]]] = []
    if METHODS[method].paths:
        shares = _simulated(run, node, method, level, "factor" in needed)
    elif run.ingested.holdings:
        shares = _exact(run, node, method, level)
    (sums, labels), totals, warnings = _summed(run, node, shares, needed, columns), np.array(list(whole.values())), []
    sums |= {way: _on_curves(run, sums["factor"], way) for way in of_curves}
    if (gap := sums["book"].reconciled(totals)[1]) is not None:
        missed = f"The parts missed the run's VaR by {gap[0]:.6g} and its AVaR by {gap[1]:.6g}"
        warnings.append(f"{missed}, and were adjusted.")

    books, benefit = _ranked(sums["book"], totals, {}), dict[str, float]()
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
        "contributions": {
            way: books if way == "book" else _ranked(sums[way], totals, labels if way == "position" else {})
            for way in ways
        },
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


def _column(run: StoredRun, way: str) -> str:
    columns = run.ingested.columns
    if found := [name for name in columns if name == way] or [name for name in columns if plain(name) == plain(way)]:
        return found[0]
    ways = [*_WAYS, *["curve", "tenor"] * bool(run.ingested.curves), *columns]
    raise InputError(f'--by: the run has kept no column "{way}". {did_you_mean(way, ways)}')


def _exact(run: StoredRun, node: str, method: str, level: float) -> list[Stored[Iterable[Shares]]]:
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


def _simulated(run: StoredRun, node: str, method: str, level: float, split: bool) -> list[Stored[Iterable[Shares]]]:
    settings, paths = run.settings, written(run.store, Paths, run.record.published[f"paths/{method}"])
    plan = settings.plan(method)
    asked = node, level, 1 if plan.model else settings.horizon_days, plan.by_node
    tail = run.engine.one("aggregate", storing(f"the tail of {node}", Tail.of, later(paths), *asked))
    if plan.model:
        source: Source = later(drawn_of(run.engine, settings, run.priced, run.fitted, method))
    elif plan.by_node:
        source = later(ByNode(run.engine, settings, run.ingested, run.fitted, method).source(node))
    else:
        source = later(past_of(settings, run.ingested, run.fitted, method))
    horizon, full = horizon_of(run.ingested.as_of, settings.horizon_days), revalues_in_full(run.fitted, method)
    revalued = later(Derived(TailPaths, source, horizon, later(tail)))
    return [Derived(simulated_shares, rows, revalued, full, split) for _, rows in _rows_of(run, node)]


def _rows_of(run: StoredRun, node: str) -> list[tuple[Chunk, NodeRows]]:
    return [(chunk, later(Derived(NodeRows.of, later(chunk.holdings), node))) for chunk in run.ingested.holdings]


def _summed(
    run: StoredRun, node: str, shares: list[Stored[Iterable[Shares]]], ways: list[str], columns: dict[str, str]
) -> tuple[dict[str, Sums], dict[str, str]]:
    """The shares stay where they are made. Only their sums come back, and the positions' labels."""
    tasks, asked = [], (node, ways, columns, run.ingested.factors, run.ingested.as_of)
    for chunk, own in zip(run.ingested.holdings, shares, strict=True):
        tasks.append(task(f"the shares of chunk {chunk.chunk}", sum_chunk, later(own), chunk, *asked))
    chunks = run.engine.run("aggregate", tasks)
    labels = {name: text for one in chunks[::-1] if one.captions for name, text in one.captions.load().by_name.items()}
    return {
        way: Sums.merged(chunk.sums[way].load() for chunk in chunks) for way in {"book", *ways} & {*_WAYS, *columns}
    }, labels


def sum_chunk(
    slabs: Iterable[Shares],
    chunk: Chunk,
    node: str,
    ways: list[str],
    columns: dict[str, str],
    factors: Stored[Factors],
    as_of: str | None,
) -> Summed:
    """`columns` has the header of each way that is one."""
    parts, rows, by_row = defaultdict[str, list[Sums]](list), dict[int, None](), dict[str, list[str]]()
    names = factors.load().names if "factor" in ways or "position" in ways else []
    if "position" in ways or columns:
        holdings, labels = chunk.holdings.load(), chunk.labels.load() if chunk.labels else Labels()
        by_row = {way: grouped_by(name, holdings, labels) for way, name in columns.items()}
        by_row |= {"position": labels.names()} if "position" in ways else {}
    for shares in slabs:
        parts["book"].append(shares.by_book(node))
        parts["factor"] += [shares.by_factor(names)] if "factor" in ways else []
        for way, cells in by_row.items():
            parts[way].append(shares.by_row(cells))
        rows |= dict.fromkeys(np.unique(shares.row).tolist() if "position" in ways else ())
    labelled = None
    if "position" in ways:
        texts = captions(holdings, labels, names, as_of)
        labelled = Stored.of(Captions({by_row["position"][row]: texts[row] for row in sorted(rows, reverse=True)}))
    return Summed({way: Stored.of(Sums.merged(own)) for way, own in parts.items()}, labelled)


def _on_curves(run: StoredRun, by_factor: Sums, way: str) -> Sums:
    """By curve or by tenor."""
    names = run.factors.names
    groups = {
        names[one]: curve.name if way == "curve" else names[one]
        for curve in run.ingested.curves.each
        for one in curve.factors
    }
    return Sums.merged([replace(by_factor, names=[groups.get(name, "(other factors)") for name in by_factor.names])])


def _ranked(sums: Sums, totals: FloatArray, labels: dict[str, str]) -> list[Json]:
    amounts = sums.reconciled(totals)[0]
    order = np.argsort(-amounts[:, 0], kind="stable")
    rows = zip((sums.names[at] for at in order.tolist()), amounts[order].tolist(), strict=True)
    return [{"name": name, "label": labels.get(name, name), "var": var, "avar": avar} for name, (var, avar) in rows]
