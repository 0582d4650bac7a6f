"""The market of a backtest: past prices, and any day's inputs to the stages, checked as a run checks them."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.backtesting import outcomes
from varcore.catalog import ESTIMATORS
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.calendar import lengths
from varcore.market.loadings import Loadings
from varcore.market.moves import LONGEST_BRIDGE, faulty_prices
from varcore.market.series import Factors, SeriesChunk, Witnessed
from varcore.words import some
from varcore_storage.ingest.combining import on_factors
from varcore_storage.ingest.ingested import Ingested, Portfolio, Year
from varcore_storage.ingest.years import prices_of
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.prices.window import Series, Window, check_series, hole_notices
from varcore_storage.settings import Settings
from varcore_storage.store.chunked import ChunkedRows
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class Day:
    """What the stages take, on a market of only some `rows`, in one chunk."""

    ingested: Ingested
    rows: IntArray
    out: BoolArray  # by row: held, and left out of the forecast and of the loss
    notices: list[tuple[str, Notice]]  # each with the series that it is about, if any


class PastDays:
    def __init__(
        self,
        settings: Settings,
        years: list[Stored[Year]],
        factors: Factors,
        given: list[Stored[Loadings]],
        private: bool,
    ) -> None:
        self.settings, self._given, self._private = settings, given, private
        self._prices, self._dates = prices_of(years)
        self._days, self.count = np.array([day_number(day) for day in self._dates]), len(self._prices)
        self._names, self._traits = np.array(factors.names, object), factors.traits(settings.currency)
        self._faulty = faulty_prices(self._prices, self._traits.absolute[:, None])
        self._witnesses = witnesses.chosen(np.arange(self.count), int((~self._traits.derived).sum()))

    def whole(self, day: str, holdings: Portfolio) -> Ingested:
        """All series, to fit tails to."""
        rows = np.arange(self.count)
        return self._inputs(day, rows, self._series(day, rows, rows[:0]), holdings)

    def day(self, day: str, holdings: Portfolio) -> Day:
        held, (span, window), settings = holdings.nodes.load().held, self._window(day), self.settings
        stopped = self._stopped(day, held)
        rows, series, names = held, self._series(day, held, stopped), self._names[held].tolist()
        notices = [(names[row], notice) for row, notice in series.notices(window, names, self._traits.absolute[held])]
        notices += [("", notice) for notice in hole_notices(window)]
        out = held[np.isnan(series.history.spot)]
        for factor in out:
            listed = factor in stopped and not np.isnan(self._prices[factor, : span.stop]).all()
            why = "has prices that have stopped" if listed else "has no prices yet"
            text = f"{self._names[factor]} {why}, and is left out of the forecast and of the loss."
            notices.append((self._names[factor], Notice("stopped" if listed else "unlisted", text)))
        # The other series matter only through the drivers, and as twins.
        gappy = np.isnan(series.history.moves[~np.isin(held, out)]).any()
        if gappy or not len(held) or (settings.estimates and ESTIMATORS[settings.estimator].needs_drivers):
            rows = np.arange(self.count)
            series = self._series(day, rows, stopped)
        return Day(self._inputs(day, rows, series, holdings), rows, np.isin(rows, out), notices)

    def next_moves(self, day: str, rows: IntArray) -> FloatArray:
        (span, window), horizon = self._window(day), self.settings.horizon_days
        ahead = slice(span.start, span.stop + horizon)
        spans = lengths(self._days[ahead][window.lead :])[-horizon:]
        return outcomes.last_moves(self._prices[rows, ahead], self._traits.take(rows), spans)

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
        (span, window), horizon = self._window(day), self.settings.horizon_days
        if held.max(initial=0) >= self.count:
            raise InputError("A backtest needs prices for every factor that is held.")
        if (faulty := self._faulty[held, span.start + window.lead : span.stop + horizon].any(axis=1)).any():
            raise InputError(
                f"Around {day}, these have a price that is zero, negative or no number: "
                f"{some(self._names[held[faulty]].tolist())}. Empty those cells, drop them with a [[correction]], "
                "or list the series under [factors] absolute."
            )
        return held[outcomes.stopped(self._prices, span.stop - 1, horizon)[held]]

    def _inputs(self, day: str, rows: IntArray, series: Series, holdings: Portfolio) -> Ingested:
        window, traits, sample = self._window(day)[1], self._traits.take(rows), self._witnesses
        chunk, held = SeriesChunk.of(self._names[rows].tolist(), series.history, traits), on_factors(holdings, rows)
        number = np.full(self.count, -1)
        number[rows] = np.arange(len(rows))
        seen = chunk.moves[sample] if len(rows) == self.count else self._series(day, sample, sample[:0]).history.moves
        given = []
        if self._given:
            parts = (ChunkedRows(self._given, self.settings.chunk_size, name) for name in ("common", "private"))
            given.append(Stored.of(Loadings(*(part.take(rows) for part in parts)).only(~np.isnan(chunk.spot))))
        return Ingested(
            as_of=day,
            files={},
            notices=[],
            factors=Stored.of(Factors(chunk.names, traits.absolute, np.ones(len(rows), bool), len(rows))),
            factor_count=len(rows),
            dates=window.dates,
            lengths=window.long_moves,
            history=[Stored.of(chunk)],
            doubts=[],
            gappy=[bool(chunk.gappy.any())],
            witnesses=[Stored.of(Witnessed(seen, number[sample]))],
            given=given,
            given_private=self._private,
            holdings=held.chunks,
            nodes=held.nodes,
            ties=held.ties,
            concerns=held.concerns,
            held=len(held.nodes.load().held),
        )
