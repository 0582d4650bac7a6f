"""A backtest's tasks. Each day goes through the ordinary stages, in memory, on a window that ends that day."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.backtests import assess
from varcore.catalog import ESTIMATORS
from varcore.errors import InputError
from varcore.market.loadings import Loadings
from varcore.market.moves import LONGEST_BRIDGE, history
from varcore.portfolio.books import nodes_of
from varcore.portfolio.sensitivities import roll_up
from varcore_flows.engine import InlineEngine
from varcore_flows.run import directly
from varcore_flows.stages.fit import fit
from varcore_flows.stages.pipeline import compute
from varcore_flows.stages.price import book_entries, terms_of
from varcore_flows.stages.scenarios import add_to_parents, revaluation_of
from varcore_flows.stages.state import Ingested
from varcore_storage.ingest.combining import combined
from varcore_storage.ingest.market import inverse_flags, write_history
from varcore_storage.ingest.years import read_years
from varcore_storage.inputs.problems import some
from varcore_storage.runfile import Settings
from varcore_storage.store.layouts import write_loadings
from varcore_storage.store.memory import MemoryStore
from varcore_storage.store.model import take_rows
from varcore_storage.store.store import Store


class _Market:
    """Past prices, and any day's inputs to the stages."""

    def __init__(
        self, store: Store, settings: Settings, years: list[str], factors: str, given: list[str], private: bool
    ) -> None:
        self._store, self.settings, self._given, self._private = store, settings, given, private
        self._prices, self._days = read_years(store, years)
        universe, self.count = store.read(factors), len(self._prices)
        self._names, self._absolute = universe["factor"][: self.count], universe["absolute"][: self.count]
        inverted = inverse_flags(self._names.tolist(), self._names.tolist(), settings.currency, self._absolute)
        self._faulty = np.isinf(self._prices) | ((self._prices <= 0) & ~self._absolute[:, None])
        self._prices[self._faulty] = np.nan
        self._prices[inverted] = 1 / self._prices[inverted]

    def _span(self, day: str) -> tuple[slice, int]:
        place = self._days.index(day)
        moves = min(place, self.settings.window)
        return slice(max(place - moves - LONGEST_BRIDGE, 0), place + 1), moves

    def unlisted(self, day: str, held: IntArray) -> tuple[list[str], bool]:
        """The held series without a price in the window, and whether any other has missing history."""
        span, moves = self._span(day)
        if held.max(initial=0) >= self.count:
            raise InputError("A backtest needs prices for every factor that is held.")
        if (
            faulty := self._faulty[held, span.stop - moves - 1 : span.stop + self.settings.horizon_days].any(axis=1)
        ).any():
            raise InputError(
                f"Around {day}, these have a price that is zero, negative or no number: "
                f"{some(self._names[held[faulty]].tolist())}. "
                "Empty those cells, or list the series under [factors] absolute."
            )
        missing = np.isnan(self._prices[held, span.stop - moves - 1 : span.stop])
        never = missing.all(axis=1)
        return self._names[held[never]].tolist(), bool(missing[~never].any())

    def inputs(self, scratch: MemoryStore, day: str, rows: IntArray, holdings: Any) -> Ingested:
        """For a market of only these `rows`, in one chunk."""
        span, moves = self._span(day)
        prices, absolute = self._prices[rows, span], self._absolute[rows]
        prices[self._faulty[rows, span.stop - moves - 1 : span.stop].any(axis=1)] = np.nan
        found = history(prices, absolute, moves)
        found.spot[found.age > moves] = np.nan
        chunk, gappy = write_history(scratch, self._names[rows], found, absolute, np.zeros(len(rows), bool))
        number = np.full(self.count, -1)
        number[rows] = np.arange(len(rows))
        held = combined(self._store, scratch, [holdings], len(rows), number)
        given = [
            take_rows(self._store, self._given, self.settings.chunk_size, name, rows)
            for name in ("common", "private")
            if self._given
        ]
        return Ingested(
            as_of=day,
            files={},
            factors=scratch.write({"absolute": (("factor",), absolute)}),
            factor_count=len(rows),
            dates=self._days[span.stop - moves : span.stop],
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
        )

    def quoted_next(self, day: str, rows: IntArray) -> BoolArray:
        """Which series have a price within the horizon, and one before it."""
        span = self._span(day)[0]
        later = self._prices[rows, span.stop : span.stop + self.settings.horizon_days]
        return np.asarray(~np.isnan(later).all(axis=1) & ~np.isnan(self._prices[rows, span]).all(axis=1))

    def next_moves(self, day: str, rows: IntArray) -> FloatArray:
        """(n, 1) over the horizon, between last known prices. A series that has none does not move."""
        span, ends = self._span(day)[0], []
        for stop in (span.stop, span.stop + self.settings.horizon_days):
            prices = self._prices[rows, span.start : stop]
            ends.append(prices[np.arange(len(rows)), -1 - (~np.isnan(prices))[:, ::-1].argmax(axis=1)])
        return np.nan_to_num((ends[1] - ends[0]) / np.where(self._absolute[rows], 1, ends[0]))[:, None]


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
) -> Any:
    """Forecasts as of each of `days`, with tail laws from its day in `refits`, and the losses that followed."""
    market = _Market(store, Settings.from_json(settings), years, factors, given, given_private)
    whole, everything = replace(market.settings, chunk_size=market.count), np.arange(market.count)
    to_fit, laws, doubts = [method for method in whole.laws if whole.to_fit(method)], dict[str, Any](), []
    nodes = nodes_of(node for held in holdings for node in store.read(held["nodes"]).text("node"))
    forecasts = np.full((2, len(days), len(nodes), len(whole.methods), len(whole.levels)), np.nan)
    losses, place = np.full((len(days), len(nodes)), np.nan), {node: index for index, node in enumerate(nodes)}
    for at, (day, refit) in enumerate(zip(days, refits, strict=True)):
        held, engine = holdings[at % len(holdings)], InlineEngine(scratch := MemoryStore(store))
        factors_held = store.read(held["nodes"])["held"]
        unlisted, gaps = market.unlisted(day, factors_held)
        if to_fit and refit not in laws:
            fitted = fit(
                engine,
                replace(whole, methods=to_fit),
                market.inputs(scratch, refit, everything, held),
                statistics=False,
            )
            laws[refit] = {method: fitted.parameters[method] for method in to_fit}
            doubts += [[kind, refit, text] for kind, text in fitted.notices]
        # The other series matter only through the drivers.
        needs_all = gaps or not len(factors_held) or (whole.estimates and ESTIMATORS[whole.estimator].needs_drivers)
        rows = everything if needs_all else factors_held
        ingested = market.inputs(scratch, day, rows, held)
        outcome = compute(
            engine, replace(whole, method=whole.method | laws.get(refit, {})), ingested, directly, statistics=False
        )
        results = scratch.read(outcome.published["results"])
        names, moves = results.text("node"), market.next_moves(day, rows)
        realised = np.zeros((len(names), 1))
        for chunk in ingested.holdings:
            revaluation_of(scratch, terms_of(chunk), names, whole.horizon_days, full=True).add_losses(
                moves.__getitem__, realised
            )
        columns = [place[name] for name in names]
        forecasts[0, at, columns], forecasts[1, at, columns] = results["var"], results["avar"]
        losses[at, columns] = add_to_parents(realised, names)[:, 0]
        if not (quoted := market.quoted_next(day, rows)).all():
            blind = [place[name] for name in _unobserved(scratch, ingested, quoted)]
            forecasts[:, at, blind], losses[at, blind] = np.nan, np.nan
        doubts += [[kind, day, text] for kind, text in dict(outcome.notices[::-1]).items() if kind != "few paths"]
        doubts += [
            ["unlisted", day, f"these have no prices in the window, and are left out: {some(unlisted)}."]
        ] * bool(unlisted)
        doubts += [["gaps", day, "held series have gaps or missing history, which were bridged or filled."]] * gaps
    variables = {
        "forecast": (("measure", "date", "node", "method", "level"), forecasts),
        "loss": (("date", "node"), losses),
    }
    return {"dataset": store.write(variables, nodes=nodes, days=days), "doubts": doubts}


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
