"""Stage `fit`: loadings chunk by chunk, and the parameters of the tail laws."""

from typing import Any

import numpy as np

from varcore.catalog import ESTIMATORS, METHODS
from varcore.errors import Notice
from varcore.laws.evidence import TAIL_DRIVERS, gather_evidence
from varcore.market import estimators
from varcore_flows.engine import Engine
from varcore_flows.stages.drivers import complete_market
from varcore_flows.stages.state import Fitted, Ingested
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.model import write_model
from varcore_storage.store.store import Store


def fit(engine: Engine, settings: Settings, ingested: Ingested) -> Fitted:
    estimator, estimating = ESTIMATORS[settings.estimator], settings.model_source == "prices"
    to_fit = [method for method in settings.methods if settings.to_fit(method)]
    moves, drivers = list[str](), None
    if estimating or to_fit:
        wanted = settings.drivers if estimating and estimator.needs_drivers else 0
        moves, drivers = complete_market(
            engine, settings, ingested, max(wanted, TAIL_DRIVERS) if wanted or to_fit else 0
        )

    shared = {"estimator": settings.estimator, "decay": settings.decay}
    market = {"drivers": drivers, "most": settings.drivers} if estimator.needs_drivers else {"drivers": None, "most": 0}
    tasks = [
        Task(
            fit_law,
            f"the law of {method}",
            {
                "method": method,
                "given": settings.given(method),
                "drivers": drivers,
                "decay": settings.decay if estimator.follows_volatility else None,
                "rescale": estimating,
            },
        )
        for method in to_fit
    ] + [
        Task(fit_chunk, f"chunk {chunk}", {**shared, **market, "moves": digest})
        for chunk, digest in enumerate(moves if estimating else [])
    ]
    outputs = engine.run("fit", tasks)
    laws = dict(zip(to_fit, outputs, strict=False))

    private = estimator.has_private_noise if estimating else ingested.given_private
    arguments = {
        "chunks": outputs[len(laws) :] or ingested.given,
        "chunk_size": settings.chunk_size,
        "private": private,
        "ties": ingested.ties if private else None,
        "factors": ingested.factor_count,
    }
    return Fitted(
        model=engine.one("fit", Task(assemble_model, "the model", arguments)),
        moves=moves,
        parameters={
            method: laws[method]["parameters"] if method in laws else settings.given(method)
            for method in settings.methods
        },
        notices=[Notice("fit", f"Fitting {method}: {law['doubt']}") for method, law in laws.items() if law["doubt"]],
    )


def fit_chunk(store: Store, moves: str, estimator: str, decay: float, drivers: str | None, most: int) -> str:
    chunk = store.read(moves)["moves"]
    leading = store.read(drivers)["drivers"][:, :most] if drivers else np.empty((chunk.shape[1], 0))
    estimate = getattr(estimators, ESTIMATORS[estimator].function)
    return layouts.write_loadings(store, estimate(chunk, estimators.Market(decay, leading)))


def fit_law(store: Store, method: str, given: dict[str, Any], drivers: str, decay: float | None, rescale: bool) -> Any:
    """A fitted scale corrects the estimator's own forecasts, so it is kept only if `rescale` says they are used."""
    market = store.read(drivers)
    found = METHODS[method].load().fit(gather_evidence(market["drivers"], market["open"], decay), given)
    fitted = {name: value for name, value in found.parameters.items() if rescale or name != "scale"}
    return {"parameters": fitted | given, "doubt": found.doubt}


def assemble_model(
    store: Store, chunks: list[str], chunk_size: int, private: bool, ties: str | None, factors: int
) -> str:
    hubs = deferred = np.empty(0, int)
    if ties:
        from varcore.projection.ties import untie

        hubs, deferred = untie(store.read(ties)["pairs"], store.read(ties)["homes"], factors, chunk_size)
    return write_model(store, chunks, chunk_size, private, hubs, deferred)
