"""What a report says of a run beyond its own results. A topic that cannot be had says why."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from varcore.catalog import headline_method
from varcore.errors import InputError
from varcore.portfolio.books import ROOT
from varcore_flows.questions.compare import Change, movers, split
from varcore_flows.questions.explain import explain, explainable
from varcore_flows.questions.history import History, history
from varcore_flows.questions.key_rates import key_rates
from varcore_flows.questions.stored import StoredRun
from varcore_storage import Json
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import load_run

T = TypeVar("T")
_CONTRIBUTORS = 12


@dataclass
class Briefing:
    contributions: Json  # `method`, `level`, and the top `rows` by position and by factor
    change: Change | None
    movers: dict[str, list[Json]]
    history: History | None
    key_rates: list[Json]
    why: dict[str, str]  # by topic that is absent


def briefing(run: StoredRun, previous: str | None) -> Briefing:
    why, (method, level) = dict[str, str](), run.settings.headline

    def tried(topic: str, make: Callable[[], T]) -> T | None:
        try:
            return make()
        except (InputError, Damaged, ArithmeticError) as error:
            why[topic] = str(error)
            return None

    change, moved = None, None
    if not previous:
        why["change"] = "This is the first run of its series, so there is nothing to compare it with."
    elif before := tried("change", lambda: StoredRun(run.engine, load_run(run.store, previous))):
        change = tried("change", lambda: split(before, run))
        if change and method in change.methods and level in change.levels:
            moved = tried("movers", lambda: movers(before, run, ROOT, method, level))
    contributions = tried("contributions", lambda: _contributors(run))
    past = tried("history", lambda: history(run.engine, run.store, run.record))
    return Briefing(contributions or {}, change, moved or {}, past, key_rates(run), why)


def _contributors(run: StoredRun) -> Json:
    if not (methods := explainable(run)):
        raise InputError("None of this run's methods has contributions.")
    found = explain(run, ROOT, headline_method(methods), None, ["factor", "position"])
    rows = {}
    for way, own in found["contributions"].items():
        by_label: dict[str, Json] = {}
        for row in own:
            sums = by_label.setdefault(row["label"], {"label": row["label"], "var": 0.0, "avar": 0.0})
            sums |= {name: sums[name] + row[name] for name in ("var", "avar")}
        # By AVaR, since a historical VaR is one day.
        rows[way] = sorted(by_label.values(), key=lambda row: -abs(row["avar"]))[:_CONTRIBUTORS]
    return {"method": found["method"], "level": found["level"], "rows": rows}
