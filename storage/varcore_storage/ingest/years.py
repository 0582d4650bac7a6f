"""A backtest's prices into the store, a calendar year to a dataset, so that later prices never touch earlier work."""

from typing import Any

import numpy as np

from varcore.arrays import FloatArray
from varcore.errors import InputError
from varcore.market.moves import LONGEST_BRIDGE
from varcore_storage.ingest.market import PriceFile, read_traits
from varcore_storage.inputs.dates import day_number, iso
from varcore_storage.inputs.prices.calendar import find_calendar, read_prices
from varcore_storage.inputs.prices.window import calendar_notices
from varcore_storage.store.cache import remembered
from varcore_storage.store.store import Store

_PRICES_AT_ONCE = 30_000_000


def ingest_years(store: Store, stamp: Any, period: list[str], before: int, horizon: int, file: PriceFile) -> Any:
    """The trading `days`, the `places` among them of those to forecast from, and the `years`."""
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
    years, span, held, year_of = [], (0, 0), np.empty((0, 0)), np.array([day[:4] for day in days])
    for year in np.unique(year_of).tolist():
        inside = np.flatnonzero(year_of == year)
        if inside[-1] >= span[1]:
            span = int(inside[0]), int(inside[0]) + max(_PRICES_AT_ONCE // len(grid.factors), len(inside))
            held = read_prices(grid, calendar.between(*span), everything)
        prices = {"price": (("factor", "day"), held[:, inside - span[0]])}
        years.append([year, store.write(prices, days=[days[at] for at in inside])])
    mended = [*grid.notices(everything, calendar.days[0]), *calendar.notices(grid, everything)]
    return {
        "years": years,
        "days": days,
        "places": places,
        "splits": grid.splits(),
        "mended": [[factor, *notice] for factor, notice in mended],
        "notices": calendar_notices(calendar, grid.source.name),
    }


def read_years(store: Store, years: list[str]) -> tuple[FloatArray, list[str]]:
    """Prices (n_factors, n_days), and their dates."""
    prices = [remembered((digest, "price"), lambda digest=digest: store.read(digest)["price"]) for digest in years]  # type: ignore[misc]
    return np.hstack(prices), [day for digest in years for day in store.read(digest).attributes["days"]]


def ingest_spots(
    store: Store, years: list[str], day: str, universe: str, currency: str | None, splits: list[Any], local: bool
) -> Any:
    """What reading one day's positions needs to know of the market. `splits` are those that are still to come."""
    (prices, days), kinds = read_years(store, years), read_traits(store, universe, currency)
    prices, names, absolute = prices[:, : days.index(day) + 1], store.read(universe).text("factor"), kinds.absolute
    spot = prices[np.arange(len(prices)), -1 - (~np.isnan(prices))[:, ::-1].argmax(axis=1)]
    spot[np.isinf(spot) | ((spot <= 0) & ~absolute)] = np.nan
    for factor, _, ratio in splits:
        spot[factor] *= ratio
    with np.errstate(all="ignore"):
        moves = np.diff(prices) / np.where(absolute[:, None], 1, prices[:, :-1])
        volatility = np.sqrt(np.nansum(moves**2, axis=1) / (~np.isnan(moves)).sum(axis=1))
    columns = {"spot": spot, "volatility": volatility, "inverted": kinds.inverted}
    faults = [
        [row, f"{names[row]} is held on {day}, and has no usable price up to then."]
        for row in np.flatnonzero(np.isnan(spot)).tolist()
    ]
    return {
        "spots": store.write({name: (("factor",), values) for name, values in columns.items()}),
        "doubts": store.write({}, faults=faults, doubts=[]),
    }
