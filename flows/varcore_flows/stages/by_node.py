"""Stage `simulate` for a method that filters by node: slopes, then each node's history, then its revaluation."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from varcore.arrays import IntArray
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.portfolio.active import less_benchmark
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.portfolio.tree import Tree, places
from varcore.portfolio.wings import Wing, wings_of
from varcore.simulation.by_node import NodePasts, holders_of
from varcore.simulation.garch import History
from varcore.simulation.paths import Simulation, SpanLosses
from varcore.simulation.revaluation import Revaluation
from varcore.simulation.scenarios import Past, require_finite
from varcore.simulation.slopes import history_of, slopes_of
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import storing, task
from varcore_flows.stages.fit import Fitted
from varcore_flows.stages.price import grouped
from varcore_flows.stages.simulate import CHUNKS_A_GROUP, Filter, Simulated, arrange, horizon_of, past_of, rows_of
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.settings import Settings
from varcore_storage.store.cache import warm
from varcore_storage.store.stored import Derived, Stored, all_later, in_turn, later


@dataclass(frozen=True)
class Sloped:
    """Some of one chunk's slopes."""

    ledger: Stored[Ledger]
    chunks: list[int]  # that their factors are in


class ByNode:
    """The tasks for one tree of nodes."""

    def __init__(self, engine: Engine, settings: Settings, ingested: Ingested, fitted: Fitted, method: str) -> None:
        self._engine, self._ingested, self._method, self._size = engine, ingested, method, settings.chunk_size
        self._past = later(past_of(settings, ingested, fitted, method))
        self._horizon = horizon_of(ingested.as_of, settings.horizon_days)
        self._tree, self._nodes = later(ingested.nodes), ingested.nodes.load().nodes
        self._wings = list[Wing | None](wings_of(self._nodes)) or [None]
        spans = [wing.span(self._nodes) if wing else slice(0, len(self._nodes)) for wing in self._wings]
        self._spans = [(span.start, span.stop) for span in spans]
        self._a_group = CHUNKS_A_GROUP * len(self._wings)

    def simulated(self) -> Simulated:
        slopes = self._slopes(self._ingested)
        histories = self._histories(slopes, [], None)
        found = self._losses(self._ingested, histories, None)
        return replace(found, filter=Filter([one.ledger for one in slopes], histories))

    def beside(self, benchmark: Ingested, scales: dict[str, float]) -> tuple[Simulated, Simulated]:
        """Each node's losses and the benchmark's, at the volatility of that node less so many times the benchmark."""
        histories = self._histories(self._slopes(self._ingested), self._slopes(benchmark), scales)
        return self._losses(self._ingested, histories, None), self._losses(benchmark, histories, scales)

    def source(self, node: str) -> Stored[NodePasts]:
        """One node's scenarios."""
        histories = self._histories(self._slopes(self._ingested), [], None)
        return Derived(pasts_of, self._past, in_turn(histories), [self._nodes.index(node)])

    def _slopes(self, held: Ingested) -> list[Sloped]:
        how = self._past, self._horizon, self._size
        tasks = [
            task(f"the slopes of chunk {one.chunk}", slope_chunk, later(one.holdings), one.chunk, *how)
            for one in held.holdings
        ]
        return [part for parts in self._engine.run("simulate", tasks) for part in parts]

    def _histories(
        self, own: list[Sloped], benchmark: list[Sloped], scales: dict[str, float] | None
    ) -> list[Stored[History]]:
        """By wing. They are made by groups of factors, since a node's slopes on one must be netted first."""
        groups = defaultdict[int, tuple[list[Stored[Ledger]], list[Stored[Ledger]]]](lambda: ([], []))
        for side, slopes in enumerate((own, benchmark)):
            for part in slopes:
                for group in {chunk // self._a_group for chunk in part.chunks}:
                    groups[group][side].append(part.ledger)
        width, days, tasks = self._a_group * self._size, len(self._ingested.dates), []
        for span, (group, sides) in product(self._spans, sorted(groups.items())):
            ours, theirs = map(in_turn, sides)
            sizes = None if scales is None else {node: scales.get(node, 0.0) for node in self._nodes[slice(*span)]}
            how = (group * width, (group + 1) * width), self._past, self._tree, span, sizes
            tasks.append(storing(f"the history on factors from {group * width}", history_on, ours, theirs, *how))
        parts, count = self._engine.run("simulate", tasks), len(groups)
        if count == 1:
            return parts
        summing = [
            storing(
                f"the history of nodes from {span[0]}", sum_histories, in_turn(parts[at * count :][:count]), span, days
            )
            for at, span in enumerate(self._spans)
        ]
        return self._engine.run("simulate", summing)

    def _losses(self, held: Ingested, histories: list[Stored[History]], scales: dict[str, float] | None) -> Simulated:
        """With `scales`, the holdings are a benchmark, all of which is revalued for each of those nodes."""
        tasks, starts = [], np.array([start for start, _ in self._spans])
        for wing, span in zip(self._wings, self._spans, strict=True):
            rows = wing.with_ancestors(self._nodes) if wing else starts
            needed = in_turn(histories[at] for at in np.unique(starts.searchsorted(rows, "right") - 1).tolist())
            shared = None if scales is None else [node for node in self._nodes[slice(*span)] if node in scales]
            how = later(held.nodes), wing if scales is None else None, self._horizon, True, None
            for group in grouped(held.holdings, self._a_group) or [[]]:
                chunks = in_turn(warm(Derived(arrange, later(chunk.holdings), *how)) for chunk in group)
                label = f"{self._method}, chunks from {group[0].chunk if group else 0}"
                tasks.append(storing(label, revalue_by_node, self._past, needed, chunks, self._tree, wing, shared))
        dates = self._ingested.dates[self._horizon.days - 1 :]
        parts = all_later(self._engine.run("simulate", tasks))
        return Simulated(Derived(Simulation, [parts], [], len(dates), predictive=True), len(dates), dates, False)


def slope_chunk(holdings: Holdings, chunk: int, past: Past, horizon: Horizon, size: int) -> list[Sloped]:
    """Those on other chunks' factors, such as currencies, are kept apart, so that those chunks read little."""
    ledger = slopes_of(holdings, past, horizon)
    home = ledger.entries.first // size == chunk
    parts = [ledger.entries.take(side) for side in (home, ~home) if side.any()]
    return [Sloped(Stored.of(replace(ledger, entries=one)), np.unique(one.first // size).tolist()) for one in parts]


def history_on(
    own: Iterable[Ledger],
    benchmark: Iterable[Ledger],
    factors: tuple[int, int],
    past: Past,
    tree: Tree,
    span: tuple[int, int],
    scales: dict[str, float] | None,
) -> History:
    """Of a span of nodes on a span of factors. The `scales` of their benchmark are of just those nodes."""

    def inside(ledger: Ledger) -> Ledger:
        first = ledger.entries.first
        return replace(ledger, entries=ledger.entries.take((first >= factors[0]) & (first < factors[1])))

    if scales is None:
        slopes = Sensitivities.joined([inside(ledger).among(tree.nodes[slice(*span)]) for ledger in own])
    else:
        slopes = less_benchmark(map(inside, own), map(inside, benchmark), scales).entries
    return history_of(slopes, past, np.arange(*span))


def sum_histories(parts: Iterable[History], span: tuple[int, int], days: int) -> History:
    return History.merged(parts, np.arange(*span), days)


def pasts_of(past: Past, histories: Iterable[History], rows: list[int] | IntArray) -> NodePasts:
    return NodePasts(past, History.merged(histories, np.array(rows), past.days).volatilities())


def revalue_by_node(
    past: Past,
    histories: Iterable[History],
    chunks: Iterable[Revaluation],
    tree: Tree,
    wing: Wing | None,
    shared: list[str] | None,
) -> SpanLosses:
    """The chunks' owners are the wing's nodes, unless they are a benchmark's, which is `shared` by some nodes."""
    rows, nodes = rows_of(tree, wing)
    pasts = pasts_of(past, histories, np.arange(len(nodes)) if rows is None else rows)
    holders = holders_of(nodes) if shared is None else places(shared, nodes)[:, None]
    losses = np.zeros((len(nodes), past.paths))
    for chunk in chunks:
        pasts.add_losses(chunk, holders, losses)
    return SpanLosses(require_finite(losses), np.zeros(len(nodes)), rows)
