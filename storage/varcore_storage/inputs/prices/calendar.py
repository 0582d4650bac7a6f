"""The one calendar step: from the dates of a file to trading days, for runs, backtests and stress episodes alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.errors import Notice
from varcore.market.calendar import SATURDAY, Week, fits_better_redated, gathered, misdated, redated, weekday
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.prices.adjusted import AdjustedGrid

_PROBE = 50  # factors that are read first, to see which days are certainly trading days
_SLAB_CELLS = 2_500_000
_COMPARED = 200  # series on each side, to tell whether dates are shifted
_MARGIN = 14  # dates around a stretch, which show how its weeks are dated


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

    def notices(self, grid: AdjustedGrid, factors: slice) -> list[tuple[int, Notice]]:
        """For each of these series that is redated."""
        words = {"early": "from Sunday to Thursday", "late": "from Tuesday to Saturday"}
        return [
            (
                series,
                Notice(
                    "shift",
                    f"{grid.factors[series]} has weeks {words[way]}, and moves with the others a day apart: its dates "
                    f"are a day {way}, as another time zone makes them. They are shifted to fit.",
                ),
            )
            for way in words
            for series in getattr(self, way)
            if factors.start <= series < factors.stop
        ]


def find_calendar(grid: AdjustedGrid, first: int, last: int) -> Calendar:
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
    slabs = (read_prices(grid, every, slab) for slab in _slabs(grid, len(days)))
    week = reduce(add, (Week.of(prices, days) for prices in slabs))
    keep = grid.rules.weekends == "auto" and week.trades_at_weekends(days)
    trading = week.quoted if keep else week.weekdays(days)
    folded = bool((week.quoted & ~trading).any())
    return Calendar(days[trading].tolist(), plain.start, int(days[week.quoted][-1]), folded, early, late)


def read_prices(grid: AdjustedGrid, calendar: Calendar, factors: slice) -> FloatArray:
    """(n_factors, n_days) on the trading days."""
    days, shifted = np.array(calendar.days), bool(calendar.early or calendar.late)
    first, last = np.searchsorted(grid.days, [calendar.start, calendar.end + 1]).tolist()
    if shifted:
        first, last = max(first - _MARGIN, 0), min(last + _MARGIN, grid.known_days)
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


def _slabs(grid: AdjustedGrid, days: int) -> Iterator[slice]:
    size = _SLAB_CELLS // days + 1
    return (slice(start, start + size) for start in range(0, len(grid.factors), size))


def _quoted(grid: AdjustedGrid, first: int, last: int) -> BoolArray:
    quoted, start, size = np.zeros(last - first, bool), 0, _PROBE
    while start < len(grid.factors) and not quoted.all():
        quoted |= ~np.isnan(grid.read(slice(start, start + size), first, last)).all(axis=0)
        start, size = start + size, 5000
    return quoted


def _misdated(grid: AdjustedGrid, first: int, last: int) -> tuple[list[int], list[int]]:
    """The series that are dated a day early, and a day late. All of a kind are judged together."""
    dates: IntArray = grid.days[first:last].astype(int)
    steps, samples = [], {step: np.empty((0, len(dates))) for step in (1, -1, 0)}
    for slab in _slabs(grid, len(dates)):
        prices = grid.read(slab, first, last)
        steps.append(misdated(~np.isnan(prices), dates))
        samples = {step: np.vstack([sample, prices[steps[-1] == step]])[:_COMPARED] for step, sample in samples.items()}
    early, late = (
        np.flatnonzero(np.concatenate(steps) == step).tolist()
        if len(samples[step]) and len(samples[0]) and fits_better_redated(samples[step], samples[0], dates, step)
        else []
        for step in (1, -1)
    )
    return early, late
