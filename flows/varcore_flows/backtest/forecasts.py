"""A backtest's tasks. Each day goes through the ordinary stages inside one, on a window that ends that day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from varcore.backtesting import tally
from varcore.backtesting.forecasts import Forecasts
from varcore.backtesting.outcomes import unobserved
from varcore.backtesting.tally import Finding
from varcore.market.series import Moves
from varcore.parameters import Parameters
from varcore.results import Results
from varcore.stress.shocks import losses_under
from varcore_flows.backtest.past_days import Day, FewPastDays, PastDays
from varcore_flows.execution.engine import Engine, SpillingEngine
from varcore_flows.stages.fit import fit
from varcore_flows.stages.pipeline import compute
from varcore_flows.stages.price import Priced, ledgers_of
from varcore_flows.stages.simulate import horizon_of
from varcore_storage.ingest.ingested import Portfolio
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class Block:
    forecasts: Stored[Forecasts]
    notices: list[Finding]
    doubts: list[Finding]


@dataclass(frozen=True)
class Laws:
    """Fitted on one day, for those up to the next such."""

    parameters: dict[str, Parameters]
    notices: list[Finding]
    doubts: list[Finding]


@contextmanager
def _engine_for(market: PastDays) -> Iterator[Engine]:
    if isinstance(market, FewPastDays):
        yield Engine()
    else:
        with TemporaryDirectory(prefix="varcore-") as folder:
            yield SpillingEngine(Path(folder))


def fit_laws(market: PastDays, day: str, methods: list[str], held: int) -> Laws:
    with _engine_for(market) as engine:
        ingested = replace(market.day(engine, day, None, None).ingested, held=held)
        fitted = fit(engine, replace(market.settings, methods=methods), ingested, statistics=False)
    notices = tally.of_notices(day, [("", notice) for notice in fitted.notices])
    return Laws(
        {one: fitted.parameters[one] for one in methods}, list(notices), list(tally.of_doubts(day, fitted.doubts))
    )


def forecast_days(
    market: PastDays,
    days: list[tuple[str, dict[str, Parameters]]],
    holdings: list[Portfolio],
    priced: dict[int, Priced] | None,
    closing: str | None,
) -> Block:
    """Forecasts, and the losses that followed. Each of the `days` comes with its tail laws.

    The backtest's last loss ends on the `closing` day, whose moves no forecast would look at.
    """
    forecasts, notices, doubts = [], list[Finding](), list[Finding]()
    for (day, laws), held in zip(days, cycle(holdings)):
        with _engine_for(market) as engine:
            today, settings = (
                market.day(engine, day, held, priced),
                replace(market.settings, method=market.settings.method | laws),
            )
            found = compute(engine, settings, today.ingested, in_full=False, known=today.priced)
            forecasts.append(_beside_losses(day, found.published.results.load(), today, settings.horizon_days))
        own = [("", notice) for notice in found.notices[len(found.doubts) :] if notice.kind != "few paths"]
        notices += tally.of_notices(day, [*today.notices, *own])
        doubts += tally.of_doubts(day, found.doubts)
    if closing:
        with _engine_for(market) as engine:
            today = market.day(engine, closing, held, priced)
            found = compute(engine, settings, today.ingested, in_full=False, known=today.priced)
        notices += tally.of_notices(closing, [(series, one) for series, one in today.notices if one.kind == "jump"])
        doubts += tally.of_doubts(closing, [doubt for doubt in found.doubts if doubt.kind == "jump"])
    return Block(Stored.of(Forecasts.joined(forecasts)), tally.tallied(notices), tally.tallied(doubts))


def _beside_losses(day: str, results: Results, today: Day, horizon: int) -> Forecasts:
    tree, followed, quoted = (
        today.ingested.nodes.load(),
        Moves(np.nan_to_num(today.followed)[:, None]),
        ~np.isnan(today.followed),
    )
    losses = np.zeros(len(results.nodes))
    for chunk in today.ingested.holdings:
        losses += losses_under(chunk.holdings.load(), tree, followed, horizon_of(day, horizon)).loss[:, 0]
    blind = [] if quoted.all() else unobserved((ledger.load() for ledger in ledgers_of(today.priced)), quoted)
    return Forecasts.of(day, results, losses, blind)
