"""A series' forecasts beside the losses that followed, from its stored runs and from the memos of pruned ones."""

import math
from bisect import bisect_right
from collections.abc import Container
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from msgspec import structs

from varcore.arrays import FloatArray
from varcore.backtesting.forecasts import Forecasts, Tested
from varcore.backtesting.outcomes import Followed, followed, moves_over
from varcore.backtesting.statistics import exceptions_of
from varcore.errors import InputError, Notice
from varcore.market.series import Factors
from varcore.portfolio.tree import Tree, places
from varcore.results import Results
from varcore.words import did_you_mean, some
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import storing
from varcore_flows.preparing import declare_layouts
from varcore_flows.stages.simulate import horizon_of
from varcore_storage import Json
from varcore_storage.ingest.ingested import Chunk, Ingested
from varcore_storage.inputs.pnl import Profits
from varcore_storage.inputs.problems import Problems
from varcore_storage.results import published
from varcore_storage.store.memos import Memo, list_memos, save_memo
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import RunRecord, list_runs
from varcore_storage.store.store import Store
from varcore_storage.store.stored import Stored, from_json, in_turn, later, stored_in, to_json

_Line = tuple[str, int, str | None]  # a series, a horizon and a currency: what makes runs alike


@dataclass(frozen=True)
class _Book:
    holdings: list[Chunk]
    factors: Stored[Factors]
    nodes: Stored[Tree]


@dataclass(frozen=True)
class History:
    memos: list[Memo]  # one for each date, the earliest first
    notices: list[Notice]

    def forecasts(self, wanted: Container[str] | None = None) -> tuple[Forecasts, list[str], list[float]]:
        """Of some nodes and their parents, with the methods and the levels that any run has."""
        methods = list(dict.fromkeys(method for memo in reversed(self.memos) for method in memo.methods))
        levels, days = sorted({level for memo in self.memos for level in memo.levels}), []
        for memo in self.memos:
            rows = [at for at, node in enumerate(memo.nodes) if wanted is None or node in wanted]
            own = np.array([memo.var, memo.avar], float).reshape(2, len(memo.nodes), len(memo.methods), -1)[:, rows]
            forecast = np.full((2, len(rows), len(methods), len(levels)), np.nan)
            forecast[:, :, places(memo.methods, methods)[:, None], np.searchsorted(levels, memo.levels)] = own
            loss = np.array(memo.loss or [None] * len(memo.nodes), float)[rows]
            days.append(Forecasts([memo.as_of], [memo.nodes[at] for at in rows], forecast[:, None], loss[None]))
        return Forecasts.joined(days), methods, levels

    def tested(self, wanted: Container[str] | None = None) -> Tested:
        """Of the runs whose losses are known and do not overlap."""
        (whole, methods, levels), counts, end = self.forecasts(wanted), [], ""
        for memo in self.memos:
            counts.append(bool(memo.days) and memo.as_of >= end)
            end = memo.days[-1] if counts[-1] else end
        known = np.array(counts)[:, None] & ~np.isnan(whole.loss)
        return Tested.of(
            [replace(whole, forecast=np.where(known[..., None, None], whole.forecast, np.nan))], methods, levels
        )

    def rows(self, wanted: Container[str] | None = None) -> list[Json]:
        rows = []
        for memo in self.memos:
            losses = dict(zip(memo.nodes, memo.loss or [], strict=False))
            for (node, method, level), var, avar in zip(
                product(memo.nodes, memo.methods, memo.levels), memo.var, memo.avar, strict=True
            ):
                if wanted is None or node in wanted:
                    loss = losses.get(node)
                    exception = (
                        None if loss is None or var is None else bool(exceptions_of(np.array(loss), np.array(var)))
                    )
                    key = {"as_of": memo.as_of, "run_id": memo.run_id, "node": node, "method": method, "level": level}
                    rows.append(key | {"var": var, "avar": avar, "loss": loss, "exception": exception})
        return rows


def last_of_series(store: Store, name: str | None) -> RunRecord | Memo:
    """The newest by date of a series, by default of that of the run that was started last."""
    known: list[RunRecord | Memo] = [*list_memos(store)[0], *filter(_counts, list_runs(store)[0])]
    if not known:
        raise InputError(f"There are no finished runs with a date in {store.location}.")
    series = max(known, key=lambda one: one.started).series if name is None else name
    if not (own := [one for one in known if one.series == series]):
        raise InputError(f'--name: there is no series "{name}". {did_you_mean(name, {one.series for one in known})}')
    return max(own, key=lambda one: (one.as_of, one.started))


def history(engine: Engine, store: Store, last: RunRecord | Memo, pnl: Path | None = None) -> History:
    """Up to the `last` run."""
    if not last.as_of:
        raise InputError(f"Run {last.run_id} has no date, and so no history. Set as_of.")
    records, (pruned, torn) = list(filter(_counts, list_runs(store)[0])), list_memos(store)
    notices, line = [Notice("damaged", text) for text in torn.values()], _line(last)
    if others := sum(one.series == last.series and _line(one) != line for one in _both(pruned, records)):
        notices.append(
            Notice("history", f"{others:,} runs of the series have another horizon or currency, and are left out.")
        )
    memos, windows = [], [record for record in records if _line(record) == line]
    for one in _one_a_date(
        [
            one
            for one in _both(pruned, records)
            if _line(one) == line and (one.as_of or "", one.started) <= (last.as_of or "", last.started)
        ]
    ):
        try:
            memos.append(_settled(engine, store, one if isinstance(one, Memo) else _memo(store, one), windows))
        except Damaged as damage:
            notices.append(Notice("damaged", f"Run {one.run_id} is left out: {damage}"))
    if not memos:
        raise Damaged(" ".join(text for _, text in notices))
    if pnl:
        return _with_profits(memos, pnl, notices)
    if blind := [memo.as_of for memo in memos if memo.unseen]:
        text = f"After {some(blind)}, some positions have no prices in the later run. They count as standing still."
        notices.append(Notice("history", text))
    return History(memos, notices)


def remember(store: Store, records: list[RunRecord], doomed: set[str]) -> None:
    """Leaves a memo of each run that is about to go. One whose loss is still to come keeps its holdings."""
    records, pruned = list(filter(_counts, records)), list_memos(store)[0]
    pending = {memo.run_id for memo in pruned if memo.book}
    if not (doomed & {record.run_id for record in records} or pending):
        return
    declare_layouts()
    store.upgrade()
    for line in {_line(one) for one in _both(pruned, records)}:
        own = [record for record in records if _line(record) == line]
        goes_on = any(record.run_id not in doomed for record in own)
        alike = [one for one in _both(pruned, records) if _line(one) == line]
        counted = {one.run_id for one in _one_a_date(alike)}
        for one in (one for one in alike if one.run_id in (doomed & counted) | pending):
            with suppress(Damaged):  # nothing is left of it to keep
                memo = one if isinstance(one, Memo) else _memo(store, one)
                with suppress(Damaged):
                    memo = _settled(Engine(), store, memo, own)
                waits = goes_on and memo.loss is None and one.run_id in counted and _may_follow(memo, own)
                save_memo(store, memo if waits else replace(memo, book={}, datasets=[]))


def _may_follow(memo: Memo, records: list[RunRecord]) -> bool:
    """Whether a run may yet come whose window has the memo's horizon."""
    dates = _window(max(records, key=lambda record: record.order))
    return bool(dates) and dates[0] <= memo.as_of


def _counts(record: RunRecord) -> bool:
    return (record.kind, record.status) == ("run", "done") and record.as_of is not None


def _both(memos: list[Memo], records: list[RunRecord]) -> list[RunRecord | Memo]:
    return [*memos, *records]


def _line(one: RunRecord | Memo) -> _Line:
    return one.series, one.horizon_days if isinstance(one, Memo) else one.settings["horizon_days"], one.currency


def _one_a_date(runs: list[RunRecord | Memo]) -> list[RunRecord | Memo]:
    """The last that was started."""
    return list({one.as_of: one for one in sorted(runs, key=lambda one: (one.as_of, one.started))}.values())


def _window(record: RunRecord) -> list[str]:
    return (record.ingested.get("recent") or record.ingested)["dates"]


def _memo(store: Store, record: RunRecord) -> Memo:
    results, ingested = published(store, record, "results", Results), from_json(record.ingested, Ingested, store)
    book = _Book([structs.replace(chunk, labels=None) for chunk in ingested.holdings], ingested.factors, ingested.nodes)
    return Memo(
        run_id=record.run_id,
        as_of=record.as_of or "",
        started=record.started,
        series=record.series,
        horizon_days=record.settings["horizon_days"],
        currency=record.currency,
        nodes=results.nodes,
        methods=results.methods,
        levels=results.levels.tolist(),
        var=_listed(results.values["var"]),
        avar=_listed(results.values["avar"]),
        book=to_json(book),
        datasets=sorted({stored.digest for stored in stored_in(book)}),
    )


def _listed(values: FloatArray) -> list[float | None]:
    return [one if math.isfinite(one) else None for one in values.ravel().tolist()]


def _settled(engine: Engine, store: Store, memo: Memo, records: list[RunRecord]) -> Memo:
    """With its loss, by the moves of the first later run that has them all."""
    if not memo.book:
        return memo
    for record in sorted(sorted(records, key=lambda one: one.started, reverse=True), key=lambda one: one.as_of or ""):
        dates = _window(record)
        start = bisect_right(dates, memo.as_of)
        if start and (stop := start + memo.horizon_days) <= len(dates):
            break
    else:
        return memo
    book, theirs = from_json(memo.book, _Book, store), from_json(record.ingested, Ingested, store)
    chunks, factors = in_turn((theirs.recent or theirs).history), (later(theirs.factors), later(book.factors))
    moves = engine.one(
        "simulate", storing(f"the moves after {memo.as_of}", moves_over, chunks, (start, stop), *factors), here=True
    )
    under = later(book.nodes), later(moves), horizon_of(memo.as_of, memo.horizon_days)
    tasks = [storing(f"the loss of chunk {one.chunk}", followed, later(one.holdings), *under) for one in book.holdings]
    parts: list[Followed] = [one.load() for one in engine.run("simulate", tasks, here=len(tasks) < 2)]
    loss, seen, unseen = sum((np.array(astuple(part)) for part in parts), np.zeros((3, len(memo.nodes))))
    loss[(unseen > 0) & (seen == 0)] = np.nan  # a loss of nothing would pass any test
    return replace(memo, loss=_listed(loss), days=dates[start:stop], unseen=int(unseen[0]))


def _with_profits(memos: list[Memo], path: Path, notices: list[Notice]) -> History:
    profits, found = Profits(path, problems := Problems()), []
    for memo in memos:
        days = memo.days or profits.after(memo.as_of, memo.horizon_days)
        found.append(replace(memo, loss=_listed(profits.losses(days, memo.nodes)), days=days))
    if unknown := sorted(profits.books.difference(*(memo.nodes for memo in memos))):
        notices.append(
            Notice("history", f"{path.name}: no run has these books, so they are left out: {some(unknown)}.")
        )
    if lacking := [memo.as_of for memo in found if memo.days and memo.loss and memo.loss[0] is None]:
        text = (
            f"{path.name} lacks a day or a book in the horizons after {some(lacking)}, so the total has no loss there."
        )
        notices.append(Notice("history", text))
    return History(found, problems.notices + notices)
