"""The stages after ingest, in order."""

from dataclasses import dataclass, replace

from varcore.doubts import Doubt, ranked, with_doubts
from varcore.errors import Notice
from varcore.portfolio.books import ROOT
from varcore_flows.execution.engine import Caller, Engine, directly
from varcore_flows.stages.aggregate import Aggregated, aggregate
from varcore_flows.stages.by_node import ByNode
from varcore_flows.stages.challenge import Trial, challenge, trial_plan, try_chunks
from varcore_flows.stages.fit import Fitted, fit
from varcore_flows.stages.invert import invert
from varcore_flows.stages.price import Priced, pieces_of, price
from varcore_flows.stages.project import Projected, project
from varcore_flows.stages.relative import Side, against_benchmark
from varcore_flows.stages.simulate import Simulated, simulate
from varcore_storage.ingest.ingested import Benchmark, Ingested
from varcore_storage.settings import Settings


@dataclass(frozen=True)
class Intermediates:
    """What a run records for the shortcut of a what-if."""

    priced: dict[int, Priced]
    fitted: Fitted
    projected: Projected
    plan: str | None  # the digest of the trials'
    trials: list[Trial]


@dataclass(frozen=True)
class Computed:
    intermediates: Intermediates
    published: Aggregated
    notices: list[Notice]  # the doubts first
    doubts: list[Doubt]


def compute(
    engine: Engine,
    settings: Settings,
    ingested: Ingested,
    call: Caller = directly,
    in_full: bool = True,
    known: dict[int, Priced] | None = None,
    doubting: bool = True,
) -> Computed:
    """Unless `in_full`, nothing is made only to be published. The holdings' prices may be `known`."""
    priced = known or call("price", lambda: price(engine, ingested.holdings, ingested.curves))
    fitted = call("fit", lambda: fit(engine, settings, ingested, in_full))
    projected = call("project", lambda: project(engine, settings, ingested, priced, fitted))
    inverted = call("invert", lambda: invert(engine, settings, ingested, fitted, projected))
    plan = trial_plan(settings, ingested, fitted, pieces_of(priced)) if doubting else None
    losses = projected.losses.get("plain", [])

    def revalue() -> tuple[dict[str, Simulated], list[Trial]]:
        simulated = {}
        for method in settings.methods:
            if settings.plan(method).by_node:
                simulated[method] = ByNode(engine, settings, ingested, fitted, method).simulated()
            elif settings.plan(method).paths:
                simulated[method] = simulate(engine, settings, ingested, priced, fitted, method)
        return simulated, try_chunks(engine, plan, ingested.portfolio, priced)

    simulated, trials = call("simulate", revalue)

    def conclude() -> tuple[Aggregated, list[Doubt]]:
        found = aggregate(engine, settings, ingested, pieces_of(priced), fitted, inverted, simulated, in_full)
        doubts = challenge(engine, settings, ingested, fitted, plan, trials, simulated, losses, found.results)
        if not (ingested.benchmark and in_full):
            return found, doubts
        side, more = _benchmark(engine, settings, ingested, ingested.benchmark, doubts)
        book = Side(ingested, priced, projected, found.datasets)
        results, exposures, notices = against_benchmark(engine, settings, fitted, book, side, simulated)
        datasets = found.datasets | {"results": results, "exposures": exposures}
        return replace(found, results=results, datasets=datasets, notices=found.notices + notices), doubts + more

    published, challenged = call("aggregate", conclude)
    exact = [batch for batches in inverted.values() for batch in batches]
    objections = [doubt for batch in [*exact, *published.batches] for doubt in batch.doubts]
    doubts = ranked([*fitted.doubts, *objections, *challenged])
    notices = [*ingested.notices, *(concern.notice for concern in ingested.concerns), *fitted.notices]
    notices += [*projected.notices, *(notice for batch in exact for notice in batch.notices), *published.notices]
    intermediates = Intermediates(priced, fitted, projected, plan.digest if plan else None, trials)
    return Computed(intermediates, published, with_doubts(notices, doubts), doubts)


def _benchmark(
    engine: Engine, settings: Settings, ingested: Ingested, benchmark: Benchmark, known: list[Doubt]
) -> tuple[Side, list[Doubt]]:
    """As a book of its own on the same model, and the doubts about its total that are not `known` of the book."""
    held = replace(
        ingested.holding(benchmark.portfolio), ties=ingested.ties, weighted=benchmark.weighted, benchmark=None
    )
    found = compute(engine, replace(settings.for_nodes([ROOT]), nav=None), held)
    said = {(doubt.kind, *doubt.series) for doubt in known if doubt.series}
    doubts = [
        replace(doubt, text=f"The benchmark: {doubt.text}", nodes=[ROOT])
        for doubt in found.doubts
        if ROOT in doubt.nodes and doubt.kind != "fit" and (doubt.kind, *doubt.series) not in said
    ]
    made = found.intermediates
    return Side(held, made.priced, made.projected, found.published.datasets), doubts
