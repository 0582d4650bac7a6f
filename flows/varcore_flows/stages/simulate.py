"""Stage `simulate`: losses by path and node, for a span of blocks of paths and a group of chunks at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from varcore.arrays import IntArray
from varcore.catalog import METHODS
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.laws.law import Law
from varcore.market.calendar import days_spanned
from varcore.market.model import Model
from varcore.methods.monte_carlo import aim
from varcore.portfolio.books import ROOT
from varcore.portfolio.sensitivities import Ledger
from varcore.portfolio.tree import Tree
from varcore.portfolio.wings import MOST_NODES, Wing, wings_of
from varcore.projection.parts import Part, Projector
from varcore.simulation import scenarios
from varcore.simulation.draws import BLOCK
from varcore.simulation.garch import History
from varcore.simulation.paths import Simulation, SpanLosses, Weights
from varcore.simulation.revaluation import Revaluation
from varcore.simulation.scenarios import Drawn, Past, Source
from varcore.simulation.tilt import Tilt
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, storing
from varcore_flows.stages.fit import Fitted
from varcore_flows.stages.price import Priced, grouped, ledgers_of
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.settings import Settings
from varcore_storage.store.cache import warm
from varcore_storage.store.chunked import ChunkedRows
from varcore_storage.store.stored import Derived, Stored, all_later, in_turn, later

CHUNKS_A_GROUP = 4
_SINGLE_BLOCKS = 16  # after these, a task takes several blocks
_SPAN_NUMBERS = 2**22  # losses that one task holds, unless a single block is more


@dataclass(frozen=True)
class Filter:
    """What a method that filters by node has read the nodes' volatilities from."""

    slopes: list[Stored[Ledger]]
    histories: list[Stored[History]]


@dataclass(frozen=True)
class Simulated:
    """One method's losses."""

    losses: Stored[Simulation]
    paths: int
    dates: list[str]  # on which past scenarios end
    tilted: bool
    filter: Filter | None = None


def horizon_of(as_of: str | None, days: int) -> Horizon:
    return Horizon(days, days_spanned(as_of, days))


def revalues_in_full(fitted: Fitted, method: str) -> bool:
    return fitted.parameters[method].get("revaluation", "full") == "full"


def past_of(settings: Settings, ingested: Ingested, fitted: Fitted, method: str) -> Stored[Past]:
    """The scenarios of a historical method, which the run need not have."""
    parameters = fitted.parameters.get(method, METHODS[method].defaults(0))
    is_filtered = METHODS[method].paths == "filtered" and not settings.window_end
    filtering = (settings.decay, parameters["fast_share"]) if is_filtered else None
    moves = ChunkedRows(fitted.moves, settings.chunk_size, "moves")
    return Derived(Past, moves, later(ingested.factors), len(ingested.dates), settings.horizon_days, filtering)


def drawn_of(
    engine: Engine, settings: Settings, priced: dict[int, Priced], fitted: Fitted, method: str
) -> Stored[Drawn]:
    plan, parameters, days = settings.plan(method), fitted.parameters[method], settings.horizon_days
    model, law, tilt = later(fitted.model(plan.model or "")), later(fitted.law(plan.law or "normal")), None
    if node := parameters["importance"]:
        ledgers, target = in_turn(ledgers_of(priced)), ROOT if node is True else node
        aiming = storing("the tilt", find_tilt, ledgers, target, model, law, max(settings.levels), days)
        tilt = engine.one("simulate", aiming)
    return Derived(Drawn, model, law, days, parameters["seed"], later(tilt))


def simulate(
    engine: Engine, settings: Settings, ingested: Ingested, priced: dict[int, Priced], fitted: Fitted, method: str
) -> Simulated:
    plan, parameters, tree = settings.plan(method), fitted.parameters[method], later(ingested.nodes)
    weighing, tabulated, nodes = list[Task[Stored[Weights]]](), None, ingested.nodes.load().nodes
    if plan.model:
        drawn = later(drawn_of(engine, settings, priced, fitted, method))
        source: Source = drawn
        dates, paths = [], parameters["paths"]
        spans = _spans(-(-paths // BLOCK), min(len(nodes), MOST_NODES))
        tabulated = fitted.model(plan.model) if parameters.get("tabulate", True) else None
        for span in spans if parameters["importance"] else []:
            weighing.append(storing(f"{method}, weights of block {span[0]}", Drawn.weights, drawn, span))
    else:
        source, dates = later(past_of(settings, ingested, fitted, method)), ingested.dates[settings.horizon_days - 1 :]
        paths, spans = len(dates), [(0, 1)]

    how = horizon_of(ingested.as_of, settings.horizon_days), revalues_in_full(fitted, method), later(tabulated)
    tasks, wings = [], list[Wing | None](wings_of(nodes)) or [None]
    for wing, group in product(wings, grouped(ingested.holdings, CHUNKS_A_GROUP * len(wings)) or [[]]):
        own = in_turn(warm(Derived(arrange, later(chunk.holdings), tree, wing, *how)) for chunk in group)
        place = f"chunks from {group[0].chunk if group else 0}"
        tasks += [
            storing(f"{method}, block {one[0]}, {place}", simulate_span, source, one, own, tree, wing) for one in spans
        ]
    together: list[Task[object]] = [*tasks, *weighing]
    engine.run("simulate", together)
    losses = [all_later(one.output for one in tasks[at :: len(spans)]) for at in range(len(spans))]
    simulation = Derived(Simulation, losses, all_later(one.output for one in weighing), paths)
    return Simulated(simulation, paths, dates, bool(weighing))


def _spans(blocks: int, nodes: int) -> list[tuple[int, int]]:
    """Blocks are always whole and spans start at fixed places, so asking for more paths keeps those that are made."""
    stride = min(max(_SPAN_NUMBERS // (BLOCK * nodes), 1), 8)
    starts = [*range(min(blocks, _SINGLE_BLOCKS)), *range(_SINGLE_BLOCKS, blocks, stride)]
    return list(zip(starts, [*starts[1:], blocks], strict=True))


def arrange(
    holdings: Holdings, tree: Tree, wing: Wing | None, horizon: Horizon, full: bool, model: Model | None
) -> Revaluation:
    """With the `model` that moves are drawn from, options may be tabulated. It takes as long as a block of paths."""
    deviations, own = partial(scenarios.deviations, model, horizon.days) if model else None, holdings.within(wing)
    revalued = own if full else own.live().quadratic()
    return Revaluation.of(revalued.owned_among(rows_of(tree, wing)[1]), horizon, deviations)


def simulate_span(
    source: Source, blocks: tuple[int, int], chunks: Iterable[Revaluation], tree: Tree, wing: Wing | None
) -> SpanLosses:
    rows, nodes = rows_of(tree, wing)
    return replace(scenarios.losses_on(source, blocks, chunks, nodes), rows=rows)


def rows_of(tree: Tree, wing: Wing | None) -> tuple[IntArray | None, list[str]]:
    rows = wing.with_ancestors(tree.nodes) if wing else None
    return rows, tree.nodes if rows is None else [tree.nodes[row] for row in rows.tolist()]


def find_tilt(priced: Iterable[Ledger], node: str, model: Model, law: Law, level: float, horizon: int) -> Tilt:
    projector = Projector.usual(model, horizon)
    part = Part.merged((Part.of(ledger).select([node]) for ledger in priced), [node], projector.keep)
    return aim(part, projector, law, level)
