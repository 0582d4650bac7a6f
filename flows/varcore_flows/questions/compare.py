"""Why VaR changed from one run to another: by prices, volatility and trades, and by position and factor."""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from varcore.arrays import FloatArray
from varcore.attribution.change import PARTS, parts_of
from varcore.backtesting.outcomes import moves_over
from varcore.catalog import METHODS, headline_method
from varcore.errors import InputError, Notice
from varcore.portfolio.books import ROOT, nodes_of
from varcore.portfolio.tree import Tree, places
from varcore.projection.ties import Ties
from varcore.results import Results
from varcore.words import did_you_mean, some
from varcore_flows.execution.options import Options
from varcore_flows.execution.tasks import task
from varcore_flows.questions.explain import explain, explainable
from varcore_flows.questions.stored import StoredRun, reopened, require_run
from varcore_flows.stages.ingest.holdings import all_ties
from varcore_flows.stages.pipeline import compute
from varcore_storage import Json
from varcore_storage.ingest.carrying import Carried, carry_chunk, passage
from varcore_storage.ingest.ingested import Chunk, Portfolio
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.universe import Universe
from varcore_storage.results import recorded_doubts
from varcore_storage.store.cache import warm
from varcore_storage.store.runs import RunRecord, earlier_runs
from varcore_storage.store.store import Store
from varcore_storage.store.stored import Derived, Stored, all_later, in_turn, later

_MOVERS = 15
_UNNAMED = re.compile(r".* row \d+")


@dataclass(frozen=True)
class Change:
    nodes: list[str]
    methods: list[str]
    levels: list[float]
    values: dict[str, FloatArray]  # (n_nodes, n_methods, n_levels): VaR before and after, and the parts
    notices: list[Notice]

    def rows(self) -> list[Json]:
        columns = [
            [one if math.isfinite(one) else None for one in own.ravel().tolist()] for own in self.values.values()
        ]
        names = ["node", "method", "level", *self.values]
        keys = product(self.nodes, self.methods, self.levels)
        return [dict(zip(names, [*key, *found], strict=True)) for key, *found in zip(keys, *columns, strict=True)]


def compare(
    before: StoredRun, after: StoredRun, node: str = ROOT, method: str | None = None, level: float | None = None
) -> Json:
    """The document that `varcore compare` prints. Its `positions` and `factors` are of one node, method and level."""
    change = split(before, after)
    if node not in change.nodes:
        raise InputError(f'--node: neither run has a node "{node}". {did_you_mean(node, change.nodes)}')
    for flag, value, known in (("--method", method, change.methods), ("--level", level, change.levels)):
        if value is not None and value not in known:
            raise InputError(f"{flag}: the runs do not both have {value}. They have: {some(known)}.")
    method, level = method or headline_method(change.methods), level or max(change.levels)
    doubts = [*recorded_doubts(after.record)]
    doubts += [one | {"text": f"Before: {one['text']}"} for one in recorded_doubts(before.record) if one not in doubts]
    return {
        "before": {"run_id": before.record.run_id, "as_of": before.record.as_of},
        "run_id": after.record.run_id,
        "as_of": after.record.as_of,
        "results": change.rows(),
        "node": node,
        "method": method,
        "level": level,
        **movers(before, after, node, method, level),
        "doubts": doubts,
        "warnings": [*(Notice(one["kind"], one["text"]) for one in doubts), *change.notices],
    }


def split(before: StoredRun, after: StoredRun) -> Change:
    methods = [method for method in after.settings.methods if method in before.settings.methods]
    levels = [level for level in after.settings.levels if level in before.settings.levels]
    _check_alike(before.record, after.record, bool(methods and levels))
    nodes, carried, notices = nodes_of([*before.nodes, *after.nodes]), _carried(before, after), []

    def var_in(results: Results) -> FloatArray:
        found = np.zeros((len(nodes), len(methods), len(levels)))
        own = results.values["var"][:, places(methods, results.methods)]
        found[places(results.nodes, nodes)] = own[:, :, [results.levels.tolist().index(level) for level in levels]]
        return found

    def var_of(run: StoredRun, chunks: list[Chunk], ties: Stored[Ties] | None, tree: Stored[Tree]) -> FloatArray:
        """On the moves of a `run`, and on the later date."""
        settings = replace(run.settings.bare().for_nodes(before.nodes), methods=methods)
        book = Portfolio(
            sorted((one for one in chunks if one.positions or one.sensitivities), key=lambda one: one.chunk), tree, ties
        )
        ingested = replace(run.ingested.holding(book), as_of=after.record.as_of, benchmark=None)
        return var_in(compute(run.engine, settings, ingested, in_full=False, doubting=False).published.results.load())

    old = before.ingested.ties, before.ingested.nodes
    repriced = kept = var_of(before, [one.repriced for one in carried], *old)
    if lacking := sum(one.lacking for one in carried):
        kept = var_of(before, [one.kept or one.repriced for one in carried], *old)
        text = (
            f"{lacking:,} of the earlier rows are on series that the later run lacks. "
            "They keep their prices, and leave as trades."
        )
        notices.append(Notice("compare", text))
    tied = [ties for ties in (after.ingested.ties, *(one.ties for one in carried)) if ties]
    ties = all_ties(after.engine, tied, after.ingested.factor_count, here=True) if tied else None
    held = places((before.factors.names[factor] for factor in before.tree.held), after.factors.names)
    tree = after.engine.keep(Tree(before.nodes, np.sort(held[held >= 0])))
    moved = var_of(after, [chunk for one in carried for chunk in one.moved], ties, tree)
    first, last = var_in(before.results), var_in(after.results)
    parts = dict(zip(PARTS, parts_of(first, repriced, kept, moved, last), strict=True))
    if before.record.series != after.record.series:
        notices.append(Notice("compare", "The two runs are of different series."))
    return Change(nodes, methods, levels, {"var_before": first, "var": last, **parts}, notices)


def _check_alike(before: RunRecord, after: RunRecord, overlap: bool) -> None:
    start = f"Runs {before.run_id} and {after.run_id} cannot be compared"
    if (before.settings["horizon_days"], before.currency) != (after.settings["horizon_days"], after.currency):
        raise InputError(f"{start}: their horizons or their currencies differ.")
    if not overlap:
        raise InputError(f"{start}: they have no method and level in common.")
    if (before.as_of or "") > (after.as_of or "9"):
        raise InputError(f"{start} in this order. Name the earlier one first.")


def _carried(before: StoredRun, after: StoredRun) -> list[Carried]:
    old, new, size = before.ingested, after.ingested, after.settings.chunk_size
    start, end = (day_number(day) if old.as_of and new.as_of and day else 0 for day in (old.as_of, new.as_of))
    splits, followed = defaultdict[str, float](lambda: 1.0), None
    for one in after.settings.correction:
        if "split" in one and (old.as_of or "") < one["date"] <= (new.as_of or ""):
            splits[one["factor"]] *= one["split"]
    window = new.recent or new
    if after.settings.has_returns and (since := bisect_right(window.dates, old.as_of or "")) < len(window.dates):
        followed = Derived(
            moves_over, in_turn(window.history), (since, len(window.dates)), later(new.factors), later(old.factors)
        )
    markets = (
        later(Derived(Universe.of, later(one.factors), all_later(one.history), False, one.curves)) for one in (old, new)
    )
    way = warm(Derived(passage, next(markets), next(markets), end - start, end, dict(splits), later(followed)))
    number, their_size = places(before.factors.names, after.factors.names), before.settings.chunk_size
    in_place, tasks = size == their_size and np.array_equal(number, np.arange(len(number))), []
    of_curves = {curve.factors[0] // size for curve in new.curves.each}
    for chunk in old.holdings:
        own = number[chunk.chunk * their_size : (chunk.chunk + 1) * their_size]
        homes = {*(own[own >= 0] // size).tolist(), *(() if in_place else of_curves)}
        marked = [one for one in new.holdings if one.chunk in homes]
        tasks.append(task(f"carrying chunk {chunk.chunk}", carry_chunk, chunk, marked, later(way), size, in_place))
    return after.engine.run("price", tasks)


def movers(before: StoredRun, after: StoredRun, node: str, method: str, level: float) -> dict[str, list[Json]]:
    """The positions and the factors whose contributions changed most. With the last row, each list adds up."""
    if method not in explainable(after):
        return {"positions": [], "factors": []}
    sides = [_contributions(run, node, method, level) for run in (before, after)]
    named = {row["name"] for row in sides[0]["position"]} & {row["name"] for row in sides[1]["position"]}
    found = {}
    for way in ("position", "factor"):
        rows: dict[str, Json] = {}
        for column, side in zip(("var_before", "var"), sides, strict=True):
            for row in side[way]:
                key = (
                    row["name"] if row["name"] in named and not _UNNAMED.fullmatch(row["name"]) else f"\0{row['label']}"
                )
                own = rows.setdefault(key, {"name": "", "label": "", "var_before": 0.0, "var": 0.0})
                own |= {"name": row["name"], "label": row["label"], column: own[column] + row["var"]}
        ordered = sorted(rows.values(), key=lambda row: -abs(row["var"] - row["var_before"]))
        if rest := ordered[_MOVERS:]:
            sums = {column: sum(row[column] for row in rest) for column in ("var_before", "var")}
            ordered[_MOVERS:] = [{"name": "(others)", "label": f"({len(rest):,} others)", **sums}]
        found[f"{way}s"] = [row | {"change": row["var"] - row["var_before"]} for row in ordered]
    return found


def _contributions(run: StoredRun, node: str, method: str, level: float) -> dict[str, list[Json]]:
    """A historical VaR is one day, and another day would change every row. So it is shared out as AVaR is."""
    if node not in run.nodes:
        return {"position": [], "factor": []}
    found = explain(run, node, method, level, ["position", "factor"])
    if METHODS[method].model is None and found["avar"]:
        for row in (row for rows in found["contributions"].values() for row in rows):
            row["var"] = row["avar"] * found["var"] / found["avar"]
    return found["contributions"]


def compared(store: Store, before: RunRecord | None, after: RunRecord, options: Options, *asked: Any) -> Json:
    """By default with the previous run of the series."""
    require_run(after)
    if not (before := before or next(iter(earlier_runs(store, after)), None)):
        raise InputError(
            f"Run {after.run_id} is the first of its series with its horizon and currency. Name one to compare with."
        )
    require_run(before)
    with reopened(store, after, options) as run:
        return compare(StoredRun(run.engine, before), run, *asked)
