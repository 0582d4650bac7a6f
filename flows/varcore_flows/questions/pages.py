"""The data that a report's page draws itself from."""

from collections import Counter, defaultdict

import numpy as np

from varcore.attribution.change import PARTS
from varcore.backtesting.forecasts import Tested
from varcore.catalog import headline_method
from varcore.portfolio.tree import places
from varcore.words import decimals_for
from varcore_flows.preparing import declare_layouts
from varcore_flows.questions import figures
from varcore_flows.questions.briefing import Briefing
from varcore_flows.questions.history import History
from varcore_flows.questions.sheets import parameter_facts, record_facts, top_nodes
from varcore_flows.questions.stored import StoredRun
from varcore_storage import Json
from varcore_storage.limits import by_urgency, limit_text
from varcore_storage.results import published
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store

_NODES_DRAWN = 50
_LISTED = 2000  # warnings, doubts and limits


def _of_job(record: RunRecord, document: Json) -> Json:
    rows, days = document["results"], document["horizon_days"]
    nodes, methods, levels = (list(dict.fromkeys(row[key] for row in rows)) for key in ("node", "method", "level"))
    unit = f" in {document['currency']}" if document["currency"] else ""
    number, doubted = {node: index for index, node in enumerate(nodes)}, {row["text"] for row in document["doubts"]}
    warnings = [text for text in document["warnings"] if text not in doubted]
    return {
        "kind": record.kind,
        "subtitle": f"Run {record.run_id}. Losses{unit} over {days} trading day{'s' * (days > 1)}; a loss is positive.",
        "nodes": nodes,
        "methods": methods,
        "levels": levels,
        "first_method": methods.index(headline_method(methods)),
        "first_level": levels.index(max(levels)),
        "decimals": decimals_for(row.get("var") for row in rows),
        "drawn": f"Charts are drawn for the top {_NODES_DRAWN} nodes of the tree.",
        "doubts": [
            {
                "kind": row["kind"],
                "text": row["text"][:2000],
                "accepted": row["accepted"],
                "nodes": [number[node] for node in row["nodes"] if node in number],
            }
            for row in document["doubts"][:_LISTED]
        ],
        "doubt_count": len(document["doubts"]),
        "checked": record.format > 1,
        "warnings": [text[:2000] for text in warnings[:_LISTED]],
        "warning_count": len(warnings),
        "record": record_facts(record),
    }


def of_backtest(store: Store, record: RunRecord, document: Json) -> Json:
    declare_layouts()
    data, rows, tested = _of_job(record, document), document["results"], published(store, record, "backtest", Tested)
    values = {name: [row[name] for row in rows] for name in rows[0] if name not in ("node", "method", "level")}
    data["subtitle"] += f" Forecasts as of {document['from']} to {document['to']}; a p-value under 0.05 rejects."
    drawn = places(top_nodes(tested.nodes, _NODES_DRAWN), tested.nodes).tolist()
    return data | {"values": values, "dates": tested.days, "series": figures.backtest_series(tested, drawn)}


def of_run(run: StoredRun, document: Json, told: Briefing) -> Json:
    data, rows, limits = _of_job(run.record, document), document["results"], by_urgency(document["limits"])
    number, drawn = {node: at for at, node in enumerate(run.nodes)}, top_nodes(run.nodes, _NODES_DRAWN)
    names = [name for name in ("var", "avar", "error", "var_percent", "benchmark_var", "active_var") if name in rows[0]]
    values = {name: [row[name] for row in rows] for name in names}
    if told.change:
        changes = {(row["node"], row["method"], row["level"]): row for row in told.change.rows()}
        found = [changes.get((row["node"], row["method"], row["level"]), {}) for row in rows]
        values |= {name: [_short(row.get(name)) for row in found] for name in ("var_before", *PARTS)}
    exposures, stress = document["exposures"], document["stress"]
    notices = [text for own in (told.change, told.history) if own for _, text in own.notices]
    return data | {
        "values": values,
        "headline": document["headline"],
        **{name: document[name] for name in ("currency", "horizon_days", "window")},
        "limits": [row | {"node": number[row["node"]], "text": limit_text(row)} for row in limits[:_LISTED]],
        "limit_counts": Counter(row["status"] for row in limits),
        "movers": told.movers,
        **(_history(told.history, drawn, data, number) if told.history else {"series": {}}),
        "contributions": told.contributions,
        "exposures": {
            name: [row[name] for row in exposures] for name in (exposures[0] if exposures else ()) if name != "node"
        },
        "key_rates": _ladders(told.key_rates, number),
        "scenarios": list(dict.fromkeys(row["scenario"] for row in stress)),
        "stress": [_short(row["loss"]) for row in stress],
        "densities": figures.densities(run, [number[node] for node in drawn]),
        "quantiles": figures.quantile_plots(run),
        "parameters": parameter_facts(run.record),
        "why": told.why,
        "warnings": data["warnings"] + notices,
        "warning_count": data["warning_count"] + len(notices),
    }


def _short(value: float | None) -> float | None:
    return value and float(f"{value:.10g}")


def _history(past: History, drawn: list[str], data: Json, number: dict[str, int]) -> Json:
    """By the run's own nodes, methods and levels."""
    whole, methods, levels = past.forecasts(drawn)
    var = whole.forecast[0][:, :, places(data["methods"], methods)][..., np.searchsorted(levels, data["levels"])]
    shown = Tested(whole.days, whole.nodes, data["methods"], np.array(data["levels"]), var, var, whole.loss, [])
    tests = {(row["node"], row["method"], row["level"]): row for row in past.tested(drawn).results}
    series = {}
    for at, one in figures.backtest_series(shown, list(range(len(whole.nodes)))).items():
        own = [[tests[whole.nodes[at], method, level] for level in data["levels"]] for method in data["methods"]]
        verdicts = [
            [[row[name] for name in ("days", "exceptions", "expected", "recent_zone")] for row in rows] for rows in own
        ]
        series[number[whole.nodes[at]]] = one | {"verdicts": verdicts}
    return {"dates": whole.days, "series": series}


def _ladders(rows: list[Json], number: dict[str, int]) -> Json:
    """Each curve's tenors, and by node the amounts on each curve."""
    tenors, amounts = defaultdict[str, dict[str, None]](dict), defaultdict[int, dict[str, list[float]]](dict)
    for row in rows:
        tenors[row["curve"]][row["tenor"]] = None
        amounts[number[row["node"]]].setdefault(row["curve"], []).append(float(f"{row['dv01']:.6g}"))
    return {"tenors": {curve: list(own) for curve, own in tenors.items()}, "amounts": amounts}
