"""Any past day's inputs to the stages.

A small market and book are one chunk in memory, of only the series that matter. Large ones keep a run's chunks.
"""

from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.catalog import ESTIMATORS
from varcore.errors import InputError, Notice
from varcore.market import witnesses
from varcore.market.loadings import Loadings
from varcore.market.series import Factors, SeriesChunk, Witnessed
from varcore.portfolio.books import ROOT
from varcore.portfolio.tree import Tree
from varcore_flows.backtest.past_prices import Calendar, PastPrices
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import task
from varcore_flows.stages.price import Priced, price
from varcore_storage.ingest.combining import on_factors
from varcore_storage.ingest.ingested import Ingested, Portfolio, Year
from varcore_storage.ingest.years import prices_of
from varcore_storage.inputs.prices.window import hole_notices
from varcore_storage.settings import Settings
from varcore_storage.store.chunked import ChunkedRows
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class Day:
    ingested: Ingested
    priced: dict[int, Priced]
    followed: FloatArray  # by factor: its move over the horizon; NaN without one
    notices: list[tuple[str, Notice]]  # each with the series that it is about, if any


@dataclass(frozen=True)
class _Part:
    """Of one chunk."""

    history: Stored[SeriesChunk]
    witnesses: Stored[Witnessed]
    gappy: bool
    followed: list[float]
    notices: list[tuple[str, Notice]]


class PastDays:
    """In a run's chunks."""

    def __init__(
        self,
        settings: Settings,
        years: list[list[Stored[Year]]],
        factors: Factors,
        given: list[Stored[Loadings]],
        private: bool,
    ) -> None:
        self.settings, self._years, self._factors, self._given, self._private = settings, years, factors, given, private
        self._calendar = Calendar([day for chunks in years for day in chunks[0].load().days], settings.window)
        self._traits, self._count = factors.traits(settings.currency), factors.priced
        self._own = int((~self._traits.derived).sum())

    def day(self, engine: Engine, day: str, holdings: Portfolio | None, priced: dict[int, Priced] | None) -> Day:
        """Without `holdings` it is the market alone, to fit tails to."""
        held, size = self._held(holdings), self.settings.chunk_size
        parts = engine.run("ingest", [task("", self._part, day, start, held) for start in range(0, self._count, size)])
        ingested = self._ingested(day, parts, self._factors, self._given, holdings)
        followed = np.full(ingested.factor_count, np.nan)
        followed[: self._count] = [move for part in parts for move in part.followed]
        return Day(ingested, priced or price(engine, ingested.holdings), followed, self._notices(day, parts))

    def _part(self, day: str, start: int, held: IntArray) -> _Part:
        size = self.settings.chunk_size
        prices = self._prices(slice(start, min(start + size, self._count)), slice(start // size, start // size + 1))
        rows, own = (
            np.arange(len(prices.names)),
            prices.held(day, held[(held >= start) & (held < start + size)] - start),
        )
        chunk = prices.chunk(
            rows, own.series if len(own.series.history.spot) == len(rows) else prices.series(day, rows, own.stopped)
        )
        sample = witnesses.chosen(start + rows, self._own)
        seen, followed = Witnessed(chunk.moves[sample], start + sample), prices.next_moves(day, rows, own.out)
        return _Part(Stored.of(chunk), Stored.of(seen), bool(chunk.gappy.any()), followed.tolist(), own.notices)

    def _prices(self, factors: slice, chunks: slice) -> PastPrices:
        prices, names = prices_of([own[chunks] for own in self._years])[0], self._factors.names[factors]
        return PastPrices(prices, names, self._traits.take(factors), self._calendar, self.settings.horizon_days)

    def _held(self, holdings: Portfolio | None) -> IntArray:
        held = holdings.nodes.load().held if holdings else np.empty(0, int)
        if held.max(initial=0) >= self._count:
            raise InputError("A backtest needs prices for every factor that is held.")
        return held

    def _notices(self, day: str, parts: list[_Part]) -> list[tuple[str, Notice]]:
        holes = [("", notice) for notice in hole_notices(self._calendar.window(day)[1])]
        return [*(notice for part in parts for notice in part.notices), *holes]

    def _ingested(
        self, day: str, parts: list[_Part], factors: Factors, given: list[Stored[Loadings]], held: Portfolio | None
    ) -> Ingested:
        window, held = (
            self._calendar.window(day)[1],
            held or Portfolio([], Stored.of(Tree([ROOT], np.empty(0, int))), None),
        )
        return Ingested(
            as_of=day,
            files={},
            notices=[],
            factors=Stored.of(factors),
            factor_count=len(factors.names),
            dates=window.dates,
            lengths=window.long_moves,
            history=[part.history for part in parts],
            doubts=[],
            gappy=[part.gappy for part in parts],
            witnesses=[part.witnesses for part in parts],
            given=given,
            given_private=self._private,
            holdings=held.chunks,
            nodes=held.nodes,
            ties=held.ties,
            concerns=held.concerns,
            held=len(held.nodes.load().held),
        )


class FewPastDays(PastDays):
    """As one chunk."""

    def __init__(
        self,
        settings: Settings,
        years: list[list[Stored[Year]]],
        factors: Factors,
        given: list[Stored[Loadings]],
        private: bool,
    ) -> None:
        super().__init__(replace(settings, chunk_size=factors.priced), years, factors, given, private)
        self._whole, self._size = self._prices(slice(self._count), slice(None)), settings.chunk_size
        self._last: tuple[Portfolio, IntArray, Portfolio, dict[int, Priced]] | None = None

    def day(self, engine: Engine, day: str, holdings: Portfolio | None, priced: dict[int, Priced] | None) -> Day:
        prices, rows, settings = self._whole, self._held(holdings), self.settings
        own = prices.held(day, rows)
        series = own.series
        # The other series matter only through the drivers, and as twins.
        gappy = np.isnan(series.history.moves.sum(axis=1)[~np.isin(rows, own.out)]).any()
        wanted = gappy or not len(rows) or (settings.estimates and ESTIMATORS[settings.estimator].needs_drivers)
        if wanted and len(rows) < self._count:
            rows = np.arange(self._count)
            series = prices.series(day, rows, own.stopped)
        chunk, sample = prices.chunk(rows, series), witnesses.chosen(np.arange(self._count), self._own)
        number = np.full(self._count, -1)
        number[rows] = np.arange(len(rows))
        seen = chunk.moves[sample] if len(rows) == self._count else prices.series(day, sample, sample[:0]).history.moves
        part = _Part(
            Stored.of(chunk), Stored.of(Witnessed(seen, number[sample])), bool(chunk.gappy.any()), [], own.notices
        )
        given = []
        if self._given:
            parts = (ChunkedRows(self._given, self._size, name) for name in ("common", "private"))
            given.append(Stored.of(Loadings(*(part.take(rows) for part in parts)).only(~np.isnan(chunk.spot))))
        factors = Factors(chunk.names, chunk.absolute, np.ones(len(rows), bool), len(rows))
        held, priced = self._narrowed(engine, holdings, rows) if holdings else (None, {})
        ingested = self._ingested(day, [part], factors, given, held)
        return Day(ingested, priced, prices.next_moves(day, rows, own.out), self._notices(day, [part]))

    def _narrowed(self, engine: Engine, holdings: Portfolio, rows: IntArray) -> tuple[Portfolio, dict[int, Priced]]:
        """Holdings that stay the same are priced once."""
        if not self._last or self._last[0] is not holdings or not np.array_equal(self._last[1], rows):
            narrowed = on_factors(holdings, rows)
            self._last = holdings, rows, narrowed, price(engine, narrowed.chunks)
        return self._last[2:]
