"""A backtest's tasks. Each day goes through the ordinary stages, in memory, on a window that ends that day."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from varcore.arrays import BoolArray
from varcore.backtests import assess
from varcore.market.calendar import days_spanned
from varcore.portfolio.books import nodes_of
from varcore.portfolio.sensitivities import roll_up
from varcore.simulation.revaluation import Horizon
from varcore_flows.analyses.past_days import PastDays
from varcore_flows.analyses.tally import Tally
from varcore_flows.engine import InlineEngine
from varcore_flows.run import directly
from varcore_flows.stages.fit import fit
from varcore_flows.stages.pipeline import compute
from varcore_flows.stages.price import book_entries, terms_of
from varcore_flows.stages.scenarios import add_to_parents, revaluation_of
from varcore_flows.stages.state import Ingested
from varcore_storage.runfile import Settings
from varcore_storage.store.memory import MemoryStore
from varcore_storage.store.store import Store


def forecast_days(
    store: Store,
    settings: Any,
    factors: str,
    given: list[str],
    given_private: bool,
    years: list[str],
    days: list[str],
    refits: list[str],
    holdings: list[Any],
    closing: str | None,
) -> Any:
    """Forecasts as of each of `days`, with tail laws from its day in `refits`, and the losses that followed.

    The backtest's last loss ends on the `closing` day, whose moves no forecast would look at.
    """
    market = PastDays(store, Settings.from_json(settings), years, factors, given, given_private)
    whole = replace(market.settings, chunk_size=market.count)
    to_fit, laws = [method for method in whole.laws if whole.to_fit(method)], dict[str, Any]()
    notices, doubts = Tally(), Tally()
    nodes = nodes_of(node for held in holdings for node in store.read(held["nodes"]).text("node"))
    forecasts = np.full((2, len(days), len(nodes), len(whole.methods), len(whole.levels)), np.nan)
    losses, place = np.full((len(days), len(nodes)), np.nan), {node: index for index, node in enumerate(nodes)}
    for at, (day, refit) in enumerate(zip(days, refits, strict=True)):
        held, engine = holdings[at % len(holdings)], InlineEngine(scratch := MemoryStore(store))
        if to_fit and refit not in laws:
            fitted = fit(engine, replace(whole, methods=to_fit), market.whole(scratch, refit, held), statistics=False)
            laws[refit] = {method: fitted.parameters[method] for method in to_fit}
            notices.add_notices(refit, [("", notice) for notice in fitted.notices])
            doubts.add_doubts(refit, fitted.doubts)
        today = market.day(scratch, day, held)
        ingested, fixed = today.ingested, replace(whole, method=whole.method | laws.get(refit, {}))
        outcome = compute(engine, fixed, ingested, directly, statistics=False)
        results = scratch.read(outcome.published["results"])
        names, moves = results.text("node"), np.where(today.out, np.nan, market.next_moves(day, today.rows))
        realised, horizon = (
            np.zeros((len(names), 1)),
            Horizon(whole.horizon_days, days_spanned(day, whole.horizon_days)),
        )
        for chunk in ingested.holdings:
            revaluation = revaluation_of(scratch, terms_of(chunk), names, horizon, full=True)
            revaluation.add_losses(np.nan_to_num(moves)[:, None].__getitem__, realised)
        columns = [place[name] for name in names]
        forecasts[0, at, columns], forecasts[1, at, columns] = results["var"], results["avar"]
        losses[at, columns] = add_to_parents(realised, names)[:, 0]
        if np.isnan(moves).any():
            blind = [place[name] for name in _unobserved(scratch, ingested, ~np.isnan(moves))]
            forecasts[:, at, blind], losses[at, blind] = np.nan, np.nan
        own = [("", notice) for notice in outcome.notices[len(outcome.doubts) :] if notice.kind != "few paths"]
        notices.add_notices(day, [*today.notices, *own])
        doubts.add_doubts(day, outcome.doubts)
    if closing:
        today = market.day(scratch, closing, held)
        outcome = compute(engine, fixed, today.ingested, directly, statistics=False)
        notices.add_notices(closing, [(series, notice) for series, notice in today.notices if notice.kind == "jump"])
        doubts.add_doubts(closing, [doubt for doubt in outcome.doubts if doubt.kind == "jump"])
    variables = {
        "forecast": (("measure", "date", "node", "method", "level"), forecasts),
        "loss": (("date", "node"), losses),
    }
    return {
        "dataset": store.write(variables, nodes=nodes, days=days),
        "notices": notices.as_json(),
        "doubts": doubts.as_json(),
    }


def _unobserved(store: Store, ingested: Ingested, quoted: BoolArray) -> Iterator[str]:
    """The nodes that have risk, and no price for any of it. Their loss of nothing would pass any test."""
    for chunk in ingested.holdings:  # there is at most one
        entries, nodes = roll_up(*book_entries(store, **terms_of(chunk)))
        risky = entries.take((entries.delta != 0) | (entries.gamma != 0))
        seen = risky.owner[quoted[risky.first] | quoted[risky.second]]
        yield from (nodes[owner] for owner in np.setdiff1d(risky.owner, seen).tolist())


def publish_backtest(store: Store, blocks: list[str], methods: list[str], levels: list[float]) -> str:
    """Forecasts and losses by the date of the forecast. The tests' rows are an attribute."""
    datasets = [store.read(digest) for digest in blocks]
    nodes = nodes_of(node for dataset in datasets for node in dataset.attributes["nodes"])
    days, place = (
        [day for dataset in datasets for day in dataset.attributes["days"]],
        {node: at for at, node in enumerate(nodes)},
    )
    forecasts, losses = (
        np.full((2, len(days), len(nodes), len(methods), len(levels)), np.nan),
        np.full((len(days), len(nodes)), np.nan),
    )
    rows = slice(0, 0)
    for dataset in datasets:
        rows, columns = (
            slice(rows.stop, rows.stop + len(dataset.attributes["days"])),
            [place[node] for node in dataset.attributes["nodes"]],
        )
        forecasts[:, rows, columns], losses[rows, columns] = dataset["forecast"], dataset["loss"]
    results = []
    for n, node in enumerate(nodes):
        found = {
            (method, level): assess(losses[:, n], forecasts[0, :, n, m, at], forecasts[1, :, n, m, at], level)
            for m, method in enumerate(methods)
            for at, level in enumerate(levels)
        }
        for (method, level), row in found.items():
            rivals = [found[other, level]["quantile_loss"] for other in methods if found[other, level]["days"]]
            rank = 1 + sum(rival < row["quantile_loss"] for rival in rivals) if row["days"] else None
            results.append({"node": node, "method": method, "level": level, **row, "rank": rank})
    full = ("date", "node", "method", "level")
    variables = {"var": (full, forecasts[0]), "avar": (full, forecasts[1]), "loss": (full[:2], losses)}
    labels = {
        name: ((name,), values) for name, values in zip(full, (days, nodes, methods, np.array(levels)), strict=True)
    }
    return store.write({**variables, **labels}, results=results)
