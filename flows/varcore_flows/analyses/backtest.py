"""A backtest: the run, rolled over past days, against the losses that followed."""

from dataclasses import replace
from datetime import date
from typing import Any

from varcore.doubts import ranked, with_doubts
from varcore.errors import InputError
from varcore.market.moves import LONGEST_BRIDGE
from varcore_flows.analyses.forecasts import forecast_days, publish_backtest
from varcore_flows.analyses.tally import Tally
from varcore_flows.engine import Engine
from varcore_flows.run import Caller, Run
from varcore_flows.stages.ingest import check_history, conventions, ingest, lacking_history
from varcore_flows.stages.state import Outcome
from varcore_flows.tasks import Task
from varcore_storage.ingest.holdings import ingest_holdings
from varcore_storage.ingest.market import PriceFile
from varcore_storage.ingest.years import ingest_spots, ingest_years
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.prices.adjusted import PriceRules
from varcore_storage.runfile import Settings
from varcore_storage.store.runs import RunRecord

_HOLDINGS = ("positions", "sensitivities", "books")
_DAYS_A_TASK = 21
_OF_PRICES = ("calendar", "correction", "frozen", "gaps", "jump", "late", "long gap", "shift", "stale", "stopped")


def is_long(start: str, end: str) -> bool:
    """Whether worker processes would repay their start."""
    return (date.fromisoformat(end) - date.fromisoformat(start)).days > 200


class Backtest(Run):
    kind = "backtest"

    def __init__(
        self, engine: Engine, settings: Settings, record: RunRecord | None = None, period: tuple[str, str] | None = None
    ) -> None:
        super().__init__(engine, settings, record)
        self._period = period

    def _ingest(self) -> dict[str, Any]:
        if self.record:
            return self.record.ingested
        assert self._period
        settings, engine = self.settings, self.engine
        if "prices" not in settings.inputs:
            raise InputError('A backtest needs prices. Give prices = "FILE" under [inputs].')
        rolling = [role for role, location in settings.inputs.items() if "{as_of}" in location]
        if settings.model_source in rolling and settings.model_source != "prices":
            raise InputError(f"A backtest cannot read a {settings.model_source} for each day. Estimate it from prices.")
        if "prices" in rolling:
            settings = replace(
                settings,
                inputs={
                    **settings.inputs,
                    "prices": replace(settings, as_of=settings.as_of or self._period[1]).location("prices"),
                },
            )
        with local_sources(settings, ["prices"]) as sources:
            source = sources["prices"]
            file = PriceFile(source, PriceRules.of(settings, None))
            arguments = {
                "stamp": file.stamp(source.stamp()),
                "period": self._period,
                "before": settings.window + LONGEST_BRIDGE,
                "horizon": settings.horizon_days,
            }
            market = engine.one("ingest", Task(ingest_years, "the prices", arguments, {"file": file}))
        places = market["places"]
        moves = min(places[0], settings.window)
        left_out = lacking_history(settings, moves, [])
        settings = settings.without(list(left_out))
        check_history(settings, source, moves, f" before {market['days'][places[0]]}")

        # The holdings of one day also number the factors. Only positions depend on that day's prices.
        daily = bool(set(rolling) & set(_HOLDINGS))
        fixed = settings.as_of if "positions" in settings.inputs and not daily else market["days"][places[-1]]
        base = ingest(engine, replace(settings, as_of=fixed))
        held: Any = {"chunks": base.holdings, "nodes": base.nodes, "ties": base.ties, "concerns": base.concerns}
        holdings = [self._holdings_on(settings, base.factors, market, place) for place in places] if daily else [held]
        # What is odd about the prices is found day by day.
        factors = {factor for one in holdings for factor in engine.store.read(one["nodes"])["held"].tolist()}
        mended = [notice for factor, *notice in market["mended"] if factor in factors]
        own: list[Any] = [*base.notices, *(notice for one in holdings for notice in one.pop("notices", []))]
        read = [notice for notice in own if notice[0] not in _OF_PRICES]
        notices = list(dict.fromkeys(map(tuple, [*left_out.values(), *read, *market["notices"], *mended])))
        return {
            **market,
            "as_of": market["days"][places[-1]],
            "files": base.files,
            "base": base.as_json(),
            "holdings": holdings,
            "notices": notices,
            "left_out": [*left_out, *base.left_out],
        }

    def _holdings_on(self, settings: Settings, factors: str, market: dict[str, Any], place: int) -> Any:
        settings = replace(settings, as_of=market["days"][place])
        years = _years(market, max(place - settings.window, 0), place)
        arguments: dict[str, Any] = {
            "years": years,
            "day": settings.as_of,
            "universe": factors,
            "currency": settings.currency,
            "splits": [split for split in market["splits"] if split[1] > market["days"][place]],
        }
        spots = self.engine.one(
            "ingest", Task(ingest_spots, f"the spots of {settings.as_of}", arguments, {"local": True})
        )
        with local_sources(settings, [role for role in _HOLDINGS if role in settings.inputs]) as sources:
            arguments = {
                "stamps": {role: source.stamp() for role, source in sources.items()},
                "universe": factors,
                "history": [spots["spots"]],
                "doubts": [spots["doubts"]],
                "conventions": conventions(settings, settings.as_of),
                "chunk_size": settings.chunk_size,
                "uses_history": settings.uses_history,
                "may_use_history": settings.uses_history,
            }
            held = self.engine.one(
                "ingest", Task(ingest_holdings, f"the positions of {settings.as_of}", arguments, {"sources": sources})
            )
        return {name: held[name] for name in ("chunks", "nodes", "ties", "concerns", "notices")}

    def _compute(self, ingested: dict[str, Any], call: Caller) -> Outcome:
        settings, places, holdings = self.settings, ingested["places"], ingested["holdings"]
        base = {name: ingested["base"][name] for name in ("factors", "given", "given_private")}
        shared = {
            "settings": replace(settings, inputs=dict.fromkeys(settings.inputs, ""), as_of=None, accept=[]).as_json(),
            **base,
        }
        # Tail laws are refitted on the first day of each interval, which its tasks share.
        spacing, tasks = max(settings.refit_days // settings.horizon_days, 1), []
        length = spacing * max(_DAYS_A_TASK // spacing, 1) if spacing <= 3 * _DAYS_A_TASK else _DAYS_A_TASK
        for start in range(0, len(places), length):
            numbers = range(start, min(start + length, len(places)))
            refits = [places[number - number % spacing] for number in numbers]
            arguments = {
                "years": _years(
                    ingested,
                    max(refits[0] - settings.window - LONGEST_BRIDGE, 0),
                    places[numbers[-1]] + max(settings.horizon_days, LONGEST_BRIDGE + 1),
                ),
                "days": [ingested["days"][places[number]] for number in numbers],
                "refits": [ingested["days"][place] for place in refits],
                "closing": ingested["days"][places[-1] + settings.horizon_days]
                if numbers.stop == len(places)
                else None,
                "holdings": holdings if len(holdings) == 1 else holdings[start : start + length],
            }
            tasks.append(
                Task(forecast_days, f"the days from {ingested['days'][places[start]]}", {**shared, **arguments})
            )
        outputs = call("simulate", lambda: self.engine.run("simulate", tasks))
        arguments = {
            "blocks": [output["dataset"] for output in outputs],
            "methods": settings.methods,
            "levels": settings.levels,
        }
        published = call(
            "aggregate", lambda: self.engine.one("aggregate", Task(publish_backtest, "the tests", arguments))
        )
        doubts = ranked(Tally(output["doubts"] for output in outputs).doubts())
        notices = [*ingested["notices"], *Tally(output["notices"] for output in outputs).notices()]
        return Outcome({"backtest": published}, {}, {}, with_doubts(notices, doubts), doubts, {})


def _years(market: dict[str, Any], first: int, last: int) -> list[str]:
    since, until = market["days"][first][:4], market["days"][min(last, len(market["days"]) - 1)][:4]
    return [digest for year, digest in market["years"] if since <= year <= until]
