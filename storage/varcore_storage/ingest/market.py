"""Prices and given models, checked and cut into chunks of factors."""

import threading
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from varcore.doubts import Concern
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.loadings import Loadings
from varcore.market.pairs import Leg
from varcore.market.series import Factors, SeriesChunk, Witnessed
from varcore.words import some
from varcore_storage.ingest.ingested import SeriesNotes
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.models import GivenModel, read_covariance, read_loadings
from varcore_storage.inputs.prices.adjusted import AdjustedGrid, PriceRules
from varcore_storage.inputs.prices.calendar import Calendar
from varcore_storage.inputs.prices.layouts import open_prices
from varcore_storage.inputs.prices.window import Window, calendar_notices, find_window, hole_notices, read_series
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.store.stored import Stored


class PriceFile:
    """Opens the prices for the first task that needs them, so that a run which reuses everything never does."""

    def __init__(self, source: Source, rules: PriceRules) -> None:
        self.source, self.rules, self.problems = source, rules, Problems()
        self._lock, self._grid = threading.Lock(), list[AdjustedGrid]()

    @property
    def grid(self) -> AdjustedGrid:
        with self._lock:
            if not self._grid:
                self._grid.append(AdjustedGrid(open_prices(self.source, self.problems), self.rules))
            return self._grid[0]


@dataclass(frozen=True)
class PriceSeries:
    names: list[str]
    crosses: list[tuple[Leg, Leg]]
    calendar: Calendar
    moves: int


@dataclass(frozen=True)
class ReadWindow:
    series: Stored[PriceSeries]
    count: int
    dates: list[str]
    lengths: list[tuple[int, int]]
    last_day: str
    understood: dict[str, str]
    notices: list[Notice]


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


def ingest_window(file: PriceFile, moves: int, fewest_days: int) -> ReadWindow:
    grid = file.grid
    calendar = find_window(grid, moves, fewest_days)
    window = Window(np.array(calendar.days), min(moves, len(calendar.days) - 1))
    own = grid.factors[: len(grid.factors) - len(grid.crosses)]
    names = f"{len(own):,} series ({some(own, 5)})"
    span = f"{iso(grid.days[0])} to {iso(grid.days[-1])}; the window has {window.moves} moves up to {iso(calendar.end)}"
    notices = [*dict.fromkeys(file.problems.notices), *calendar_notices(calendar, file.source.name)]
    return ReadWindow(
        series=Stored.of(PriceSeries(grid.factors, list(grid.crosses.values()), calendar, window.moves)),
        count=len(grid.factors),
        dates=window.dates,
        lengths=window.long_moves,
        last_day=iso(calendar.end),
        understood={"prices": f"{names}, {span}; {grid.description}"},
        notices=notices + hole_notices(window),
    )


def ingest_history(file: PriceFile, layout: PriceSeries, start: int, size: int) -> ReadChunk:
    """One chunk's moves. What is wrong with each series is kept apart: it matters only if the series is held."""
    grid, factors, calendar = file.grid, slice(start, start + size), layout.calendar
    names = grid.factors[factors]
    traits = grid.traits.take(factors)
    window = Window(np.array(calendar.days), layout.moves)
    series = read_series(grid, calendar, window, factors)
    chunk = SeriesChunk.of(names, series.history, traits)
    faults = [(start + row, text) for row, text in sorted(series.faults.items())]
    notices = [(start + row, notice) for row, notice in series.notices(window, names, traits.absolute)]
    notices += [*grid.notices(factors, calendar.days[0]), *calendar.notices(grid, factors)]
    notes = SeriesNotes(faults, [(factor, kind, text) for factor, (kind, text) in notices])
    rows = witnesses.chosen(start + np.arange(len(names)), int((~grid.traits.derived).sum()))
    sample = Witnessed(chunk.moves[rows], start + rows)
    return ReadChunk(Stored.of(chunk), Stored.of(notes), Stored.of(sample), bool(chunk.gappy.any()))


def ingest_factors(
    source: Source, prices: PriceSeries | None, price_file: str, absolute: list[str], chunk_size: int
) -> ReadFactors:
    """Number all factors, and cut a given model into the same chunks as the prices."""
    names, crosses = (prices.names, prices.crosses) if prices else ([], [])
    priced, modelled, problems = len(names), np.ones(len(names), bool), Problems()
    given, understood, private, sparse = [], {}, False, False
    if source.role != "prices":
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

    by_difference = set(absolute)
    for name in sorted(by_difference - set(names)):
        near = get_close_matches(name, names[:5000], n=1)
        remedy = f'Did you mean "{near[0]}"?' if near else "Remove it, or add its prices."
        problems.add("factors", 0, f'[factors] absolute: "{name}" is not in {price_file or source.name}. {remedy}')
    problems.raise_if_any()
    flags = np.array([name in by_difference for name in names], bool)
    factors = Factors(names, flags, modelled, priced, price_file, source.name, sparse, crosses)
    return ReadFactors(Stored.of(factors), len(names), given, private, understood, problems.notices, problems.concerns)


def _with_crosses(model: GivenModel, names: list[str], crosses: list[tuple[Leg, Leg]]) -> GivenModel:
    """A cross that a given model lacks moves as its legs do. The second is inverted already, if it must be."""
    number, factors, rows = {name: row for row, name in enumerate(model.factors)}, list(model.factors), []
    for name, ((one, power), (other, _)) in zip(names[len(names) - len(crosses) :], crosses, strict=True):
        if name not in number and names[one] in number and names[other] in number:
            factors.append(name)
            rows.append(model.loadings.take(np.array([number[names[one]], number[names[other]]])).summed([power, 1]))
    return replace(model, factors=factors, loadings=Loadings.joined([model.loadings, *rows])) if rows else model
