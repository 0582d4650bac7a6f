"""Prices and given models, checked and cut into chunks of factors."""

from dataclasses import dataclass, fields, replace
from difflib import get_close_matches

import numpy as np

from varcore.doubts import Concern
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.curves import CurveHistory, Curves
from varcore.market.loadings import Loadings
from varcore.market.moves import faulty_prices
from varcore.market.pairs import Leg
from varcore.market.series import Factors, Moves, SeriesChunk, Spots, Witnessed
from varcore_storage.ingest.ingested import SeriesNotes
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.models import GivenModel, read_covariance, read_loadings
from varcore_storage.inputs.prices.adjusted import AdjustedGrid, Catalogue
from varcore_storage.inputs.prices.calendar import Calendar, read_prices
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
    notices += [*known.notices(factors, calendar.days[0], calendar.end), *calendar.notices(known.factors, factors)]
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


@dataclass(frozen=True)
class AllMoves:
    """Of one chunk, with NaN for a price that is missing or faulty."""

    moves: Stored[Moves]
    witnesses: Stored[Witnessed]


def ingest_all_moves(grid: AdjustedGrid, factors: slice, calendar: Calendar) -> AllMoves:
    window, traits = Window(np.array(calendar.days), len(calendar.days) - 1), grid.catalogue.traits.take(factors)
    prices = read_prices(grid, calendar, factors)
    prices[faulty_prices(prices, traits.absolute[:, None])] = np.nan
    moves = traits.history(prices, window.moves, window.lengths).moves
    rows = witnesses.chosen(factors.start + np.arange(len(moves)), grid.catalogue.own)
    return AllMoves(Stored.of(Moves(moves)), Stored.of(Witnessed(moves[rows], factors.start + rows)))


@dataclass(frozen=True)
class StressedChunk:
    history: Stored[SeriesChunk]
    notes: Stored[SeriesNotes]
    gappy: bool


def at_todays_prices(past: SeriesChunk, notes: SeriesNotes, today: Spots, start: int) -> StressedChunk:
    """A past window's moves. A series that had no prices then is no fault: it is filled like any late listing."""
    unlisted = {at for at, text in notes.faults if "has no price from" in text and not past.absolute[at - start]}
    unlisted &= {*(start + np.flatnonzero(~np.isnan(today.spot))).tolist()}
    said = "has no prices in the stressed window, and is given a proxy: a typical series"
    doubts = [*notes.doubts, *((at, "unlisted", f"{past.names[at - start]} {said}.") for at in sorted(unlisted))]
    # A series that stopped in that window has a price today.
    doubts = [
        (at, kind, text.replace(", and is valued at its last one", " in the stressed window"))
        for at, kind, text in doubts
    ]
    own = SeriesNotes([fault for fault in notes.faults if fault[0] not in unlisted], doubts)
    chunk = SeriesChunk(
        **{one.name: getattr(today if one.name == "spot" else past, one.name) for one in fields(SeriesChunk)}
    )
    return StressedChunk(Stored.of(chunk), Stored.of(own), bool(chunk.gappy.any()))
