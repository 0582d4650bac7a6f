"""A backtest's prices, and what any of its days knew of the market."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from threading import Lock

import numpy as np

from varcore.arrays import FloatArray
from varcore.errors import InputError, Notice
from varcore.market.moves import LONGEST_BRIDGE
from varcore.market.series import Factors, Spots
from varcore_storage.ingest.ingested import SeriesNotes, Year
from varcore_storage.ingest.market import PriceFile
from varcore_storage.inputs.dates import day_number, iso
from varcore_storage.inputs.prices.calendar import find_calendar, read_prices
from varcore_storage.inputs.prices.window import calendar_notices
from varcore_storage.store.cache import remembered
from varcore_storage.store.stored import Stored

_PRICES_AT_ONCE = 30_000_000


@dataclass(frozen=True)
class ReadYears:
    """The fields are those of `Period`."""

    years: list[tuple[str, Stored[Year]]]
    days: list[str]
    places: list[int]
    splits: list[tuple[int, str, float]]
    mended: list[tuple[int, str, str]]
    notices: list[Notice]


def ingest_years(file: PriceFile, period: tuple[str, str], before: int, horizon: int) -> ReadYears:
    grid, (start, end), everything = file.grid, map(day_number, period), slice(0, len(file.grid.factors))
    low, high = np.searchsorted(grid.days, [start, end + 1]).tolist()
    first, last = max(low - 2 * before, 0), min(high + 2 * (horizon + LONGEST_BRIDGE), len(grid.days))
    calendar = find_calendar(grid, first, last if high > low else first)
    days = [iso(day) for day in calendar.days]
    # Losses over several days must not overlap, or the tests would count one event many times.
    places = [at for at, day in enumerate(days[:-horizon]) if period[0] <= day <= period[1]][::horizon]
    if not places:
        extent = f"{iso(grid.days[0])} to {iso(grid.days[-1])}" if len(grid.days) else "nowhere"
        raise InputError(
            f"{grid.source.name}: no day from {period[0]} to {period[1]} has a later one. It runs from {extent}."
        )

    # As many years at a time as fit in memory: a columnar file costs the same for one year as for all.
    year_of, span, held, turn = np.array([day[:4] for day in days]), range(0), np.empty((0, 0)), Lock()

    def read(year: str) -> Year:
        nonlocal span, held
        inside = np.flatnonzero(year_of == year)
        with turn:
            if inside[0] not in span or inside[-1] not in span:
                span = range(inside[0], inside[0] + max(_PRICES_AT_ONCE // len(grid.factors), len(inside)))
                held = read_prices(grid, calendar.between(span.start, span.stop), everything)
            return Year(held[:, inside - span.start], [days[at] for at in inside])

    years = [(year, Stored(partial(read, year))) for year in np.unique(year_of).tolist()]
    notices = [*grid.notices(everything, calendar.days[0]), *calendar.notices(grid, everything)]
    mended = [(factor, kind, text) for factor, (kind, text) in notices]
    return ReadYears(years, days, places, grid.splits(), mended, calendar_notices(calendar, grid.source.name))


def prices_of(years: Sequence[Stored[Year]]) -> tuple[FloatArray, list[str]]:
    """(n_factors, n_days), and their dates."""

    def price(year: Stored[Year]) -> FloatArray:
        return remembered((year.digest, "price"), lambda: year.load().price)

    return np.hstack([price(year) for year in years]), [day for year in years for day in year.load().days]


def ingest_spots(
    years: list[Stored[Year]], day: str, factors: Factors, currency: str | None, splits: list[tuple[int, float]]
) -> tuple[Stored[Spots], Stored[SeriesNotes]]:
    """For reading one day's positions. `splits` are those that are still to come."""
    prices, days = prices_of(years)
    spots = Spots.after(prices[:, : days.index(day) + 1], factors.traits(currency), splits)
    unpriced = np.flatnonzero(np.isnan(spots.spot)).tolist()
    faults = [(row, f"{factors.names[row]} is held on {day}, and has no usable price up to then.") for row in unpriced]
    return Stored.of(spots), Stored.of(SeriesNotes(faults, []))
