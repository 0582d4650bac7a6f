"""Risk against a benchmark: each node that has a NAV, less the benchmark scaled to that, through the stages again."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from varcore.arrays import FloatArray
from varcore.catalog import METHODS
from varcore.errors import InputError, Notice
from varcore.instruments.positions import TRADING_DAYS
from varcore.parameters import Parameters
from varcore.portfolio.active import less_benchmark, tracking
from varcore.portfolio.books import ROOT
from varcore.portfolio.exposures import Exposures
from varcore.portfolio.tree import Tree, places
from varcore.projection.quadratic import NodeLosses
from varcore.results import Measured, Results
from varcore.simulation.paths import Simulation, nodes_a_task
from varcore.words import amount
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_flows.stages.by_node import ByNode
from varcore_flows.stages.fit import Fitted
from varcore_flows.stages.invert import Batch, invert
from varcore_flows.stages.price import MOST_ENTRIES, Priced
from varcore_flows.stages.project import Projected, project
from varcore_flows.stages.simulate import Simulated, simulate
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.settings import Settings
from varcore_storage.store.stored import Stored, all_later, in_turn, later

_NODES_A_TASK = 64


@dataclass(frozen=True)
class Side:
    """What the stages have made of the book, or of its benchmark."""

    ingested: Ingested
    priced: dict[int, Priced]
    projected: Projected
    datasets: dict[str, Stored[object]]

    @property
    def results(self) -> Stored[Results]:
        return cast(Stored[Results], self.datasets["results"])

    @property
    def exposures(self) -> Stored[Exposures]:
        return cast(Stored[Exposures], self.datasets["exposures"])


def against_benchmark(
    engine: Engine, settings: Settings, fitted: Fitted, book: Side, benchmark: Side, simulated: dict[str, Simulated]
) -> tuple[Stored[Results], Stored[Exposures], list[Notice]]:
    """The book's results and exposures, with their further columns."""
    size = 1.0 if benchmark.ingested.weighted else float(benchmark.exposures.load().values["value"][0])
    if not size > 0:
        raise InputError(f"The benchmark is worth {amount(size)}, so it cannot be scaled to a NAV. Give its weights.")
    exposures = book.exposures.load()
    navs = dict(zip(exposures.nodes, exposures.values["nav"].tolist(), strict=True))
    scales, notices = {node: nav / size for node, nav in navs.items() if nav > 0}, []
    if ROOT not in scales:
        notices.append(Notice("benchmark", "The total has no NAV to scale the benchmark to. Give nav in the run file."))
    batches: dict[str, list[Batch]] = {method: [] for method in settings.methods}
    variances: list[list[Stored[NodeLosses]]] = [[], [], []]
    if scales:
        active = replace(book.ingested, nodes=Stored.of(Tree(list(scales), np.empty(0, int))))
        priced = _active_ledgers(engine, book.priced, benchmark.priced, scales)
        projected = project(engine, settings, active, priced, fitted)
        batches |= invert(engine, settings, book.ingested, fitted, projected)
        for method, own in simulated.items():
            if settings.plan(method).by_node:
                own, theirs = ByNode(engine, settings, book.ingested, fitted, method).beside(benchmark.ingested, scales)
            else:  # on the book's own paths, which a tilt towards it would else change
                theirs = simulate(engine, settings, benchmark.ingested, book.priced, fitted, method)
            batches[method] = _measured(engine, settings, fitted, method, own, theirs, book.ingested.nodes, scales)
        plain = replace(settings, methods=["normal"])
        sides = [(one.ingested, one.priced, one.projected) for one in (book, benchmark)] + [(active, priced, projected)]
        variances = [
            (known if "plain" in known.losses else project(engine, plain, held, ledgers, fitted)).losses["plain"]
            for held, ledgers, known in sides
        ]
    measured = [(method, all_later(one.measured for one in own)) for method, own in batches.items()]
    tabling = storing(
        "the results beside the benchmark",
        with_benchmark,
        later(book.results),
        later(benchmark.results),
        measured,
        scales,
    )
    of_book, of_benchmark, apart = map(in_turn, variances)
    exposing = storing(
        "the tracking errors",
        with_tracking,
        later(book.exposures),
        of_book,
        of_benchmark,
        apart,
        scales,
        settings.horizon_days,
    )
    together: list[Task[object]] = [tabling, exposing]
    engine.run("aggregate", together)
    return tabling.output, exposing.output, notices


def _active_ledgers(
    engine: Engine, own: dict[int, Priced], benchmark: dict[int, Priced], scales: dict[str, float]
) -> dict[int, Priced]:
    tasks, none, nodes = {}, Priced([], []), list(scales.items())
    for chunk in sorted(own.keys() | benchmark.keys()):
        ours, theirs = own.get(chunk, none), benchmark.get(chunk, none)
        entries = sum(one.entries for one in ours.pieces) + len(nodes) * sum(one.entries for one in theirs.pieces) // 2
        count, ledgers = min(entries // MOST_ENTRIES + 1, len(nodes)), (in_turn(ours.ledgers), in_turn(theirs.ledgers))
        tasks[chunk] = [
            storing(f"chunk {chunk} less the benchmark", less_benchmark, *ledgers, dict(nodes[at::count]))
            for at in range(count)
        ]
    engine.run("price", [one for some in tasks.values() for one in some])
    return {chunk: Priced([], [one.output for one in some]) for chunk, some in tasks.items()}


def _measured(
    engine: Engine,
    settings: Settings,
    fitted: Fitted,
    method: str,
    own: Simulated,
    theirs: Simulated,
    tree: Stored[Tree],
    scales: dict[str, float],
) -> list[Batch]:
    nodes, overlap = tree.load().nodes, settings.horizon_days if own.dates else 1
    how, tasks = (
        (later(own.losses), later(theirs.losses), method, fitted.parameters[method], settings.levels, overlap),
        [],
    )
    size = min(nodes_a_task(len(nodes), own.paths) * 4, _NODES_A_TASK)
    for start in range(0, len(nodes), size):
        some = [(node, scales.get(node, 0.0)) for node in nodes[start : start + size]]
        if any(scale for _, scale in some):
            tasks.append(
                task(f"{method} less the benchmark", measure_active, *how, start, some, settings.plan(method).by_node)
            )
    return engine.run("aggregate", tasks)


def measure_active(
    own: Simulation,
    benchmark: Simulation,
    method: str,
    parameters: Parameters,
    levels: list[float],
    overlap: int,
    start: int,
    scales: list[tuple[str, float]],
    by_node: bool,
) -> Batch:
    """The `benchmark` has losses for each node, if they are `by_node`."""
    nodes, measure, found = slice(start, start + len(scales)), METHODS[method].load().measure, {}
    benchmarks = np.broadcast_to(benchmark.of_nodes(nodes if by_node else slice(0, 1)), (len(scales), own.paths))
    for (node, scale), sample, theirs in zip(scales, own.samples(nodes, overlap), benchmarks, strict=True):
        if scale:
            active = sample.losses - scale * theirs
            active[np.abs(active) < 1e-12 * np.abs(sample.losses)] = 0
            found[node] = measure(replace(sample, losses=active), parameters, np.array(levels))
    return Batch.of(method, found)


def with_benchmark(
    results: Results, benchmark: Results, batches: list[tuple[str, list[Measured]]], scales: dict[str, float]
) -> Results:
    """Every measure is in proportion to the size of a book."""
    active, rows, added = (
        Results.of(list(scales), results.levels.tolist(), dict(batches)),
        places(scales, results.nodes),
        {},
    )
    for measure in ("var", "avar"):
        theirs = np.array(list(scales.values()))[:, None, None] * benchmark.values[measure][0]
        for name, values in ((f"benchmark_{measure}", theirs), (f"active_{measure}", active.values[measure])):
            added[name] = np.full(results.values[measure].shape, np.nan)
            added[name][rows] = values
    columns = {method: [*own, *added] for method, own in results.columns.items()}
    return Results(results.nodes, results.methods, results.levels, results.values | added, columns)


def with_tracking(
    exposures: Exposures,
    own: Iterable[NodeLosses],
    benchmark: Iterable[NodeLosses],
    active: Iterable[NodeLosses],
    scales: dict[str, float],
    horizon: int,
) -> Exposures:
    def yearly(batches: Iterable[NodeLosses]) -> FloatArray:
        found = {node: loss.delta_variance for batch in batches for node, loss in batch.by_node.items()}
        return np.array([found.get(node, np.nan) for node in exposures.nodes]) * TRADING_DAYS / horizon

    theirs = yearly(benchmark)[0] * np.array([scales.get(node, np.nan) for node in exposures.nodes]) ** 2
    return Exposures(
        exposures.nodes, exposures.values | tracking(yearly(own), theirs, yearly(active), exposures.values["nav"])
    )
