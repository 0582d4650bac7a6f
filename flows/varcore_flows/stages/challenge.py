"""The second opinion: a trial of each chunk in stage `simulate`, and the verdict at the end of `aggregate`."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from varcore.challenge.draws import LARGE_BOOK, paths_for
from varcore.challenge.figures import Basis, Figures
from varcore.challenge.judging import Judged, doubts_of, judge
from varcore.challenge.refiltering import Refiltering
from varcore.challenge.tried import Tried
from varcore.challenge.trying import Drawing, Hindsight, TrialPlan, try_chunk, try_wing
from varcore.doubts import Doubt
from varcore.parameters import FEWEST_DAYS
from varcore.portfolio.wings import Wing, wings_of
from varcore.projection.quadratic import NodeLosses
from varcore.results import Results
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_flows.stages.fit import Fitted
from varcore_flows.stages.price import Piece, Priced, grouped, pieces_of
from varcore_flows.stages.simulate import Simulated, horizon_of, past_of
from varcore_storage.ingest.ingested import Ingested, Portfolio
from varcore_storage.settings import Settings
from varcore_storage.store.chunked import ChunkedRows
from varcore_storage.store.stored import Derived, Stored, in_turn, later

_FILTERED = "filtered-historical"
_SPANS_OF_A_LARGE_BOOK = 120
_FATTEST_FIRST = ("student-t", "mixture", "laplace")


class Trial(NamedTuple):
    tried: Stored[Tried]
    wing: Wing | None  # that it is of, in a very large tree


def _bases(settings: Settings, fitted: Fitted) -> list[Basis]:
    covariance = settings.estimator if settings.model_source == "prices" else "given"
    return [Basis.of(name, settings.plan(name), fitted.parameters[name], covariance) for name in settings.methods]


def trial_plan(
    settings: Settings, ingested: Ingested, fitted: Fitted, pieces: Iterable[Piece]
) -> Stored[TrialPlan] | None:
    """Past moves where there are enough, and drawn ones where options meet an approximation. None without either."""
    chunks, days, hindsight, drawing = list(pieces), settings.horizon_days, None, None
    positions = sum(chunk.positions for chunk in chunks)
    if fitted.suspects and len(ingested.dates) >= FEWEST_DAYS:
        # A method that filters by node has no twin on the same moves, so its losses serve only where it is alone.
        revalued = _FILTERED in settings.methods or all(settings.plan(one).by_node for one in settings.methods)
        spans = len(ingested.dates) - days + 1
        if positions > LARGE_BOOK and not revalued:
            spans = min(spans, _SPANS_OF_A_LARGE_BOOK * days)
        if spans < FEWEST_DAYS:  # a horizon too long for the window leaves its days to compare
            spans = 0
        past = later(past_of(settings, ingested, fitted, _FILTERED))
        spot, inverted = (ChunkedRows(ingested.history, settings.chunk_size, name) for name in ("spot", "inverted"))
        window = ingested.dates, ingested.lengths
        hindsight = Derived(Hindsight, past, spans, revalued, spot, inverted, later(fitted.suspects), *window)

    orders = sorted({basis.order for basis in _bases(settings, fitted)} - {0})
    model = next((name for name in ("plain", "marginals") if name in fitted.models), None)
    if orders and model and any(chunk.has_options for chunk in chunks):
        law = next((method for method in _FATTEST_FIRST if method in settings.laws), "normal")
        drawing = Derived(Drawing, law, later(fitted.law(law)), later(fitted.model(model)), paths_for(positions))
    if not hindsight and not drawing:
        return None
    return Derived(TrialPlan, horizon_of(ingested.as_of, days), orders, later(hindsight), later(drawing))


def try_chunks(
    engine: Engine, plan: Stored[TrialPlan] | None, held: Portfolio, priced: dict[int, Priced]
) -> list[Trial]:
    """A task for each chunk. With wings there are as many, each for one wing and several chunks."""
    if not plan:
        return []
    tasks, wings = [], wings_of(held.nodes.load().nodes)
    for chunk, piece in zip(held.chunks, pieces_of(priced), strict=True) if not wings else []:
        given = later(chunk.holdings), later(piece.ledger), later(plan)
        tasks.append(storing(f"the second opinion on chunk {chunk.chunk}", try_chunk, *given))
    tiles = list(product(wings, grouped(held.chunks, len(wings)))) if wings else []
    for wing, group in tiles:
        holdings, label = in_turn(chunk.holdings for chunk in group), f"the second opinion from {wing.first}"
        tasks.append(storing(label, try_wing, holdings, later(held.nodes), wing, later(plan)))
    return [Trial(one, tiles[at][0] if tiles else None) for at, one in enumerate(engine.run("simulate", tasks))]


def challenge(
    engine: Engine,
    settings: Settings,
    ingested: Ingested,
    fitted: Fitted,
    plan: Stored[TrialPlan] | None,
    trials: list[Trial],
    simulated: dict[str, Simulated],
    projected: list[Stored[NodeLosses]],
    results: Stored[Results],
) -> list[Doubt]:
    """Of the nodes' `projected` losses, a later one overrides an earlier one."""
    bases, refiltering = _bases(settings, fitted), None
    if own := next((one.filter for one in simulated.values() if one.filter), None):
        refiltering = Derived(Refiltering, in_turn(own.slopes), in_turn(own.histories))

    def judging(wing: Wing | None) -> Task[Judged]:
        return task(
            "the doubts",
            judge,
            figures=later(Derived(Figures.of, later(results), bases, settings.horizon_days, settings.decay)),
            wing=wing,
            levels=settings.levels,
            concerns=[] if wing else ingested.concerns,
            plan=later(plan if trials else None),
            trials=in_turn(one.tried for one in trials if not (wing and one.wing) or wing.meets(one.wing)),
            passes={basis.moves: later(simulated[basis.name].losses) for basis in bases if basis.is_historical},
            refiltering=later(refiltering),
            projected=in_turn(projected),
            holdings=in_turn(chunk.holdings for chunk in ingested.holdings),
            priced_at_spot=any(chunk.positions for chunk in ingested.holdings),
        )

    return doubts_of(
        engine.run("aggregate", [judging(wing) for wing in [None, *wings_of(ingested.nodes.load().nodes)]])
    )
