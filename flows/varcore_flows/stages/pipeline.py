"""The stages after ingest, in order."""

from collections.abc import Callable
from typing import Any

from varcore_flows.engine import Engine
from varcore_flows.stages.aggregate import aggregate
from varcore_flows.stages.fit import fit
from varcore_flows.stages.invert import invert
from varcore_flows.stages.price import price
from varcore_flows.stages.project import project
from varcore_flows.stages.simulate import simulate
from varcore_flows.stages.state import Ingested, Outcome
from varcore_storage.runfile import Settings


def compute(
    engine: Engine,
    settings: Settings,
    ingested: Ingested,
    call: Callable[[str, Callable[[], Any]], Any],
    statistics: bool = True,
) -> Outcome:
    priced = call("price", lambda: price(engine, settings, ingested))
    fitted = call("fit", lambda: fit(engine, settings, ingested, statistics))
    projected = call("project", lambda: project(engine, settings, ingested, priced, fitted))
    inverted = call("invert", lambda: invert(engine, settings, fitted, projected))
    simulated = call("simulate", lambda: simulate(engine, settings, ingested, priced, fitted))
    published, last = call("aggregate", lambda: aggregate(engine, settings, ingested, fitted, inverted, simulated))
    notices = [*ingested.notices, *fitted.notices, *projected.notices, *inverted.notices, *last]
    intermediates = {
        "priced": {str(chunk): digest for chunk, digest in priced.items()},
        "models": fitted.models,
        "roots": projected.roots,
    }
    return Outcome(published, fitted.parameters, fitted.findings, notices, intermediates)
