"""The stages after ingest, in order."""

from collections.abc import Callable
from typing import Any

from varcore.doubts import ranked, with_doubts
from varcore.errors import Notice
from varcore_flows.engine import Engine
from varcore_flows.stages.aggregate import aggregate
from varcore_flows.stages.challenge import challenge
from varcore_flows.stages.fit import fit
from varcore_flows.stages.invert import invert
from varcore_flows.stages.price import price
from varcore_flows.stages.project import project
from varcore_flows.stages.simulate import simulate
from varcore_flows.stages.state import Ingested, Outcome
from varcore_flows.stages.trial import trial_plan, try_holdings
from varcore_storage.runfile import Settings


def compute(
    engine: Engine,
    settings: Settings,
    ingested: Ingested,
    call: Callable[[str, Callable[[], Any]], Any],
    statistics: bool = True,
) -> Outcome:
    priced = call("price", lambda: price(engine, ingested))
    fitted = call("fit", lambda: fit(engine, settings, ingested, statistics))
    projected = call("project", lambda: project(engine, settings, ingested, priced, fitted))
    inverted = call("invert", lambda: invert(engine, settings, ingested, fitted, projected))
    plan, losses = trial_plan(engine, settings, ingested, fitted), projected.datasets.get("plain", [])

    def revalue() -> Any:
        simulated = simulate(engine, settings, ingested, priced, fitted)
        return simulated, try_holdings(engine, plan, ingested.holdings, list(priced.values()))

    simulated, trials = call("simulate", revalue)

    def conclude() -> Any:
        published, notices, doubts = aggregate(engine, settings, ingested, fitted, inverted, simulated)
        doubts += challenge(engine, settings, ingested, fitted, plan, trials, simulated, losses, published["results"])
        return published, notices, doubts

    published, last, found = call("aggregate", conclude)
    doubts = ranked([*fitted.doubts, *inverted.doubts, *found])
    concerns = [Notice(concern["kind"], concern["text"]) for concern in ingested.concerns]
    notices = [*ingested.notices, *concerns, *fitted.notices, *projected.notices, *inverted.notices, *last]
    intermediates = {
        "priced": {str(chunk): digest for chunk, digest in priced.items()},
        "models": fitted.models,
        "roots": projected.roots,
        "moves": fitted.moves,
        "suspects": fitted.suspects,
        "losses": losses,
        "trials": trials,
        "plan": plan,
    }
    return Outcome(published, fitted.parameters, fitted.findings, with_doubts(notices, doubts), doubts, intermediates)
