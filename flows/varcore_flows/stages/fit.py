"""Stage `fit`: loadings chunk by chunk, the parameters of the tail laws, and each series' statistics."""

from dataclasses import dataclass

import numpy as np

from varcore.catalog import ESTIMATORS, METHODS
from varcore.doubts import Doubt
from varcore.errors import Notice
from varcore.laws.evidence import Fit, standard_scores
from varcore.laws.law import Law
from varcore.market import estimators, marginals
from varcore.market.diagnostics import Description, describe
from varcore.market.drivers import Drivers, Scatter
from varcore.market.loadings import Loadings
from varcore.market.model import Model
from varcore.market.series import Moves, SeriesChunk
from varcore.market.suspects import Suspects
from varcore.parameters import FEWEST_DAYS, Parameters
from varcore.portfolio.books import ROOT
from varcore.projection.ties import Ties
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_flows.stages.market import complete_market
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.settings import Settings
from varcore_storage.store.chunked import ModelIndex
from varcore_storage.store.stored import Derived, Stored, later


@dataclass(frozen=True)
class Fitted:
    models: dict[str, Stored[ModelIndex]]  # by the names that the catalog gives them
    drivers: Stored[Drivers] | None  # those that tails are fitted to
    suspects: Stored[Suspects] | None
    moves: list[Stored[Moves]]  # by chunk, with missing history filled
    statistics: list[Stored[Description]]  # by chunk
    parameters: dict[str, Parameters]  # by method: given, fitted and default
    findings: dict[str, Parameters]  # what each fit found
    notices: list[Notice]
    doubts: list[Doubt]

    def model(self, name: str) -> Stored[Model]:
        return Derived(ModelIndex.opened, later(self.models[name]))

    def law(self, method: str) -> Stored[Law]:
        return Derived(law_of, method, self.parameters.get(method, {}))


def law_of(method: str, parameters: Parameters) -> Law:
    return METHODS[method].load().law(parameters)


def fit(engine: Engine, settings: Settings, ingested: Ingested, statistics: bool = True) -> Fitted:
    name, estimator = settings.estimator, ESTIMATORS[settings.estimator]
    to_fit, by_drivers = [one for one in settings.laws if settings.to_fit(one)], estimator.needs_drivers
    market, findings, prepared, warnings = None, dict[str, Parameters](), list[float](), list[str]()
    # A run on a given covariance needs the moves too, for its second opinion.
    if settings.uses_history or to_fit or len(ingested.dates) >= FEWEST_DAYS:
        wanted = settings.drivers if settings.estimates and by_drivers else 0
        market = complete_market(engine, settings, ingested, wanted, tails=bool(to_fit))
    moves, drivers, tails = (market.moves, market.drivers, market.tail_drivers) if market else ([], None, None)
    if market and drivers and settings.estimates and estimator.prepare:
        preparing = task(name, prepare, later(market.scatter), later(drivers), estimator.prepare, settings.drivers)
        prepared, warnings = engine.one("fit", preparing)
        findings[name] = {estimator.prepare: prepared}

    # Tasks that do not depend on each other go in one round.
    decay, chunks = settings.tail_decay, list(enumerate(map(later, moves)))
    laws = {
        method: task(f"the law of {method}", fit_law, later(tails), method, settings.given(method), decay)
        for method in to_fit
        if tails
    }
    history = enumerate(ingested.history if ingested.dates and statistics else [])
    describing = [storing(f"chunk {at}", describe_chunk, later(chunk)) for at, chunk in history]
    basis = estimator.function, later(drivers if by_drivers else None), settings.drivers, settings.decay, prepared
    plain = [storing(f"chunk {at}", fit_chunk, chunk, *basis) for at, chunk in chunks if settings.estimates]
    densities = [storing(f"chunk {at}", fit_marginals, one) for at, one in chunks if "marginals" in settings.models]
    copulas = [storing(f"chunk {at}", fit_copula, chunk) for at, chunk in chunks if "copula" in settings.models]
    together: list[Task[object]] = [*laws.values(), *describing, *plain, *densities, *copulas]
    engine.run("fit", together)

    private = estimator.has_private_noise if settings.estimates else ingested.given_private
    estimated, by_copula = [one.output for one in plain] or ingested.given, [one.output for one in copulas]

    def model(name: str) -> Stored[ModelIndex]:
        """Marginals and copulas have loadings of their own, without private noise."""
        own = by_copula if name == "copula" else [one.output for one in densities if name == "marginals"]
        noisy = private and not own
        parts = list(own or estimated), by_copula if name == "copula" else [], moves if name == "traced" else []
        sizes = settings.chunk_size, ingested.factor_count, len(ingested.dates)
        ties = later(ingested.ties if noisy else None)
        return engine.one("fit", storing(f"the {name} model", assemble_model, *parts, *sizes, noisy, ties))

    fits = {method: fitting.output for method, fitting in laws.items()}
    findings |= {method: {**found.parameters, "log_likelihood": found.log_likelihood} for method, found in fits.items()}
    return Fitted(
        models={name: model(name) for name in settings.models},
        drivers=tails,
        suspects=market.suspects if market else None,
        moves=moves,
        statistics=[one.output for one in describing],
        parameters={method: _parameters(settings, ingested, method, fits.get(method)) for method in settings.laws},
        findings=findings,
        notices=[Notice("fit", text) for text in warnings],
        doubts=[
            Doubt("fit", f"Fitting {method}: {one.doubt}", [ROOT], 1.0) for method, one in fits.items() if one.doubt
        ],
    )


def _parameters(settings: Settings, ingested: Ingested, method: str, found: Fit | None) -> Parameters:
    """A fitted scale corrects the estimator's own forecasts, so a model that the user gave does not get it."""
    fitted = dict(found.parameters) if found else {}
    if not settings.estimates:
        fitted.pop("scale", None)
    return METHODS[method].defaults(ingested.held) | fitted | settings.given(method)


def prepare(scatter: Scatter, market: Drivers, function: str, most: int) -> tuple[list[float], list[str]]:
    values, warnings = getattr(estimators, function)(scatter, market.drivers[:, :most])
    return values.tolist(), warnings


def fit_chunk(
    chunk: Moves, function: str, market: Drivers | None, most: int, decay: float, prepared: list[float]
) -> Loadings:
    leading = market.drivers[:, :most] if market else np.empty((chunk.moves.shape[1], 0))
    return getattr(estimators, function)(chunk.moves, estimators.Market(decay, leading, np.array(prepared)))


def fit_marginals(chunk: Moves) -> Loadings:
    return marginals.transformed_loadings(chunk.moves)


def fit_copula(chunk: Moves) -> marginals.Copula:
    return marginals.copula(chunk.moves)


def describe_chunk(chunk: SeriesChunk) -> Description:
    return describe(chunk.moves, chunk.bridged)


def fit_law(market: Drivers, method: str, given: Parameters, decay: float | None) -> Fit:
    return METHODS[method].load().fit(standard_scores(market.drivers, market.eigenvalue, market.open, decay), given)


def assemble_model(
    chunks: list[Stored[Loadings]],
    copulas: list[Stored[marginals.Copula]],
    riding: list[Stored[Moves]],
    chunk_size: int,
    factors: int,
    days: int,
    private: bool,
    ties: Ties | None,
) -> ModelIndex:
    hubs = deferred = np.empty(0, int)
    if ties:
        from varcore.projection.blocks import untie

        hubs, deferred = untie(ties.pairs, ties.homes, factors, chunk_size)
    drivers = chunks[-1].load().drivers
    return ModelIndex(chunks, copulas, riding, chunk_size, drivers, days if riding else 0, private, hubs, deferred)
