"""A backtest's task. Each day goes through the ordinary stages, in memory, on a window that ends that day."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from varcore.arrays import FloatArray
from varcore.backtesting import tally
from varcore.backtesting.forecasts import Forecasts
from varcore.backtesting.outcomes import unobserved
from varcore.backtesting.tally import Finding
from varcore.market.series import Moves
from varcore.parameters import Parameters
from varcore.stress.shocks import losses_under
from varcore_flows.backtest.past_days import PastDays
from varcore_flows.execution.engine import Engine
from varcore_flows.stages.fit import fit
from varcore_flows.stages.pipeline import Computed, compute
from varcore_flows.stages.simulate import horizon_of
from varcore_storage.ingest.ingested import Ingested, Portfolio
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class Block:
    forecasts: Stored[Forecasts]
    notices: list[Finding]
    doubts: list[Finding]


def forecast_days(
    market: PastDays, days: list[tuple[str, str]], holdings: list[Portfolio], closing: str | None
) -> Block:
    """Forecasts, and the losses that followed. Each of the `days` comes with the one whose tail laws it takes.

    The backtest's last loss ends on the `closing` day, whose moves no forecast would look at.
    """
    engine, whole = Engine(), replace(market.settings, chunk_size=market.count)
    to_fit, laws = [method for method in whole.laws if whole.to_fit(method)], dict[str, dict[str, Parameters]]()
    forecasts, notices, doubts = [], list[Finding](), list[Finding]()
    for (day, refit), held in zip(days, cycle(holdings)):
        if to_fit and refit not in laws:
            fitted = fit(engine, replace(whole, methods=to_fit), market.whole(refit, held), statistics=False)
            laws[refit] = {method: fitted.parameters[method] for method in to_fit}
            notices += tally.of_notices(refit, [("", notice) for notice in fitted.notices])
            doubts += tally.of_doubts(refit, fitted.doubts)
        today, settings = market.day(day, held), replace(whole, method=whole.method | laws.get(refit, {}))
        found = compute(engine, settings, today.ingested, statistics=False)
        moves = np.where(today.out, np.nan, market.next_moves(day, today.rows))
        forecasts.append(_beside_losses(day, found, today.ingested, moves, whole.horizon_days))
        own = [("", notice) for notice in found.notices[len(found.doubts) :] if notice.kind != "few paths"]
        notices += tally.of_notices(day, [*today.notices, *own])
        doubts += tally.of_doubts(day, found.doubts)
    if closing:
        today = market.day(closing, held)
        found = compute(engine, settings, today.ingested, statistics=False)
        notices += tally.of_notices(closing, [(series, one) for series, one in today.notices if one.kind == "jump"])
        doubts += tally.of_doubts(closing, [doubt for doubt in found.doubts if doubt.kind == "jump"])
    return Block(Stored.of(Forecasts.joined(forecasts)), tally.tallied(notices), tally.tallied(doubts))


def _beside_losses(day: str, found: Computed, ingested: Ingested, moves: FloatArray, horizon: int) -> Forecasts:
    """The `moves` that followed are NaN for a series without a price."""
    results, blind = found.published.results.load(), list[str]()
    losses = np.zeros((len(results.nodes), 1))
    for chunk in ingested.holdings:  # there is at most one
        followed = Moves(np.nan_to_num(moves)[:, None])
        losses = losses_under(chunk.holdings.load(), ingested.nodes.load(), followed, horizon_of(day, horizon)).loss
        blind = unobserved(found.intermediates.priced[chunk.chunk].ledger.load(), ~np.isnan(moves))
    return Forecasts.of(day, results, losses[:, 0], blind)
