"""Stage `fit`: loadings chunk by chunk, the parameters of the tail laws, and each series' statistics."""

from typing import Any

import numpy as np

from varcore.catalog import ESTIMATORS, FEWEST_DAYS, METHODS
from varcore.doubts import Doubt
from varcore.errors import Notice
from varcore.laws.evidence import standard_scores
from varcore.market import estimators
from varcore.market.diagnostics import describe
from varcore.portfolio.books import ROOT
from varcore_flows.engine import Engine
from varcore_flows.stages.drivers import Market, complete_market, merged_scatter
from varcore_flows.stages.state import Fitted, Ingested
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.model import write_model
from varcore_storage.store.store import Store


def fit(engine: Engine, settings: Settings, ingested: Ingested, statistics: bool = True) -> Fitted:
    estimator, to_fit = ESTIMATORS[settings.estimator], [method for method in settings.laws if settings.to_fit(method)]
    market: Market | None = None
    # A run on a given covariance needs the moves too, for its second opinion.
    if settings.uses_history or to_fit or len(ingested.dates) >= FEWEST_DAYS:
        wanted = settings.drivers if settings.estimates and estimator.needs_drivers else 0
        market = complete_market(engine, settings, ingested, wanted, tails=bool(to_fit))
    moves, drivers, tails = (market.moves, market.drivers, market.tail_drivers) if market else ([], None, None)

    basis = {
        "estimator": settings.estimator,
        "drivers": drivers if estimator.needs_drivers else None,
        "most": settings.drivers,
    }
    findings, prepared = {}, dict[str, list[Any]](values=[], doubts=[])
    if settings.estimates and estimator.prepare:
        prepared = engine.one("fit", Task(prepare_estimator, settings.estimator, basis))
        findings[settings.estimator] = {estimator.prepare: prepared["values"]}

    # Tasks that do not depend on each other go in one round, by what they are for.
    evidence = {"drivers": tails, "decay": settings.decay if estimator.follows_volatility else None}
    rounds = {
        "laws": [
            Task(fit_law, f"the law of {method}", {"method": method, "given": settings.given(method), **evidence})
            for method in to_fit
        ],
        "statistics": _by_chunk(describe_chunk, "history", ingested.history if ingested.dates and statistics else []),
    }
    if settings.estimates:
        rounds["plain"] = _by_chunk(
            fit_chunk, "moves", moves, **basis, decay=settings.decay, prepared=prepared["values"]
        )
    for name in {"marginals", "copula"}.intersection(settings.models):
        rounds[name] = _by_chunk(fit_marginals, "moves", moves, copula=name == "copula")
    outputs = iter(engine.run("fit", [task for tasks in rounds.values() for task in tasks]))
    found = {name: [next(outputs) for _ in tasks] for name, tasks in rounds.items()}

    laws = dict(zip(to_fit, found["laws"], strict=True))
    findings |= {method: {**law["parameters"], "log_likelihood": law["log_likelihood"]} for method, law in laws.items()}
    doubts = [f"Fitting {method}: {law['doubt']}" for method, law in laws.items() if law["doubt"]]
    return Fitted(
        models={name: _model(engine, settings, ingested, name, found, moves) for name in settings.models},
        drivers=tails,
        suspects=market.suspects if market else None,
        moves=moves,
        statistics=found["statistics"],
        parameters={method: _parameters(settings, ingested, method, laws.get(method)) for method in settings.laws},
        findings=findings,
        notices=[Notice("fit", doubt) for doubt in prepared["doubts"]],
        doubts=[Doubt("fit", doubt, [ROOT], 1.0) for doubt in doubts],
    )


def _by_chunk(function: Any, name: str, digests: list[str], **shared: Any) -> list[Task]:
    return [Task(function, f"chunk {chunk}", {**shared, name: digest}) for chunk, digest in enumerate(digests)]


def _parameters(settings: Settings, ingested: Ingested, method: str, law: Any) -> dict[str, Any]:
    """A fitted scale corrects the estimator's own forecasts, so a model that the user gave does not get it."""
    fitted = law["parameters"] if law else {}
    parameters = {
        name: value for name, value in fitted.items() if settings.estimates or name != "scale"
    } | settings.given(method)
    return METHODS[method].defaults(ingested.held) | parameters


def _model(engine: Engine, settings: Settings, ingested: Ingested, name: str, found: Any, moves: list[str]) -> str:
    own = name in ("marginals", "copula")
    private = not own and (
        ESTIMATORS[settings.estimator].has_private_noise if settings.estimates else ingested.given_private
    )
    arguments = {
        "chunks": found[name] if own else found.get("plain", ingested.given),
        "riding": moves if name == "traced" else [],
        "chunk_size": settings.chunk_size,
        "private": private,
        "ties": ingested.ties if private else None,
        "factors": ingested.factor_count,
    }
    return engine.one("fit", Task(assemble_model, f"the {name} model", arguments))


def prepare_estimator(store: Store, estimator: str, drivers: str, most: int) -> Any:
    market = store.read(drivers)
    prepare = getattr(estimators, ESTIMATORS[estimator].prepare or "")
    values, doubts = prepare(merged_scatter(store, market.attributes["scatters"]), market["drivers"][:, :most])
    return {"values": values.tolist(), "doubts": doubts}


def fit_chunk(
    store: Store, moves: str, estimator: str, drivers: str | None, most: int, decay: float, prepared: list[float]
) -> str:
    chunk = store.read(moves)["moves"]
    leading = store.read(drivers)["drivers"][:, :most] if drivers else np.empty((chunk.shape[1], 0))
    estimate = getattr(estimators, ESTIMATORS[estimator].function)
    return layouts.write_loadings(store, estimate(chunk, estimators.Market(decay, leading, np.array(prepared))))


def fit_marginals(store: Store, moves: str, copula: bool) -> str:
    from varcore.market import marginals

    if not copula:
        return layouts.write_loadings(store, marginals.transformed_loadings(store.read(moves)["moves"]))
    loadings, quantiles = marginals.copula(store.read(moves)["moves"])
    return layouts.write_loadings(store, loadings, quantiles=(("factor", "score"), quantiles))


def describe_chunk(store: Store, history: str) -> str:
    dataset = store.read(history)
    return store.write({"statistics": (("statistic", "factor"), describe(dataset["moves"], dataset["bridged"]))})


def fit_law(store: Store, method: str, given: dict[str, Any], drivers: str, decay: float | None) -> Any:
    market = store.read(drivers)
    found = (
        METHODS[method]
        .load()
        .fit(standard_scores(market["drivers"], market["eigenvalue"], market["open"], decay), given)
    )
    return {"parameters": found.parameters, "log_likelihood": found.log_likelihood, "doubt": found.doubt}


def assemble_model(
    store: Store, chunks: list[str], riding: list[str], chunk_size: int, private: bool, ties: str | None, factors: int
) -> str:
    hubs = deferred = np.empty(0, int)
    if ties:
        from varcore.projection.ties import untie

        hubs, deferred = untie(store.read(ties)["pairs"], store.read(ties)["homes"], factors, chunk_size)
    return write_model(store, chunks, riding, chunk_size, private, hubs, deferred)
