"""A past episode lies outside the stored window, so the price file is read again, as a run reads it."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.moves import LONGEST_BRIDGE, carried, faulty_prices
from varcore.stress.episodes import Episode, Stretch
from varcore.words import some
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.prices.adjusted import AdjustedGrid, Catalogue
from varcore_storage.inputs.prices.calendar import Calendar, Scanner, find_calendar, read_prices
from varcore_storage.inputs.prices.window import Window
from varcore_storage.store.stored import Stored

_BEFORE, _AFTER = 120, 20  # rows around an episode that show what is usual, and whether a jump is undone


class Uncovered(InputError):
    """An episode that lies outside the prices."""


@dataclass(frozen=True)
class Around:
    """Of a chunk of the series."""

    levels: FloatArray  # (2, n_series) at the episode's ends
    prices: FloatArray  # of those that are looked at


def read_around(
    grid: AdjustedGrid, factors: slice, calendar: Calendar, ends: list[tuple[int, int]], looked_at: str
) -> Stored[Around]:
    """`looked_at` has a bit for each series, in hexadecimal."""
    prices, wanted = (
        read_prices(grid, calendar, factors),
        np.unpackbits(np.frombuffer(bytes.fromhex(looked_at), np.uint8)),
    )
    levels = np.array([carried(prices[:, start:stop])[:, -1] for start, stop in ends])
    return Stored.of(Around(levels, prices[np.flatnonzero(wanted[factors])]))


def read_episode(
    grid: Scanner, known: Catalogue, name: str, ends: tuple[str, str], held: BoolArray
) -> tuple[Episode, list[Notice]]:
    """With what was done to the `held` series."""
    first, last = np.searchsorted(grid.days, [day_number(day) for day in ends], side="right").tolist()
    if not first:
        raise Uncovered(f"{name}: {grid.name} has no prices on or just before {ends[0]}.")
    span = max(first - _BEFORE, 0), min(last + _AFTER, grid.rules.known(grid.days))
    calendar = find_calendar(grid, *span)
    days, spans = np.array(calendar.days, int), []
    for day in ends:
        spans.append(slice(*np.searchsorted(days, day_number(day) - np.array([LONGEST_BRIDGE, 0]), side="right")))
        if spans[-1].start == spans[-1].stop:
            raise Uncovered(f"{name}: {grid.name} has no prices on or just before {day}.")

    count = len(known.factors)
    sample = witnesses.chosen(np.arange(count), known.own)
    looked_at, bounds = held | np.isin(np.arange(count), sample), [(int(one.start), int(one.stop)) for one in spans]
    found = grid.scan(span, slice(None), read_around, calendar, bounds, np.packbits(looked_at).tobytes().hex())
    chunks = [one.load() for one in found]
    levels, rows = np.hstack([chunk.levels for chunk in chunks]), [chunk.prices for chunk in chunks]
    for day, bad in zip(ends, faulty_prices(levels, known.traits.absolute) & held, strict=True):
        if bad.any():
            raise InputError(
                f"{name}: on {day} these have a price that is zero, negative or no number: "
                f"{some([known.factors[factor] for factor in np.flatnonzero(bad)])}. "
                "Correct it, or list the series under [factors] absolute and run again."
            )
    dates, inside = Window(days, len(days) - 1).dates, slice(spans[0].stop - 1, spans[1].stop - 1)
    series = np.flatnonzero(looked_at)
    stretch = Stretch(known.factors, known.traits, dates, inside, levels, held, sample, series, np.vstack(rows))
    mended = [
        *known.notices(slice(0, count), *map(day_number, ends)),
        *calendar.notices(known.factors, slice(0, count)),
    ]
    return Episode(name, stretch), [notice for factor, notice in mended if held[factor]]
