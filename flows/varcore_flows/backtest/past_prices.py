"""Some series' past prices, and their window on any day, checked as a run checks it."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.backtesting import outcomes
from varcore.errors import InputError, Notice
from varcore.market.calendar import lengths
from varcore.market.moves import LONGEST_BRIDGE, faulty_prices
from varcore.market.series import SeriesChunk, Traits
from varcore.words import some
from varcore_storage.inputs.prices.window import Series, Window, check_series


@dataclass(frozen=True)
class Calendar:
    """The trading days that a task has prices for."""

    dates: list[str]
    moves: int  # in a whole window

    def window(self, day: str) -> tuple[slice, Window]:
        place = self.dates.index(day)
        moves = min(place, self.moves)
        span = slice(max(place - moves - LONGEST_BRIDGE, 0), place + 1)
        return span, Window(self.days(span), moves)

    def days(self, span: slice) -> IntArray:
        return np.array(self.dates[span], "datetime64[D]").astype(int)


@dataclass(frozen=True)
class Held:
    """What a day shows of the series that are held."""

    series: Series
    stopped: IntArray
    out: IntArray  # left out of the forecast and of the loss
    notices: list[tuple[str, Notice]]  # each with the series that it is about


class PastPrices:
    """Rows count from the first of its series."""

    def __init__(self, prices: FloatArray, names: list[str], traits: Traits, calendar: Calendar, horizon: int) -> None:
        self.names, self.traits, self._prices = np.array(names, object), traits, prices
        self._calendar, self._horizon = calendar, horizon

    def series(self, day: str, rows: IntArray, stopped: IntArray) -> Series:
        (span, window), names = self._calendar.window(day), self.names[rows].tolist()
        prices = self._prices[rows, span]
        prices[np.isin(rows, stopped)] = np.nan
        return check_series(prices, window, names, self.traits.take(rows), "", lambda *_: "")

    def chunk(self, rows: IntArray, series: Series) -> SeriesChunk:
        return SeriesChunk.of(self.names[rows].tolist(), series.history, self.traits.take(rows))

    def held(self, day: str, rows: IntArray) -> Held:
        (span, window), stopped = self._calendar.window(day), self._stopped(day, rows)
        series, names = self.series(day, rows, stopped), self.names[rows].tolist()
        notices = [(names[row], notice) for row, notice in series.notices(window, names, self.traits.take(rows))]
        out = rows[np.isnan(series.history.spot)]
        for row in out:
            listed = row in stopped and not np.isnan(self._prices[row, : span.stop]).all()
            why = "has prices that have stopped" if listed else "has no prices yet"
            text = f"{self.names[row]} {why}, and is left out of the forecast and of the loss."
            notices.append((self.names[row], Notice("stopped" if listed else "unlisted", text)))
        return Held(series, stopped, out, notices)

    def next_moves(self, day: str, rows: IntArray, out: IntArray) -> FloatArray:
        """NaN for a series that has no new price, or is `out`."""
        span, window = self._calendar.window(day)
        ahead = slice(span.start, span.stop + self._horizon)
        spans = lengths(self._calendar.days(ahead)[window.lead :])[-self._horizon :]
        moves = outcomes.last_moves(self._prices[rows, ahead], self.traits.take(rows), spans)
        return np.where(np.isin(rows, out), np.nan, moves)

    def _stopped(self, day: str, held: IntArray) -> IntArray:
        span, window = self._calendar.window(day)
        around = self._prices[held, span.start + window.lead : span.stop + self._horizon]
        if (faulty := faulty_prices(around, self.traits.absolute[held, None]).any(axis=1)).any():
            raise InputError(
                f"Around {day}, these have a price that is zero, negative or no number: "
                f"{some(self.names[held[faulty]].tolist())}. Empty those cells, drop them with a [[correction]], "
                "or list the series under [factors] absolute."
            )
        return held[outcomes.stopped(self._prices, span.stop - 1, self._horizon)[held]]
