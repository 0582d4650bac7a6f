"""A past episode lies outside the stored window, so the price file is read again, as a run reads it."""

import numpy as np

from varcore.arrays import BoolArray
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.moves import LONGEST_BRIDGE, carried, faulty_prices
from varcore.stress.episodes import Episode, Stretch
from varcore.words import some
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.prices.adjusted import AdjustedGrid
from varcore_storage.inputs.prices.calendar import find_calendar, read_prices
from varcore_storage.inputs.prices.window import Window

_SLAB = 5000
_BEFORE, _AFTER = 120, 20  # rows around an episode that show what is usual, and whether a jump is undone


def read_episode(grid: AdjustedGrid, name: str, ends: tuple[str, str], held: BoolArray) -> tuple[Episode, list[Notice]]:
    """With what was done to the `held` series."""
    first, last = np.searchsorted(grid.days, [day_number(day) for day in ends], side="right").tolist()
    calendar = find_calendar(grid, max(first - _BEFORE, 0), min(last + _AFTER, grid.known_days))
    days, spans = np.array(calendar.days, int), []
    for day in ends:
        spans.append(slice(*np.searchsorted(days, day_number(day) - np.array([LONGEST_BRIDGE, 0]), side="right")))
        if spans[-1].start == spans[-1].stop:
            raise InputError(f"{name}: {grid.source.name} has no prices on or just before {day}.")

    count = len(grid.factors)
    sample = witnesses.chosen(np.arange(count), count - len(grid.crosses))
    looked_at, levels, rows = held | np.isin(np.arange(count), sample), np.empty((2, count)), []
    for start in range(0, count, _SLAB):
        prices = read_prices(grid, calendar, slab := slice(start, start + _SLAB))
        levels[:, slab] = [carried(prices[:, span])[:, -1] for span in spans]
        rows.append(prices[looked_at[slab]])
    for day, bad in zip(ends, faulty_prices(levels, grid.traits.absolute) & held, strict=True):
        if bad.any():
            raise InputError(
                f"{name}: on {day} these have a price that is zero, negative or no number: "
                f"{some([grid.factors[factor] for factor in np.flatnonzero(bad)])}. "
                "Correct it, or list the series under [factors] absolute and run again."
            )
    dates, inside = Window(days, len(days) - 1).dates, slice(spans[0].stop - 1, spans[1].stop - 1)
    series = np.flatnonzero(looked_at)
    stretch = Stretch(grid.factors, grid.traits, dates, inside, levels, held, sample, series, np.vstack(rows))
    mended = [*grid.notices(slice(0, count), day_number(ends[0])), *calendar.notices(grid, slice(0, count))]
    return Episode(name, stretch), [notice for factor, notice in mended if held[factor]]
