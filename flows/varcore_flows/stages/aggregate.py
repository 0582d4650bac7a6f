"""Stage `aggregate`: the quantiles of simulated losses, and the datasets that users open."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from varcore.catalog import METHODS
from varcore.errors import Notice
from varcore.market.diagnostics import Description, Statistics
from varcore.market.series import SeriesChunk
from varcore.parameters import Parameters
from varcore.portfolio.books import ROOT
from varcore.portfolio.exposures import Exposures
from varcore.portfolio.tree import Tree
from varcore.results import CharacteristicFunctions, Measured, Results
from varcore.simulation.paths import Paths, Simulation, nodes_a_task
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_flows.stages.fit import Fitted
from varcore_flows.stages.invert import Batch
from varcore_flows.stages.price import Piece
from varcore_flows.stages.simulate import Simulated, revalues_in_full
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.settings import Settings
from varcore_storage.store.stored import Stored, all_later, in_turn, later

_FEW_LOSSES = 1_000_000


@dataclass(frozen=True)
class Tabled:
    results: Stored[Results]
    functions: dict[str, Stored[CharacteristicFunctions]]  # by method
    notices: list[Notice]


@dataclass(frozen=True)
class Aggregated:
    results: Stored[Results]
    datasets: dict[str, Stored[object]]  # all that are published, by name
    batches: list[Batch]  # of the simulated methods
    notices: list[Notice]


def aggregate(
    engine: Engine,
    settings: Settings,
    ingested: Ingested,
    pieces: list[Piece],
    fitted: Fitted,
    inverted: dict[str, list[Batch]],
    simulated: dict[str, Simulated],
    in_full: bool,
) -> Aggregated:
    """Unless `in_full`, only the results are published."""
    tree, count = later(ingested.nodes), len(ingested.nodes.load().nodes)
    measured, notices, publishing = dict[str, list[Batch]](), list[Notice](), dict[str, Task[Stored[object]]]()
    for method, paths in simulated.items():
        overlap = settings.horizon_days if paths.dates else 1
        asked = later(paths.losses), tree, method, fitted.parameters[method], settings.levels, overlap
        size = nodes_a_task(count, paths.paths)
        spans = enumerate((start, min(start + size, count)) for start in range(0, count, size))
        # Sorting a few past losses takes less than workers take to start.
        here = METHODS[method].module == "historical" and count * paths.paths <= _FEW_LOSSES
        tasks = [task(f"{method}, batch {at}", measure_paths, *asked, span) for at, span in spans]
        measured[method] = engine.run("aggregate", tasks, here)
        notices += [] if paths.tilted else _thin_tails(method, paths.paths / overlap, settings.levels)
        notices += [notice for batch in measured[method] for notice in batch.notices]
        if count > 1 and (law := settings.plan(method).law) and settings.takes_dimension_held(law):
            text = f"{method} draws all nodes from one {law} law, in the dimension of the total."
            notices.append(Notice(method, f"{text} Give dimension to fix it."))
        if in_full:
            losses = later(paths.losses)
            publishing[f"paths/{method}"] = storing(f"the paths of {method}", Paths.of, losses, tree, paths.dates)
    if in_full:
        held = in_turn(piece.exposures for piece in pieces), ingested.uncovered, navs_of(settings, ingested)
        publishing["exposures"] = storing("the exposures", publish_exposures, *held, tree)
    if fitted.statistics:
        series = in_turn(ingested.history), all_later(fitted.statistics)
        publishing["factors"] = storing("the factors' statistics", publish_factors, *series, tree)

    batches = [
        (method, all_later(one.measured for one in (inverted | measured)[method])) for method in settings.methods
    ]
    laws = {method: settings.plan(method).law for method in simulated if revalues_in_full(fitted, method)}
    twins = [(method, law) for method, law in laws.items() if law and law in settings.methods]
    tabling = task("the results", publish_results, tree, settings.levels, batches, twins, in_full)
    together: list[Task[object]] = [tabling, *publishing.values()]
    engine.run("aggregate", together)

    tabled = tabling.output
    datasets: dict[str, Stored[object]] = {"results": tabled.results}
    datasets |= {f"characteristic-functions/{method}": one for method, one in tabled.functions.items()}
    datasets |= {name: one.output for name, one in publishing.items()}
    own = [batch for group in measured.values() for batch in group]
    return Aggregated(tabled.results, datasets, own, notices + tabled.notices)


def _thin_tails(method: str, paths: float, levels: list[float]) -> Iterator[Notice]:
    for level in levels:
        if (beyond := round(paths * (1 - level), 6)) < METHODS[method].fewest_beyond:
            text = f"{method}: only {beyond:.2g} independent paths lie beyond the level {level:g}, so it is rough."
            yield Notice("few paths", text)


def measure_paths(
    losses: Simulation,
    tree: Tree,
    method: str,
    parameters: Parameters,
    levels: list[float],
    overlap: int,
    span: tuple[int, int],
) -> Batch:
    nodes, measure = slice(*span), METHODS[method].load().measure
    samples = zip(tree.nodes[nodes], losses.samples(nodes, overlap), strict=True)
    return Batch.of(method, {node: measure(sample, parameters, np.array(levels)) for node, sample in samples})


def publish_results(
    tree: Tree,
    levels: list[float],
    batches: list[tuple[str, list[Measured]]],
    twins: list[tuple[str, str]],
    in_full: bool,
) -> Tabled:
    """`twins` pairs a full revaluation with the delta-gamma method of the same law."""
    results, notices = Results.of(tree.nodes, levels, dict(batches)), []
    for full, quadratic in twins:
        results, wide = results.compared(full, quadratic)
        notices += wide
    functions = {
        method: Stored(partial(CharacteristicFunctions.of, tree.nodes, method, own))
        for method, own in batches
        if in_full and any(batch.gridded for batch in own)
    }
    return Tabled(Stored.of(results), functions, notices)


def publish_factors(history: Iterable[SeriesChunk], described: list[Description], tree: Tree) -> Statistics:
    return Statistics.of([name for chunk in history for name in chunk.names], tree.held, described)


def navs_of(settings: Settings, ingested: Ingested) -> dict[str, float]:
    """Weights are shares of 1, unless they are of a NAV that is given."""
    return {ROOT: 1.0} if ingested.weighted and not settings.navs else settings.navs


def publish_exposures(
    parts: Iterable[Exposures], uncovered: dict[str, float], navs: dict[str, float], tree: Tree
) -> Exposures:
    return Exposures.merged(chain(parts, [Exposures.of_uncovered(uncovered)]), tree.nodes, navs)
