"""The days that a run uses, and each chunk's checked moves over them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.errors import InputError, Notice
from varcore.market.calendar import lengths
from varcore.market.filling import FEWEST_MOVES
from varcore.market.moves import LONGEST_BRIDGE, History, faulty_prices
from varcore.market.quality import describe_holes, inspect, looks_like_returns
from varcore.market.series import Traits
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.prices.adjusted import AdjustedGrid
from varcore_storage.inputs.prices.calendar import Calendar, Scanner, find_calendar, read_prices

_RETURNS = (
    'looks like daily returns and not like prices. If all series are such, set values = "returns" under '
    "[read.prices]. Else turn them into prices: the running product of 1 + return, scaled to the true last price"
)


@dataclass(frozen=True)
class Window:
    """Trading days. Some before the first move are there to bridge a gap."""

    days: IntArray
    moves: int

    @property
    def lead(self) -> int:
        """The place of the price that the first move starts from."""
        return len(self.days) - self.moves - 1

    @property
    def dates(self) -> list[str]:
        """On which the moves end."""
        return self.days[self.lead + 1 :].astype("datetime64[D]").astype(str).tolist()

    @property
    def lengths(self) -> IntArray:
        return lengths(self.days[self.lead :])

    @property
    def long_moves(self) -> list[tuple[int, int]]:
        """The place and length of each move that spans several trading days."""
        return [(day, length) for day, length in enumerate(self.lengths.tolist()) if length > 1]


@dataclass(frozen=True)
class Series:
    """One chunk of factors. A faulty one is left out: it has no moves and no spot."""

    history: History
    faults: dict[int, str]
    returns: list[int]  # rows that look like returns

    def notices(self, window: Window, names: list[str], traits: Traits) -> list[tuple[int, Notice]]:
        """What is odd about each series that is not faulty, with its row."""
        found = []
        for row, (kind, text) in inspect(self.history, traits.absolute, names, window.dates):
            # A tenor may stand still, and has the gaps of its whole curve.
            if not traits.tenor[row] or kind == "jump":
                found.append((row, Notice(kind, text)))
            elif kind != "stale":
                found.append(
                    (row, Notice(kind, text.replace(names[row], f"The curve {names[row].rpartition(':')[0]}")))
                )
        found += [(row, Notice("returns", f"{names[row]} {_RETURNS}.")) for row in self.returns]
        return [(row, notice) for row, notice in found if row not in self.faults]


def find_window(grid: Scanner, moves: int, fewest_days: int, end: str | None = None) -> Calendar:
    """The last trading days up to an `end`, or `as_of`: enough for so many moves, and to bridge a gap before them."""
    as_of = end or grid.rules.as_of
    last = replace(grid.rules, as_of=as_of).known(grid.days)
    wanted, span = moves + 1 + LONGEST_BRIDGE, (moves + 1 + LONGEST_BRIDGE) * 11 // 10
    while True:
        first = max(last - span, 0)
        calendar = find_calendar(grid, first, last)
        if len(calendar.days) >= wanted or first == 0:
            break
        span *= 2
    if (count := len(calendar.days)) < fewest_days:
        dated = f"Its dates run from {iso(grid.days[0])} to {iso(grid.days[-1])}." if len(grid.days) else ""
        until = f" up to {as_of}" if as_of else ""
        raise InputError(f"{grid.name}: it has prices on {count} days{until}, too few. {dated}")
    return calendar.between(max(count - wanted, 0), count)


def calendar_notices(calendar: Calendar, file: str) -> list[Notice]:
    text = (
        f"{file} has rows for weekends, on which not every series moves. They are folded into Monday, and holidays "
        'into the next trading day. To count them as days, set weekends = "keep" under [calendar].'
    )
    return [Notice("calendar", text)] * calendar.folded


def hole_notices(window: Window) -> list[Notice]:
    return [Notice("calendar", describe_holes(window.lengths, window.dates))] if (window.lengths > 1).any() else []


def read_series(grid: AdjustedGrid, calendar: Calendar, window: Window, factors: slice) -> Series:
    known = grid.catalogue
    names = known.factors[factors]

    def why(row: int, day: int, price: float) -> str:
        if np.isinf(price):
            return grid.fault(factors.start + row, day)
        return (
            f"{grid.where(factors.start + row, day)}: a price of {price:g} has no return. Empty the cell if it is "
            f'missing. If it is real, let the series move by differences: absolute = ["{names[row]}"] under [factors].'
        )

    prices = read_prices(grid, calendar, factors)
    return check_series(prices, window, names, known.traits.take(factors), known.name, why)


def check_series(
    prices: FloatArray,
    window: Window,
    names: list[str],
    traits: Traits,
    file: str,
    why: Callable[[int, int, float], str],
) -> Series:
    """From `prices` on the window's days, which it changes. `why` describes a row's faulty price on a day."""
    days, lead, absolute = window.days, window.lead, traits.absolute
    faults, lowest = {}, np.fmin.reduce(prices, axis=1)
    # Returns are negative at times, or with 1 added they stay near it.
    small = np.flatnonzero((lowest < 1) & (np.fmax.reduce(prices, axis=1) > 0) & ~traits.tenor)
    returns = set(small[looks_like_returns(prices[small])].tolist())
    for row in np.flatnonzero((np.fmax.reduce(prices, axis=1) == np.inf) | ((lowest <= 0) & ~absolute)).tolist():
        faulty = faulty_prices(prices[row], absolute[row])
        if (at := int(np.flatnonzero(faulty)[-1])) < lead:
            prices[row, faulty] = np.nan
            continue
        faults[row] = (
            f"{file}: {names[row]} {_RETURNS}." if row in returns else why(row, int(days[at]), prices[row, at])
        )
        prices[row] = np.nan

    found = traits.history(prices, window.moves, window.lengths)
    count = (~np.isnan(found.moves)).sum(axis=1)
    for row in np.flatnonzero((found.age > window.moves) | np.isnan(found.spot)).tolist():
        text = f"{names[row]} has no price from {iso(days[lead])} to {iso(days[-1])}. Add its prices, or a proxy's."
        faults.setdefault(row, f"{file}: {text}")
    for row in np.flatnonzero(absolute & (count < min(FEWEST_MOVES, window.moves))).tolist():
        text = (
            f"{names[row]} has {count[row]} moves, and an absolute series needs {FEWEST_MOVES}. Add a proxy's history."
        )
        faults.setdefault(row, f"{file}: {text}")
    found.spot[list(faults)], found.moves[list(faults)] = np.nan, np.nan
    return Series(found, faults, sorted(returns))
