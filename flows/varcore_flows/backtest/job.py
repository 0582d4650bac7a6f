"""A backtest's inputs, and its tasks: some days each."""

from dataclasses import replace
from datetime import date
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from varcore.backtesting import tally
from varcore.backtesting.forecasts import Tested
from varcore.doubts import ranked, with_doubts
from varcore.errors import InputError, Notice
from varcore.market.moves import LONGEST_BRIDGE
from varcore_flows.backtest.forecasts import Block, Laws, fit_laws, forecast_days
from varcore_flows.backtest.past_days import FewPastDays, PastDays
from varcore_flows.execution.engine import Caller
from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_flows.run import Job, Outcome
from varcore_flows.stages.ingest.curves import MarketFiles, with_curves
from varcore_flows.stages.ingest.files import cut_inputs, snapshots_of
from varcore_flows.stages.ingest.holdings import PIECE_ROWS, ReadHoldings
from varcore_flows.stages.ingest.inputs import check_history, held_in, ingest, lacking_history
from varcore_flows.stages.ingest.prices import Prices
from varcore_flows.stages.price import Priced, price
from varcore_storage.ingest.holdings import HOLDING_ROLES
from varcore_storage.ingest.ingested import Ingested, Period, Year
from varcore_storage.ingest.years import find_period, ingest_spots, ingest_years
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.prices.adjusted import PriceRules
from varcore_storage.inputs.prices.window import calendar_notices
from varcore_storage.settings import Settings
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.stored import Derived, Stored, all_later, from_json, later

_DAYS_A_TASK = 21
_ROWS_A_TASK = 2_000_000  # of all its days' positions and series
MOST_IN_MEMORY = 5_000_000  # moves in a window
_OF_PRICES = (
    "calendar",
    "correction",
    "frozen",
    "gaps",
    "jump",
    "late",
    "long gap",
    "shift",
    "stale",
    "stopped",
    "tenor",
)


def is_long(start: str, end: str) -> bool:
    """Whether worker processes would repay their start."""
    return (date.fromisoformat(end) - date.fromisoformat(start)).days > 200


class _Market(NamedTuple):
    """The fields are those of `Period`."""

    years: list[tuple[str, Stored[Year]]]
    days: list[str]
    splits: list[tuple[int, str, float]]


class Backtest(Job[Period]):
    kind = "backtest"

    def __init__(
        self, engine: StoreEngine, settings: Settings, record: RunRecord | None = None, span: tuple[str, str] = ("", "")
    ) -> None:
        """A new one forecasts from the first date of its `span` to the second."""
        super().__init__(engine, replace(settings.bare(), name=settings.name, origin=settings.origin), record)
        self._span = self.record.period = self.record.period or span

    def _ingest(self) -> Period:
        if self.record.ingested:
            return from_json(self.record.ingested, Period, self.store)
        settings, daily = self._with_one_price_file()
        with snapshots_of(self.engine, settings, settings.market_roles) as snapshots:
            past = with_curves(self.engine, settings, snapshots, cut_inputs(self.engine, snapshots).get("prices"))
            prices = Prices(self.engine, past.file, PriceRules.of(settings, None), settings.chunk_size)
            span, calendar, places = find_period(
                prices, self._span, settings.window + LONGEST_BRIDGE, settings.horizon_days
            )
            chunks = prices.scan(span, slice(None), ingest_years, calendar)
        years = sorted((year for chunk in chunks for year in chunk.years), key=itemgetter(0))
        market = _Market(years, list(map(iso, calendar.days)), [split for chunk in chunks for split in chunk.splits])
        mended = [one for chunk in chunks for one in chunk.mended]
        first, last = market.days[places[0]], market.days[places[-1]]
        moves = min(places[0], settings.window)
        left_out = lacking_history(settings, moves, [])
        settings = settings.without(list(left_out))
        check_history(settings, prices.name, moves, f" before {first}")

        # The holdings of one day also number the factors. Only positions depend on that day's prices.
        fixed = settings.as_of if "positions" in settings.inputs and not daily else last
        base = ingest(self.engine, replace(settings, as_of=fixed))
        by_day = [self._holdings_on(settings, base, market, past, place) for place in places if daily]
        holdings = [day.portfolio for day in by_day] or [base.portfolio]
        # What is odd about the prices is found day by day.
        held = {factor for portfolio in holdings for factor in portfolio.nodes.load().held.tolist()}
        done = [Notice(kind, text) for factor, kind, text in mended if factor in held]
        own = [*base.notices, *(notice for day in by_day for notice in day.notices)]
        read = [notice for notice in own if notice.kind not in _OF_PRICES]
        return Period(
            as_of=last,
            files=base.files,
            notices=list(dict.fromkeys([*left_out.values(), *read, *calendar_notices(calendar, prices.name), *done])),
            left_out=[*left_out, *base.left_out],
            years=market.years,
            days=market.days,
            places=places,
            splits=market.splits,
            mended=mended,
            base=base,
            holdings=holdings,
        )

    def _with_one_price_file(self) -> tuple[Settings, bool]:
        """The settings, and whether there are holdings for each day."""
        settings, model = self.settings.bare(), self.settings.model_source
        if settings.window_end:
            raise InputError("A backtest rolls its window, and window_end fixes it. Leave that key out.")
        if not settings.market_roles:
            raise InputError('A backtest needs prices. Give prices = "FILE" under [inputs].')
        rolling = {role for role, location in settings.inputs.items() if "{as_of}" in location}
        if model in rolling and model != "prices":
            raise InputError(f"A backtest cannot read a {model} for each day. Estimate it from prices.")
        dated = replace(settings, as_of=settings.as_of or self._span[1])
        return replace(
            settings, inputs=settings.inputs | {role: dated.location(role) for role in settings.market_roles}
        ), not rolling.isdisjoint(HOLDING_ROLES)

    def _holdings_on(
        self, settings: Settings, base: Ingested, market: _Market, past: MarketFiles, place: int
    ) -> ReadHoldings:
        day, years = market.days[place], _years(market, place - settings.window, place)
        factors, splits = later(base.factors), [(series, ratio) for series, when, ratio in market.splits if when > day]
        pricing = task(f"the spots of {day}", ingest_spots, years, day, factors, settings.currency, splits)
        spots, notes = self.engine.one("ingest", pricing, here=base.factor_count <= settings.chunk_size)
        roles = [role for role in HOLDING_ROLES if role in settings.inputs]
        with snapshots_of(self.engine, replace(settings, as_of=day), roles) as snapshots:
            known = cut_inputs(self.engine, snapshots), base.factors, base.factor_count, [spots], [notes]
            curves = past.curves_on(self.engine, day, base.factors)
            return held_in(self.engine, settings, day, snapshots, *known, curves, settings.uses_history)

    def _compute(self, call: Caller) -> Outcome:
        engine, settings = self.engine, self.settings
        laws = call("fit", self._laws)
        fixed = self.inputs.holdings[0] if len(self.inputs.holdings) == 1 and not self._is_small else None
        priced = call("price", lambda: price(engine, fixed.chunks)) if fixed else None
        blocks = call("simulate", lambda: engine.run("simulate", self._tasks(laws, priced)))
        said: list[Laws | Block] = [*laws.values(), *blocks]
        forecasts = all_later(block.forecasts for block in blocks)
        testing = storing("the tests", Tested.of, forecasts, settings.methods, settings.levels)
        tested = call("aggregate", lambda: engine.one("aggregate", testing))
        doubts = ranked(tally.dated(one for part in said for one in part.doubts))
        notices = [Notice(one.kind, one.text) for one in tally.dated(one for part in said for one in part.notices)]
        return Outcome(
            {"backtest": tested}, with_doubts(dict.fromkeys([*self.inputs.notices, *notices]), doubts), doubts
        )

    @cached_property
    def _is_small(self) -> bool:
        """Whether a day fits in memory. The prices of older formats are not in chunks."""
        period, settings = self.inputs, self.settings
        count, rows = period.base.factor_count, max(held.rows for held in period.holdings)
        in_chunks = len(_years(period, 0, 0)[0]) == len(period.base.history)
        return not in_chunks or (count * settings.window <= MOST_IN_MEMORY and rows <= PIECE_ROWS)

    def _market(self, first: int, last: int) -> PastDays:
        """For the forecasts from one place to another."""
        period, base, horizon = self.inputs, self.inputs.base, self.settings.horizon_days
        # Where the files are, and what is accepted, must not name the tasks.
        settings = replace(self.settings.bare(), inputs=dict.fromkeys(self.settings.inputs, ""), as_of=None, accept=[])
        years = _years(period, first - settings.window - LONGEST_BRIDGE, last + max(horizon, LONGEST_BRIDGE + 1))
        kind = FewPastDays if self._is_small else PastDays
        return later(Derived(kind, settings, years, later(base.factors), base.given, base.given_private))

    @property
    def _spacing(self) -> int:
        return max(self.settings.refit_days // self.settings.horizon_days, 1)

    def _laws(self) -> dict[int, Laws]:
        """By the number of the first forecast of each interval."""
        period, methods = self.inputs, [method for method in self.settings.laws if self.settings.to_fit(method)]
        tasks = {}
        for number in range(0, len(period.places) if methods else 0, self._spacing):
            place, held = period.places[number], len(period.holdings[number % len(period.holdings)].nodes.load().held)
            day = period.days[place]
            tasks[number] = task(f"the laws of {day}", fit_laws, self._market(place, place), day, methods, held)
        return dict(zip(tasks, self.engine.run("fit", list(tasks.values())), strict=True))

    def _tasks(self, laws: dict[int, Laws], priced: dict[int, Priced] | None) -> list[Task[Block]]:
        period, tasks = self.inputs, []
        places, size = period.places, period.holdings[0].rows + 10 * period.base.factor_count
        length = min(max(_ROWS_A_TASK // size, 1), _DAYS_A_TASK)
        for start in range(0, len(places), length):
            numbers = range(start, min(start + length, len(places)))
            days = [
                (period.days[places[at]], laws[at - at % self._spacing].parameters if laws else {}) for at in numbers
            ]
            held = period.holdings if len(period.holdings) == 1 else period.holdings[start : start + length]
            closing = period.days[places[-1] + self.settings.horizon_days] if numbers.stop == len(places) else None
            market = self._market(places[start], places[numbers[-1]])
            tasks.append(task(f"the days from {days[0][0]}", forecast_days, market, days, held, priced, closing))
        return tasks


def _years(market: _Market | Period, first: int, last: int) -> list[list[Stored[Year]]]:
    """The chunks of each year of the days between two places, as far as there are any."""
    since, until = market.days[max(first, 0)][:4], market.days[min(last, len(market.days) - 1)][:4]
    years = groupby(market.years, itemgetter(0))
    return [[prices for _, prices in chunks] for year, chunks in years if since <= year <= until]
