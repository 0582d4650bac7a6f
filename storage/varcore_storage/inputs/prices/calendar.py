"""The one calendar step: from the dates of a file to trading days, for runs, backtests and stress episodes alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Concatenate, ParamSpec, Protocol, Self, TypeVar

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.errors import Notice
from varcore.market.calendar import SATURDAY, Week, fits_better_redated, gathered, misdated, redated, weekday
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.prices.adjusted import AdjustedGrid, PriceRules
from varcore_storage.store.stored import Stored

_COMPARED = 200  # series on each side, to tell whether dates are shifted
MARGIN = 14  # dates around a stretch, which show how its weeks are dated

P = ParamSpec("P")
R = TypeVar("R")


class Scanner(Protocol):
    """An input of prices, whose dates are at hand and whose prices are read elsewhere, chunk by chunk."""

    name: str
    days: IntArray
    rules: PriceRules

    def scan(
        self,
        span: tuple[int, int],
        chunks: slice,
        function: Callable[Concatenate[AdjustedGrid, slice, P], R],
        /,
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> list[R]:
        """What a function makes of the factors of each of these chunks. It may read the `span` of the dates."""


@dataclass(frozen=True)
class Calendar:
    """Trading days. Each takes a series' latest price since the one before, so a weekend falls on Monday."""

    days: list[int]
    start: int  # the first and last date whose prices count
    end: int
    folded: bool
    early: list[int]  # series whose dates are a day early, and those a day late
    late: list[int]

    def between(self, first: int, last: int) -> Self:
        """The same for `days[first:last]`."""
        start = self.days[first - 1] + 1 if first else self.start
        return replace(
            self,
            days=self.days[first:last],
            start=start,
            end=self.end if last >= len(self.days) else self.days[last - 1],
        )

    def notices(self, names: list[str], factors: slice) -> list[tuple[int, Notice]]:
        """For each of these series that is redated."""
        words = {"early": "from Sunday to Thursday", "late": "from Tuesday to Saturday"}
        return [
            (
                series,
                Notice(
                    "shift",
                    f"{names[series]} has weeks {words[way]}, and moves with the others a day apart: its dates "
                    f"are a day {way}, as another time zone makes them. They are shifted to fit.",
                ),
            )
            for way in words
            for series in getattr(self, way)
            if factors.start <= series < factors.stop
        ]


def find_calendar(grid: Scanner, first: int, last: int) -> Calendar:
    """For `grid.days[first:last]`. A date on which no series has a price is a holiday."""
    dates, quoted = grid.days[first:last], _quoted(grid, first, last)
    if not quoted.any():
        return Calendar([], 0, 0, False, [], [])
    plain = Calendar(dates[quoted].tolist(), int(dates[0]), int(dates[quoted][-1]), False, [], [])
    if grid.rules.weekends == "keep" or not (weekday(dates[quoted]) >= SATURDAY).any():
        return plain

    early, late = _misdated(grid, first, last)
    end = min(plain.end + bool(early), day_number(grid.rules.as_of) if grid.rules.as_of else plain.end + 1)
    every = Calendar(list(range(plain.start, end + 1)), plain.start, end, True, early, late)
    days = np.array(every.days)
    week = reduce(add, (one.load() for one in grid.scan((first, last), slice(None), week_of, every)))
    keep = grid.rules.weekends == "auto" and week.trades_at_weekends(days)
    trading = week.quoted if keep else week.weekdays(days)
    folded = bool((week.quoted & ~trading).any())
    return Calendar(days[trading].tolist(), plain.start, int(days[week.quoted][-1]), folded, early, late)


def read_prices(grid: AdjustedGrid, calendar: Calendar, factors: slice) -> FloatArray:
    """(n_factors, n_days) on the trading days."""
    days, shifted = np.array(calendar.days), bool(calendar.early or calendar.late)
    first, last = np.searchsorted(grid.days, [calendar.start, calendar.end + 1]).tolist()
    if shifted:
        first, last = max(first - MARGIN, 0), min(last + MARGIN, grid.catalogue.rules.known(grid.days))
    prices, dates = grid.read(factors, first, last), grid.days[first:last].astype(int)
    if not shifted:
        if calendar.folded:
            return gathered(prices, dates, days)
        return prices if len(dates) == len(days) else prices[:, np.searchsorted(dates, days)]
    true_dates, numbers = np.tile(dates, (len(prices), 1)), factors.start + np.arange(len(prices))
    for step, series in ((1, calendar.early), (-1, calendar.late)):
        rows = np.isin(numbers, series)
        true_dates[rows] = redated(~np.isnan(prices[rows]), dates, step)
    return gathered(
        np.where((true_dates < calendar.start) | (true_dates > calendar.end), np.nan, prices), true_dates, days
    )


def week_of(grid: AdjustedGrid, factors: slice, every_day: Calendar) -> Stored[Week]:
    return Stored.of(Week.of(read_prices(grid, every_day, factors), np.array(every_day.days)))


def _quoted(grid: Scanner, first: int, last: int) -> BoolArray:
    """The first chunk usually shows that every date is a trading day."""
    quoted = np.zeros(last - first, bool)
    for chunks in (slice(1), slice(1, None)):
        if not quoted.all():
            quoted = reduce(np.logical_or, grid.scan((first, last), chunks, dates_quoted, first, last), quoted)
    return quoted


def dates_quoted(grid: AdjustedGrid, factors: slice, first: int, last: int) -> list[bool]:
    return (~np.isnan(np.fmax.reduce(grid.read(factors, first, last), axis=0))).tolist()


@dataclass(frozen=True)
class Sample:
    prices: FloatArray


def by_dating(grid: AdjustedGrid, factors: slice, first: int, last: int) -> dict[int, tuple[list[int], Stored[Sample]]]:
    """For each step that some series seem to be misdated by: those, unless it is zero, and the prices of a few."""
    prices = grid.read(factors, first, last)
    steps = misdated(~np.isnan(prices), grid.days[first:last])
    rows = {step: np.flatnonzero(steps == step) for step in np.unique(steps).tolist()}
    return {
        step: ((factors.start + own).tolist() * bool(step), Stored.of(Sample(prices[own[:_COMPARED]])))
        for step, own in rows.items()
    }


def _misdated(grid: Scanner, first: int, last: int) -> tuple[list[int], list[int]]:
    """The series that are dated a day early, and a day late. All of a kind are judged together."""
    dates, chunks = grid.days[first:last], grid.scan((first, last), slice(None), by_dating, first, last)

    def sample(step: int) -> FloatArray:
        found = np.empty((0, len(dates)))
        for chunk in chunks:
            if step in chunk and len(found) < _COMPARED:
                found = np.vstack([found, chunk[step][1].load().prices])
        return found[:_COMPARED]

    def shifted(step: int) -> list[int]:
        series = [one for chunk in chunks if step in chunk for one in chunk[step][0]]
        fits = series and len(others := sample(0)) and fits_better_redated(sample(step), others, dates, step)
        return series if fits else []

    return shifted(1), shifted(-1)
