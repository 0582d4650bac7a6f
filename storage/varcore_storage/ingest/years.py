"""A backtest's prices, and what any of its days knew of the market."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from varcore.arrays import FloatArray
from varcore.errors import InputError
from varcore.market.moves import LONGEST_BRIDGE
from varcore.market.series import Factors, Spots
from varcore_storage.ingest.ingested import SeriesNotes, Year
from varcore_storage.inputs.dates import day_number, iso
from varcore_storage.inputs.prices.adjusted import AdjustedGrid
from varcore_storage.inputs.prices.calendar import Calendar, Scanner, find_calendar, read_prices
from varcore_storage.store.cache import remembered
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class ReadYears:
    """Of one chunk. The fields are those of `Period`."""

    years: list[tuple[str, Stored[Year]]]
    splits: list[tuple[int, str, float]]
    mended: list[tuple[int, str, str]]


def find_period(
    grid: Scanner, period: tuple[str, str], before: int, horizon: int
) -> tuple[tuple[int, int], Calendar, list[int]]:
    """The span of the input's dates that a backtest needs, its trading days, and the places to forecast from."""
    start, end = map(day_number, period)
    low, high = np.searchsorted(grid.days, [start, end + 1]).tolist()
    first, last = max(low - 2 * before, 0), min(high + 2 * (horizon + LONGEST_BRIDGE), len(grid.days))
    calendar = find_calendar(grid, first, last if high > low else first)
    # Losses over several days must not overlap, or the tests would count one event many times.
    places = [at for at, day in enumerate(calendar.days[:-horizon]) if start <= day <= end][::horizon]
    if not places:
        extent = f"{iso(grid.days[0])} to {iso(grid.days[-1])}" if len(grid.days) else "nowhere"
        raise InputError(f"{grid.name}: no day from {period[0]} to {period[1]} has a later one. It runs from {extent}.")
    return (first, last), calendar, places


def ingest_years(grid: AdjustedGrid, factors: slice, calendar: Calendar) -> ReadYears:
    prices, known, days = read_prices(grid, calendar, factors), grid.catalogue, [iso(day) for day in calendar.days]
    names, starts = np.unique([day[:4] for day in days], return_index=True)
    spans = [slice(start, stop) for start, stop in pairwise([*starts, len(days)])]
    years = [
        (name, Stored.of(Year(prices[:, own], days[own]))) for name, own in zip(names.tolist(), spans, strict=True)
    ]
    notices = [*known.notices(factors, calendar.days[0], calendar.end), *calendar.notices(known.factors, factors)]
    splits = [split for split in known.splits() if factors.start <= split[0] < factors.stop]
    return ReadYears(years, splits, [(factor, kind, text) for factor, (kind, text) in notices])


def prices_of(years: Sequence[Sequence[Stored[Year]]]) -> tuple[FloatArray, list[str]]:
    """(n_factors, n_days), and their dates, from each year's chunks."""

    def price(year: Stored[Year]) -> FloatArray:
        return remembered((year.digest, "price"), lambda: year.load().price)

    prices = np.block([[price(chunk) for chunk in row] for row in zip(*years, strict=True)])
    return prices, [day for chunks in years for day in chunks[0].load().days]


def ingest_spots(
    years: list[list[Stored[Year]]], day: str, factors: Factors, currency: str | None, splits: list[tuple[int, float]]
) -> tuple[Stored[Spots], Stored[SeriesNotes]]:
    """For reading one day's positions. `splits` are those that are still to come."""
    prices, days = prices_of(years)
    spots = Spots.after(prices[:, : days.index(day) + 1], factors.traits(currency), splits)
    unpriced = np.flatnonzero(np.isnan(spots.spot)).tolist()
    faults = [(row, f"{factors.names[row]} is held on {day}, and has no usable price up to then.") for row in unpriced]
    return Stored.of(spots), Stored.of(SeriesNotes(faults, []))
