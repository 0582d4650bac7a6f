"""A past episode's moves. It lies outside the stored window, so the price file is read again, as a run reads it."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.challenge.wording import Wording
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.moves import LONGEST_BRIDGE, carried, history, move_between
from varcore.market.screening import Series, screen
from varcore.market.suspects import Look
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.prices.adjusted import AdjustedGrid
from varcore_storage.inputs.prices.calendar import find_calendar, read_prices
from varcore_storage.inputs.prices.window import Window
from varcore_storage.inputs.problems import some

_SLAB = 5000
_BEFORE, _AFTER = 120, 20  # rows around an episode that show what is usual, and whether a jump is undone


@dataclass(frozen=True)
class Episode:
    """By series of the file."""

    moves: FloatArray  # of the prices as quoted; NaN for a series that lacks one of the two
    wording: Wording  # of the suspects in held series
    otherwise: FloatArray  # by suspect: its series' move without it
    notices: list[Notice]


def read_episode(grid: AdjustedGrid, name: str, ends: tuple[str, str], held: BoolArray) -> Episode:
    first, last = np.searchsorted(grid.days, [day_number(day) for day in ends], side="right").tolist()
    known = (
        np.searchsorted(grid.days, day_number(grid.rules.as_of), side="right") if grid.rules.as_of else len(grid.days)
    )
    calendar = find_calendar(grid, max(first - _BEFORE, 0), min(last + _AFTER, int(known)))
    days = np.array(calendar.days, int)
    spans = [
        slice(*np.searchsorted(days, day_number(day) - np.array([LONGEST_BRIDGE, 0]), side="right")) for day in ends
    ]
    for day, span in zip(ends, spans, strict=True):
        if span.start == span.stop:
            raise InputError(f"{name}: {grid.source.name} has no prices on or just before {day}.")

    count, absolute = len(grid.factors), grid.traits.absolute
    sample = witnesses.chosen(np.arange(count), count - len(grid.crosses))
    looked_at, levels, rows = held | np.isin(np.arange(count), sample), np.empty((2, count)), []
    for start in range(0, count, _SLAB):
        prices = read_prices(grid, calendar, slab := slice(start, start + _SLAB))
        levels[:, slab] = [carried(prices[:, span])[:, -1] for span in spans]
        rows.append(prices[looked_at[slab]])
    faulty = np.isinf(levels) | ((levels <= 0) & ~absolute)
    for day, bad in zip(ends, faulty & held, strict=True):
        if bad.any():
            raise InputError(
                f"{name}: on {day} these have a price that is zero, negative or no number: "
                f"{some([grid.factors[factor] for factor in np.flatnonzero(bad)])}. "
                "Correct it, or list the series under [factors] absolute and run again."
            )
    levels[faulty] = np.nan
    moves = move_between(levels[0], levels[1], absolute)
    wording, daily = _suspects(
        grid, Window(days, len(days) - 1), np.vstack(rows), np.flatnonzero(looked_at), held, sample
    )

    suspects, inside = wording.suspects, slice(spans[0].stop - 1, spans[1].stop - 1)
    before, change = daily[:, inside], suspects.rows(np.arange(len(suspects)), len(days) - 1)[:, inside]
    own, by_difference = moves[suspects.factor], absolute[suspects.factor]
    growth = np.where(by_difference[:, None], 1, (1 + before + change) / np.where(before == -1, 1, 1 + before)).prod(
        axis=1
    )
    otherwise = np.where(by_difference, own + change.sum(axis=1), (1 + own) * growth - 1)
    everything = slice(0, count)
    mended = [*grid.notices(everything, day_number(ends[0])), *calendar.notices(grid, everything)]
    return Episode(moves, wording, otherwise, [notice for factor, notice in mended if held[factor]])


def _suspects(
    grid: AdjustedGrid, window: Window, prices: FloatArray, factor: IntArray, held: BoolArray, sample: IntArray
) -> tuple[Wording, FloatArray]:
    """The jumps, freezes and gaps of the held series, and the daily moves of each one's series."""
    traits = grid.traits.take(factor)
    prices[np.isinf(prices) | ((prices <= 0) & ~traits.absolute[:, None])] = np.nan
    # An episode is its two prices, so nothing between them is scaled or mended.
    found = history(prices, traits.absolute, window.moves, pegs=True)
    moves, seen = np.nan_to_num(found.moves), np.isin(factor, sample)
    series = Series(
        factor,
        moves,
        np.isnan(found.moves),
        0 * moves,
        found.bridged,
        found.spot,
        traits.absolute,
        traits.currency,
        traits.currency,
    )
    suspects = screen(
        series.take(np.flatnonzero(held[factor])), witnesses.Witnesses.of(factor[seen], moves[seen])
    ).suspects
    frozen = np.isin(suspects.look, [Look.FROZEN, Look.STILL, Look.GAPS])
    unquoted = np.isnan(found.moves[np.searchsorted(factor, suspects.factor), suspects.last])
    suspects = suspects.take((suspects.surprise > 0) | (frozen & ~unquoted))
    wording = Wording(suspects, grid.factors, window.dates, grid.traits.absolute, np.zeros(len(held), bool))
    return wording, moves[np.searchsorted(factor, suspects.factor)]
