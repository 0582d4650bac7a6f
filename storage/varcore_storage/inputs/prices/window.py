"""The days that a run uses, and each chunk's checked moves over them."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.errors import InputError, Notice
from varcore.market.filling import FEWEST_MOVES
from varcore.market.moves import LONGEST_BRIDGE, History, history
from varcore.market.quality import inspect
from varcore_storage.inputs.dates import day_number, iso
from varcore_storage.inputs.prices.grid import PriceGrid

_PROBE = 50  # factors that are read first, to see which days are certainly trading days


@dataclass(frozen=True)
class Window:
    """Trading days, as places in the grid. Some before the first move are there to bridge a gap."""

    places: list[int]
    moves: int


@dataclass(frozen=True)
class Series:
    """One chunk of factors. A faulty one is left out: it has no moves and no spot."""

    history: History
    faults: dict[int, str]
    doubts: list[tuple[int, Notice]]


def find_window(grid: PriceGrid, as_of: str | None, moves: int, fewest_days: int) -> Window:
    """The last trading days up to `as_of`. A date on which no series has a price is a holiday."""
    last = len(grid.days) if as_of is None else int(np.searchsorted(grid.days, day_number(as_of), side="right"))
    wanted, span = moves + 1 + LONGEST_BRIDGE, (moves + 1 + LONGEST_BRIDGE) * 11 // 10
    places: IntArray = np.empty(0, int)
    while last:
        first = max(last - span, 0)
        places = first + np.flatnonzero(_trading(grid, first, last))
        if len(places) >= wanted or first == 0:
            break
        span *= 2
    if len(places) < fewest_days:
        dated = f"Its dates run from {iso(grid.days[0])} to {iso(grid.days[-1])}." if len(grid.days) else ""
        until = f" up to {as_of}" if as_of else ""
        raise InputError(f"{grid.source.name}: it has prices on {len(places)} days{until}, too few. {dated}")
    return Window(places[-wanted:].tolist(), min(moves, len(places) - 1))


def _trading(grid: PriceGrid, first: int, last: int) -> BoolArray:
    quoted, start, size = np.zeros(last - first, bool), 0, _PROBE
    while start < len(grid.factors) and not quoted.all():
        quoted |= ~np.isnan(grid.read(slice(start, start + size), first, last)).all(axis=0)
        start, size = start + size, 5000
    return quoted


def read_prices(grid: PriceGrid, window: Window, factors: slice) -> FloatArray:
    places = np.array(window.places)
    prices = grid.read(factors, window.places[0], window.places[-1] + 1)
    return prices if prices.shape[1] == len(places) else prices[:, places - places[0]]


def check_series(grid: PriceGrid, window: Window, factors: slice, absolute: BoolArray, inverted: BoolArray) -> Series:
    prices, days = read_prices(grid, window, factors), grid.days[window.places]
    names, lead = grid.factors[factors], len(days) - window.moves - 1
    faults = {}
    for row in np.flatnonzero(
        (np.fmax.reduce(prices, axis=1) == np.inf) | ((np.fmin.reduce(prices, axis=1) <= 0) & ~absolute)
    ):
        faulty = np.isinf(prices[row]) | ((prices[row] <= 0) & ~absolute[row])
        if (at := int(np.flatnonzero(faulty)[-1])) < lead:
            prices[row, faulty] = np.nan
            continue
        factor, day = factors.start + int(row), int(days[at])
        faults[int(row)] = (
            grid.fault(factor, day)
            if np.isinf(prices[row, at])
            else f"{grid.where(factor, day)}: a price of {prices[row, at]:g} has no return. Empty the cell if it is "
            f'missing. If it is real, let the series move by differences: absolute = ["{names[row]}"] under [factors].'
        )
        prices[row] = np.nan

    prices[inverted] = 1 / prices[inverted]
    found = history(prices, absolute, window.moves)
    found.spot[inverted] = 1 / found.spot[inverted]
    count = (~np.isnan(found.moves)).sum(axis=1)
    for row in np.flatnonzero((found.age > window.moves) | np.isnan(found.spot)):
        text = f"{names[row]} has no price from {iso(days[lead])} to {iso(days[-1])}. Add its prices, or a proxy's."
        faults.setdefault(int(row), f"{grid.source.name}: {text}")
    for row in np.flatnonzero(absolute & (count < min(FEWEST_MOVES, window.moves))):
        text = (
            f"{names[row]} has {count[row]} moves, and an absolute series needs {FEWEST_MOVES}. Add a proxy's history."
        )
        faults.setdefault(int(row), f"{grid.source.name}: {text}")
    found.spot[list(faults)], found.moves[list(faults)] = np.nan, np.nan
    doubts = inspect(found, absolute, names, [iso(day) for day in days[lead + 1 :]])
    return Series(found, faults, [(row, notice) for row, notice in doubts if row not in faults])
