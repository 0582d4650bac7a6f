"""Gathers what goes into a report, and writes it in the format that its name asks for."""

import json
from collections import defaultdict
from pathlib import Path

from varcore.backtesting.forecasts import Tested
from varcore.errors import InputError
from varcore.portfolio.books import lineage
from varcore.portfolio.exposures import SHOWN
from varcore.results import Key, Results
from varcore.words import decimals_for
from varcore_flows.execution.options import Options
from varcore_flows.preparing import declare_layouts
from varcore_flows.questions import figures
from varcore_flows.questions.explain import explain, explainable
from varcore_flows.questions.key_rates import key_rates
from varcore_flows.questions.ore import ore_breakdown
from varcore_flows.questions.stored import StoredRun, reopened
from varcore_storage import Json
from varcore_storage.reports import tables
from varcore_storage.reports.page import write_page
from varcore_storage.results import factor_rows, published, run_document
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import RunRecord, list_runs
from varcore_storage.store.store import Store

_NODES_DRAWN = 50
_CONTRIBUTORS = 12
_WARNINGS_LISTED = 2000


def write_report(store: Store, record: RunRecord, path: Path, layout: str | None, options: Options) -> None:
    suffix, document = path.suffix.lower(), run_document(store, record)
    if suffix not in (".html", ".xlsx", ".csv", ".parquet") or (layout and suffix != ".csv"):
        raise InputError(f"--out {path}: name a {'.csv' if layout else '.html, .xlsx, .csv or .parquet'} file.")
    if str(path.resolve()) in {str(Path(file.location).resolve()) for file in record.inputs.values()}:
        raise InputError(f"--out {path} is one of the run's inputs. Name another file.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if layout:
            with reopened(store, record, options) as run:
                tables.write_ore(ore_breakdown(run), path)
        elif suffix == ".html":
            title = "Backtest" if record.kind == "backtest" else "Market risk"
            write_page(
                title + (f" as of {record.as_of}" if record.as_of else ""),
                _page(store, record, document, options),
                path,
            )
        elif suffix == ".xlsx":
            tables.write_workbook(_sheets(store, record, document, options), path)
        else:
            (tables.write_csv if suffix == ".csv" else tables.write_parquet)(document["results"], path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Name another file.") from None


def _listed(values: Json) -> str:
    return ", ".join(
        f"{name} {value:.5g}" if isinstance(value, float) else f"{name} {json.dumps(value)[:200]}"
        for name, value in values.items()
    )


def _sheets(store: Store, record: RunRecord, document: Json, options: Options) -> dict[str, list[Json]]:
    ladder = []
    if record.kind == "run" and record.asked.curves:
        with reopened(store, record, options) as run:
            ladder = key_rates(run)
    sheets = {
        "results": document["results"],
        "exposures": document.get("exposures", []),
        "key rates": ladder,
        "doubts": [row | {name: ", ".join(row[name]) for name in ("nodes", "series")} for row in document["doubts"]],
        "factors": factor_rows(store, record),
        "warnings": [{"warning": text} for text in document["warnings"]],
        "record": [{"what": what, "value": text} for what, text in _parameters(record) + _record(record)],
    }
    return {title: rows for title, rows in sheets.items() if rows}


def _parameters(record: RunRecord) -> list[list[str]]:
    estimated = {name: record.settings[name] for name in ("estimator", "window", "decay")}
    rows = [["covariance", _listed(estimated) if record.asked.model_source == "prices" else "given"]]
    for name in record.parameters | record.fitted:
        if values := record.fitted.get(name, {}) | record.parameters.get(name, {}):
            rows.append([f"{name} (fitted)" if name in record.fitted else name, _listed(values)])
    return rows


def _record(record: RunRecord) -> list[list[str]]:
    files = [[role, f"{file.location} (SHA-256 {file.sha256})"] for role, file in record.inputs.items()]
    versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
    return [["run", f"{record.run_id}, started {record.started[:19]} UTC"], *files, ["versions", versions]]


def _page(store: Store, record: RunRecord, document: Json, options: Options) -> Json:
    rows, days = document["results"], document["horizon_days"]
    nodes, methods, levels = (list(dict.fromkeys(row[key] for row in rows)) for key in ("node", "method", "level"))
    drawn = sorted(range(len(nodes)), key=lambda node: len(lineage(nodes[node])))[:_NODES_DRAWN]
    unit = f" in {document['currency']}" if document["currency"] else ""
    number, doubted = {node: index for index, node in enumerate(nodes)}, {row["text"] for row in document["doubts"]}
    warnings = [text for text in document["warnings"] if text not in doubted]
    data: Json = {
        "kind": record.kind,
        "subtitle": f"Run {record.run_id}. Losses{unit} over {days} trading day{'s' * (days > 1)}; a loss is positive.",
        "nodes": nodes,
        "methods": methods,
        "levels": levels,
        "first_method": methods.index("normal") if "normal" in methods else 0,
        "decimals": decimals_for(row.get("var") for row in rows),
        "drawn": f"Charts are drawn for the top {_NODES_DRAWN} nodes of the tree.",
        "doubts": [
            {
                "kind": row["kind"],
                "text": row["text"][:2000],
                "accepted": row["accepted"],
                "nodes": [number[node] for node in row["nodes"] if node in number],
            }
            for row in document["doubts"][:_WARNINGS_LISTED]
        ],
        "doubt_count": len(document["doubts"]),
        "checked": record.format > 1,
        "warnings": [text[:2000] for text in warnings[:_WARNINGS_LISTED]],
        "warning_count": len(warnings),
        "record": _record(record),
    }
    if record.kind == "backtest":
        declare_layouts()
        tested = published(store, record, "backtest", Tested)
        values = {name: [row[name] for row in rows] for name in rows[0] if name not in ("node", "method", "level")}
        data["subtitle"] += f" Forecasts as of {document['from']} to {document['to']}; a p-value under 0.05 rejects."
        return data | {"values": values, "dates": tested.days, "series": figures.backtest_series(tested, drawn)}

    values = {name: [row[name] for row in rows] for name in ("var", "avar", "error", "var_percent")}
    data["exposures"] = {name: [row[name] for row in document["exposures"]] for name in SHOWN}
    previous, before = _previous(store, record)
    if previous:
        values["var_before"] = [before.get((row["node"], row["method"], row["level"])) for row in rows]
        data["subtitle"] += f" Changes are since run {previous}."
    with reopened(store, record, options) as run:
        charts = {
            "densities": figures.densities(run, drawn),
            "quantiles": figures.quantile_plots(run),
            "contributions": _contributors(run),
            "key_rates": _ladders(key_rates(run), number),
        }
    return data | charts | {"values": values, "previous": previous, "parameters": _parameters(record)}


def _previous(store: Store, record: RunRecord) -> tuple[str | None, dict[Key, float | None]]:
    """The last finished run before this one, by date and then by start, whose numbers mean the same."""

    def order(run: RunRecord) -> tuple[str, str]:
        return run.as_of or "", run.started

    earlier = [
        run
        for run in list_runs(store)[0]
        if (run.kind, run.status) == ("run", "done") and order(run) < order(record)
        if all(run.settings[key] == record.settings[key] for key in ("horizon_days", "currency"))
    ]
    for run in sorted(earlier, key=order, reverse=True):
        try:
            return run.run_id, {key: one["var"] for key, one in published(store, run, "results", Results).items()}
        except Damaged:  # the page names the run that it does compare with
            continue
    return None, {}


def _contributors(run: StoredRun) -> Json:
    if not explainable(run):
        return {"why": "None of this run's methods has contributions."}
    try:
        found = explain(run, "total", None, None, ["factor", "position"])
    except (InputError, ArithmeticError) as error:
        return {"why": str(error)}
    rows = {
        way: sorted(rows, key=lambda row: -abs(row["var"]))[:_CONTRIBUTORS]
        for way, rows in found["contributions"].items()
    }
    return {"method": found["method"], "level": found["level"], "rows": rows}


def _ladders(rows: list[Json], number: dict[str, int]) -> Json:
    """Each curve's tenors, and by node the amounts on each curve."""
    tenors, amounts = defaultdict[str, dict[str, None]](dict), defaultdict[int, dict[str, list[float]]](dict)
    for row in rows:
        tenors[row["curve"]][row["tenor"]] = None
        amounts[number[row["node"]]].setdefault(row["curve"], []).append(float(f"{row['dv01']:.6g}"))
    return {"tenors": {curve: list(own) for curve, own in tenors.items()}, "amounts": amounts}
