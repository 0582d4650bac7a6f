"""The market of a backtest: past prices, and any day's inputs to the stages, checked as a run checks them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.catalog import ESTIMATORS
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.calendar import lengths
from varcore.market.loadings import Loadings
from varcore.market.moves import LONGEST_BRIDGE, carried, move_between
from varcore_flows.stages.state import Ingested
from varcore_storage.ingest.combining import combined
from varcore_storage.ingest.market import long_moves, read_traits, write_history, write_witnesses
from varcore_storage.ingest.years import read_years
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.prices.window import Series, Window, check_series, hole_notices
from varcore_storage.inputs.problems import some
from varcore_storage.runfile import Settings
from varcore_storage.store.layouts import write_loadings
from varcore_storage.store.memory import MemoryStore
from varcore_storage.store.model import take_rows
from varcore_storage.store.store import Store


@dataclass(frozen=True)
class Day:
    """What the stages take, on a market of only some `rows`, in one chunk."""

    ingested: Ingested
    rows: IntArray
    out: BoolArray  # by row: held, and left out of the forecast and of the loss
    notices: list[tuple[str, Notice]]  # each with the series that it is about, if any


class PastDays:
    def __init__(
        self, store: Store, settings: Settings, years: list[str], factors: str, given: list[str], private: bool
    ) -> None:
        self._store, self.settings, self._given, self._private = store, settings, given, private
        self._prices, self._dates = read_years(store, years)
        self._days, self.count = np.array([day_number(day) for day in self._dates]), len(self._prices)
        self._names, self._traits = store.read(factors)["factor"], read_traits(store, factors, settings.currency)
        self._faulty = np.isinf(self._prices) | ((self._prices <= 0) & ~self._traits.absolute[:, None])
        self._witnesses = witnesses.chosen(np.arange(self.count), int((~self._traits.derived).sum()))

    def _window(self, day: str) -> tuple[slice, Window]:
        place = self._dates.index(day)
        moves = min(place, self.settings.window)
        span = slice(max(place - moves - LONGEST_BRIDGE, 0), place + 1)
        return span, Window(self._days[span], moves)

    def _series(self, day: str, rows: IntArray, stopped: IntArray) -> Series:
        (span, window), names = self._window(day), self._names[rows].tolist()
        prices = self._prices[rows, span]
        prices[np.isin(rows, stopped)] = np.nan
        return check_series(prices, window, names, self._traits.take(rows), "", lambda *_: "")

    def _stopped(self, day: str, held: IntArray) -> IntArray:
        """The held series whose prices have stopped: for longer than a holiday, before the day or from it on."""
        (span, window), horizon = self._window(day), self.settings.horizon_days
        if held.max(initial=0) >= self.count:
            raise InputError("A backtest needs prices for every factor that is held.")
        if (faulty := self._faulty[held, span.start + window.lead : span.stop + horizon].any(axis=1)).any():
            raise InputError(
                f"Around {day}, these have a price that is zero, negative or no number: "
                f"{some(self._names[held[faulty]].tolist())}. Empty those cells, drop them with a [[correction]], "
                "or list the series under [factors] absolute."
            )
        before = self._prices[held, max(span.stop - LONGEST_BRIDGE - 1, 0) : span.stop]
        after = self._prices[held, span.stop : span.stop + max(horizon, LONGEST_BRIDGE + 1)]
        return held[np.isnan(before).all(axis=1) | (np.isnan(after).all(axis=1) & bool(after.size))]

    def whole(self, scratch: MemoryStore, day: str, holdings: Any) -> Ingested:
        """All series, to fit tails to."""
        rows = np.arange(self.count)
        return self._inputs(scratch, day, rows, self._series(day, rows, rows[:0]), holdings)

    def day(self, scratch: MemoryStore, day: str, holdings: Any) -> Day:
        held, window = self._store.read(holdings["nodes"])["held"], self._window(day)[1]
        stopped, settings = self._stopped(day, held), self.settings
        rows, series, names = held, self._series(day, held, stopped), self._names[held].tolist()
        notices = [(names[row], notice) for row, notice in series.notices(window, names, self._traits.absolute[held])]
        notices += [("", notice) for notice in hole_notices(window)]
        out = held[np.isnan(series.history.spot)]
        for factor in out:
            listed = factor in stopped and not np.isnan(self._prices[factor, : self._window(day)[0].stop]).all()
            why = "has prices that have stopped" if listed else "has no prices yet"
            text = f"{self._names[factor]} {why}, and is left out of the forecast and of the loss."
            notices.append((self._names[factor], Notice("stopped" if listed else "unlisted", text)))
        # The other series matter only through the drivers, and as twins.
        gappy = np.isnan(series.history.moves[~np.isin(held, out)]).any()
        if gappy or not len(held) or (settings.estimates and ESTIMATORS[settings.estimator].needs_drivers):
            rows = np.arange(self.count)
            series = self._series(day, rows, stopped)
        return Day(self._inputs(scratch, day, rows, series, holdings), rows, np.isin(rows, out), notices)

    def _inputs(self, scratch: MemoryStore, day: str, rows: IntArray, series: Series, holdings: Any) -> Ingested:
        window, traits, sample = self._window(day)[1], self._traits.take(rows), self._witnesses
        chunk, gappy = write_history(scratch, self._names[rows], series.history, traits)
        number = np.full(self.count, -1)
        number[rows] = np.arange(len(rows))
        whole = len(rows) == self.count
        seen = series.history.moves[sample] if whole else self._series(day, sample, sample[:0]).history.moves
        held = combined(self._store, scratch, [holdings], len(rows), number)
        given = [
            take_rows(self._store, self._given, self.settings.chunk_size, name, rows)
            * ~np.isnan(series.history.spot).reshape(-1, *[1] * (name == "common"))
            for name in ("common", "private")
            if self._given
        ]
        variables = {"factor": (("factor",), self._names[rows]), "absolute": (("factor",), traits.absolute)}
        return Ingested(
            as_of=day,
            files={},
            factors=scratch.write(variables, priced=len(rows)),
            factor_count=len(rows),
            dates=window.dates,
            history=[chunk],
            doubts=[],
            gappy=[gappy],
            given=[write_loadings(scratch, Loadings(*given))] if given else [],
            given_private=self._private,
            holdings=held["chunks"],
            nodes=held["nodes"],
            held=held["held"],
            ties=held["ties"],
            notices=[],
            witnesses=[write_witnesses(scratch, number[sample], seen)],
            lengths=long_moves(window),
            concerns=holdings.get("concerns", []),
        )

    def next_moves(self, day: str, rows: IntArray) -> FloatArray:
        """(n,) over the horizon, between last known prices, and scaled if days are absent. NaN if none is new."""
        (span, window), horizon = self._window(day), self.settings.horizon_days
        ahead = slice(span.start, span.stop + horizon)
        prices = np.where(self._faulty[rows, ahead], np.nan, self._prices[rows, ahead])
        prices[self._traits.inverted[rows]] **= -1
        last = carried(prices[:, -horizon - LONGEST_BRIDGE - 1 :])
        moves = move_between(last[:, -horizon - 1], last[:, -1], self._traits.absolute[rows])
        moves[np.isnan(prices[:, -horizon:]).all(axis=1)] = np.nan
        return moves / np.sqrt(lengths(self._days[ahead][window.lead :])[-horizon:].mean())
