"""Prices and given models, checked and cut into chunks of factors."""

from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from varcore.doubts import Concern
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.curves import CurveHistory, Curves
from varcore.market.loadings import Loadings
from varcore.market.pairs import Leg
from varcore.market.series import Factors, SeriesChunk, Witnessed
from varcore_storage.ingest.ingested import SeriesNotes
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.models import GivenModel, read_covariance, read_loadings
from varcore_storage.inputs.prices.adjusted import AdjustedGrid, Catalogue
from varcore_storage.inputs.prices.calendar import Calendar
from varcore_storage.inputs.prices.window import Window, read_series
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class ReadChunk:
    history: Stored[SeriesChunk]
    notes: Stored[SeriesNotes]
    witnesses: Stored[Witnessed]
    gappy: bool


@dataclass(frozen=True)
class ReadFactors:
    factors: Stored[Factors]
    count: int
    given: list[Stored[Loadings]]
    private: bool
    understood: dict[str, str]
    notices: list[Notice]
    concerns: list[Concern]


def ingest_history(grid: AdjustedGrid, factors: slice, calendar: Calendar, moves: int) -> ReadChunk:
    """One chunk's moves. What is wrong with each series is kept apart: it matters only if the series is held."""
    known, start, window = grid.catalogue, factors.start, Window(np.array(calendar.days), moves)
    names, traits = known.factors[factors], known.traits.take(factors)
    series = read_series(grid, calendar, window, factors)
    chunk = SeriesChunk.of(names, series.history, traits)
    faults = [(start + row, text) for row, text in sorted(series.faults.items())]
    notices = [(start + row, notice) for row, notice in series.notices(window, names, traits)]
    notices += [*known.notices(factors, calendar.days[0]), *calendar.notices(known.factors, factors)]
    notes = SeriesNotes(faults, [(factor, kind, text) for factor, (kind, text) in notices])
    rows = witnesses.chosen(start + np.arange(len(names)), known.own)
    sample = Witnessed(chunk.moves[rows], start + rows)
    return ReadChunk(Stored.of(chunk), Stored.of(notes), Stored.of(sample), bool(chunk.gappy.any()))


def ingest_factors(
    source: Source | None, prices: Catalogue | None, absolute: list[str], chunk_size: int
) -> ReadFactors:
    """Number all factors, and cut a given model into the same chunks as the prices."""
    names, crosses, price_file = (prices.factors, [*prices.crosses.values()], prices.name) if prices else ([], [], "")
    priced, modelled, problems = len(names), np.ones(len(names), bool), Problems()
    given, understood, private, sparse = [], {}, False, False
    if source:
        model = (read_loadings if source.role == "loadings" else read_covariance)(source, problems)
        if not model.factors:
            raise InputError(f"{source.name}: it has no factors. Give a row for each.")
        names = list(dict.fromkeys(names + model.factors))
        model = _with_crosses(model, names[:priced], crosses)
        number = {name: row for row, name in enumerate(model.factors)}
        rows = np.array([number.get(name, -1) for name in names])
        for chunk in np.split(rows, range(chunk_size, len(rows), chunk_size)):
            given.append(Stored.of(model.loadings.take(chunk).only(chunk >= 0)))
        modelled, understood = rows >= 0, {source.role: model.understood}
        private, sparse = bool(model.loadings.private.any()), model.sparse

    tenors, model_file = list(prices.tenors) if prices else [], source.name if source else price_file
    by_difference = {*absolute, *(names[tenor] for tenor in tenors)}
    for name in sorted(by_difference.difference(names)):
        near = get_close_matches(name, names[:5000], n=1)
        remedy = f'Did you mean "{near[0]}"?' if near else "Remove it, or add its prices."
        problems.add("factors", 0, f'[factors] absolute: "{name}" is not in {price_file or model_file}. {remedy}')
    problems.raise_if_any()
    flags = np.array([name in by_difference for name in names], bool)
    factors = Factors(names, flags, modelled, priced, price_file, model_file, sparse, crosses, tenors)
    return ReadFactors(Stored.of(factors), len(names), given, private, understood, problems.notices, problems.concerns)


def _with_crosses(model: GivenModel, names: list[str], crosses: list[tuple[Leg, Leg]]) -> GivenModel:
    """A cross that a given model lacks moves as its legs do. The second is inverted already, if it must be."""
    number, factors, rows = {name: row for row, name in enumerate(model.factors)}, list(model.factors), []
    for name, ((one, power), (other, _)) in zip(names[len(names) - len(crosses) :], crosses, strict=True):
        if name not in number and names[one] in number and names[other] in number:
            factors.append(name)
            rows.append(model.loadings.take(np.array([number[names[one]], number[names[other]]])).summed([power, 1]))
    return replace(model, factors=factors, loadings=Loadings.joined([model.loadings, *rows])) if rows else model


def curves_on(day: str, histories: list[CurveHistory], factors: Factors) -> Curves:
    number, today = {factors.names[tenor]: tenor for tenor in factors.tenors}, day_number(day)
    return Curves(today, [one.on(today, [number[name] for name in one.names]) for one in histories])
