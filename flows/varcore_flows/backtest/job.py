"""A backtest's inputs, and its tasks: some days each."""

from dataclasses import replace
from datetime import date

from varcore.backtesting import tally
from varcore.backtesting.forecasts import Tested
from varcore.doubts import ranked, with_doubts
from varcore.errors import InputError, Notice
from varcore.market.moves import LONGEST_BRIDGE
from varcore_flows.backtest.forecasts import Block, forecast_days
from varcore_flows.backtest.past_days import PastDays
from varcore_flows.execution.engine import Caller
from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_flows.run import Job, Outcome
from varcore_flows.stages.ingest import check_history, holdings_task, ingest, lacking_history
from varcore_storage.ingest.holdings import HOLDING_ROLES, ReadHoldings
from varcore_storage.ingest.ingested import Ingested, Period, Year
from varcore_storage.ingest.market import PriceFile
from varcore_storage.ingest.years import ReadYears, ingest_spots, ingest_years
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.prices.adjusted import PriceRules
from varcore_storage.settings import Settings
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.stored import Derived, Stored, all_later, from_json, later, named

_DAYS_A_TASK = 21
_OF_PRICES = ("calendar", "correction", "frozen", "gaps", "jump", "late", "long gap", "shift", "stale", "stopped")


def is_long(start: str, end: str) -> bool:
    """Whether worker processes would repay their start."""
    return (date.fromisoformat(end) - date.fromisoformat(start)).days > 200


class Backtest(Job[Period]):
    kind = "backtest"

    def __init__(
        self, engine: StoreEngine, settings: Settings, record: RunRecord | None = None, span: tuple[str, str] = ("", "")
    ) -> None:
        """A new one forecasts from the first date of its `span` to the second."""
        super().__init__(engine, settings, record)
        self._span = span

    def _ingest(self) -> Period:
        if self.record:
            return from_json(self.record.ingested, Period, self.store)
        settings, daily = self._with_one_price_file()
        with local_sources(settings, ["prices"]) as sources:
            source, rules = sources["prices"], PriceRules.of(settings, None)
            file, before = named(PriceFile(source, rules), [source.stamp(), rules]), settings.window + LONGEST_BRIDGE
            reading = task("the prices", ingest_years, file, self._span, before, settings.horizon_days)
            market = self.engine.one("ingest", reading, here=True)
        first, last = market.days[market.places[0]], market.days[market.places[-1]]
        moves = min(market.places[0], settings.window)
        left_out = lacking_history(settings, moves, [])
        settings = settings.without(list(left_out))
        check_history(settings, source, moves, f" before {first}")

        # The holdings of one day also number the factors. Only positions depend on that day's prices.
        fixed = settings.as_of if "positions" in settings.inputs and not daily else last
        base = ingest(self.engine, replace(settings, as_of=fixed))
        by_day = [self._holdings_on(settings, base, market, place) for place in market.places if daily]
        holdings = [day.portfolio for day in by_day] or [base.portfolio]
        # What is odd about the prices is found day by day.
        held = {factor for portfolio in holdings for factor in portfolio.nodes.load().held.tolist()}
        mended = [Notice(kind, text) for factor, kind, text in market.mended if factor in held]
        own = [*base.notices, *(notice for day in by_day for notice in day.notices)]
        read = [notice for notice in own if notice.kind not in _OF_PRICES]
        return Period(
            as_of=last,
            files=base.files,
            notices=list(dict.fromkeys([*left_out.values(), *read, *market.notices, *mended])),
            left_out=[*left_out, *base.left_out],
            years=market.years,
            days=market.days,
            places=market.places,
            splits=market.splits,
            mended=market.mended,
            base=base,
            holdings=holdings,
        )

    def _with_one_price_file(self) -> tuple[Settings, bool]:
        """The settings, and whether there are holdings for each day."""
        settings, model = self.settings, self.settings.model_source
        if "prices" not in settings.inputs:
            raise InputError('A backtest needs prices. Give prices = "FILE" under [inputs].')
        rolling = {role for role, location in settings.inputs.items() if "{as_of}" in location}
        if model in rolling and model != "prices":
            raise InputError(f"A backtest cannot read a {model} for each day. Estimate it from prices.")
        prices = replace(settings, as_of=settings.as_of or self._span[1]).location("prices")
        return replace(settings, inputs=settings.inputs | {"prices": prices}), not rolling.isdisjoint(HOLDING_ROLES)

    def _holdings_on(self, settings: Settings, base: Ingested, market: ReadYears, place: int) -> ReadHoldings:
        day, years = market.days[place], _years(market, place - settings.window, place)
        splits = [(series, ratio) for series, when, ratio in market.splits if when > day]
        pricing = task(f"the spots of {day}", ingest_spots, years, day, later(base.factors), settings.currency, splits)
        spots, notes = self.engine.one("ingest", pricing, here=True)
        roles = [role for role in HOLDING_ROLES if role in settings.inputs]
        with local_sources(replace(settings, as_of=day), roles) as sources:
            files, label = {role: named(one, one.stamp()) for role, one in sources.items()}, f"the positions of {day}"
            reading = holdings_task(label, settings, day, files, base.factors, [spots], [notes], settings.uses_history)
            held = self.engine.one("ingest", reading, here=True)
        assert held
        return held

    def _compute(self, call: Caller) -> Outcome:
        engine, settings = self.engine, self.settings
        blocks = call("simulate", lambda: engine.run("simulate", self._tasks()))
        forecasts = all_later(block.forecasts for block in blocks)
        testing = storing("the tests", Tested.of, forecasts, settings.methods, settings.levels)
        tested = call("aggregate", lambda: engine.one("aggregate", testing))
        doubts = ranked(tally.dated(one for block in blocks for one in block.doubts))
        notices = [Notice(one.kind, one.text) for one in tally.dated(one for block in blocks for one in block.notices)]
        return Outcome({"backtest": tested}, with_doubts([*self.inputs.notices, *notices], doubts), doubts)

    def _tasks(self) -> list[Task[Block]]:
        """Tail laws are refitted on the first day of each interval, which its tasks share."""
        period, base, horizon = self.inputs, self.inputs.base, self.settings.horizon_days
        # Where the files are, and what is accepted, must not name the tasks.
        settings = replace(self.settings, inputs=dict.fromkeys(self.settings.inputs, ""), as_of=None, accept=[])
        spacing = max(settings.refit_days // horizon, 1)
        length = spacing * max(_DAYS_A_TASK // spacing, 1) if spacing <= 3 * _DAYS_A_TASK else _DAYS_A_TASK
        places, tasks = period.places, []
        for start in range(0, len(places), length):
            numbers = range(start, min(start + length, len(places)))
            refits = [places[number - number % spacing] for number in numbers]
            first = refits[0] - settings.window - LONGEST_BRIDGE
            years = _years(period, first, places[numbers[-1]] + max(horizon, LONGEST_BRIDGE + 1))
            market = Derived(PastDays, settings, years, later(base.factors), base.given, base.given_private)
            days = [(period.days[places[at]], period.days[refit]) for at, refit in zip(numbers, refits, strict=True)]
            holdings = period.holdings if len(period.holdings) == 1 else period.holdings[start : start + length]
            closing = period.days[places[-1] + horizon] if numbers.stop == len(places) else None
            tasks.append(task(f"the days from {days[0][0]}", forecast_days, later(market), days, holdings, closing))
        return tasks


def _years(market: ReadYears | Period, first: int, last: int) -> list[Stored[Year]]:
    """Those of the days between two places, as far as there are any."""
    since, until = market.days[max(first, 0)][:4], market.days[min(last, len(market.days) - 1)][:4]
    return [prices for year, prices in market.years if since <= year <= until]
