"""A workbook's rows, a sheet a topic. The results come first, where programs look for them."""

import json

from varcore.portfolio.books import lineage
from varcore_flows.questions.briefing import Briefing
from varcore_flows.questions.stored import StoredRun
from varcore_storage import Json
from varcore_storage.limits import breaches, limit_text
from varcore_storage.results import factor_rows, headline_text
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store

Sheets = dict[str, list[Json]]
_MOST_DAYS = 200_000  # rows of history, beyond which only the top of the tree has any


def of_job(store: Store, record: RunRecord, document: Json, topics: Sheets | None = None) -> Sheets:
    sheets = {
        "results": document["results"],
        **(topics or {}),
        "doubts": [row | {name: ", ".join(row[name]) for name in ("nodes", "series")} for row in document["doubts"]],
        "factors": factor_rows(store, record),
        "warnings": [{"warning": text} for text in document["warnings"]],
        "record": [{"what": what, "value": text} for what, text in parameter_facts(record) + record_facts(record)],
    }
    return {title: rows for title, rows in sheets.items() if rows}


def of_run(run: StoredRun, document: Json, told: Briefing) -> Sheets:
    summary = [
        ("headline", headline_text(document)),
        *(("breach", limit_text(row)) for row in breaches(document["limits"])),
    ]
    summary += [("doubt", doubt["text"]) for doubt in document["doubts"] if not doubt["accepted"]]
    summary += [*told.why.items(), *(notice for own in (told.change, told.history) if own for notice in own.notices)]
    few = told.history and sum(len(memo.var) for memo in told.history.memos) > _MOST_DAYS
    basis = {name: told.contributions.get(name) for name in ("method", "level")}
    topics = {
        "summary": [{"what": what, "says": text} for what, text in summary],
        "limits": document["limits"],
        "change": told.change.rows() if told.change else [],
        "movers": [{"by": way[:-1], **row} for way, rows in told.movers.items() for row in rows],
        "history": told.history.rows(top_nodes(run.nodes) if few else None) if told.history else [],
        "history tests": told.history.tested(top_nodes(run.nodes) if few else None).results if told.history else [],
        "contributors": [
            {"by": way, **basis, **row} for way, rows in told.contributions.get("rows", {}).items() for row in rows
        ],
        "exposures": document["exposures"],
        "key rates": told.key_rates,
        "stress": document["stress"],
    }
    return of_job(run.store, run.record, document, topics)


def top_nodes(nodes: list[str], most: int = 50) -> list[str]:
    """The shallowest, so that each comes with its parents."""
    return sorted(nodes, key=lambda node: len(lineage(node)))[:most]


def _listed(values: Json) -> str:
    return ", ".join(
        f"{name} {value:.5g}" if isinstance(value, float) else f"{name} {json.dumps(value)[:200]}"
        for name, value in values.items()
    )


def parameter_facts(record: RunRecord) -> list[list[str]]:
    estimated = {
        name: record.settings[name]
        for name in ("estimator", "window", "window_end", "decay")
        if record.settings.get(name)
    }
    rows = [["covariance", _listed(estimated) if record.asked.model_source == "prices" else "given"]]
    for name in record.parameters | record.fitted:
        if values := record.fitted.get(name, {}) | record.parameters.get(name, {}):
            rows.append([f"{name} (fitted)" if name in record.fitted else name, _listed(values)])
    return rows


def record_facts(record: RunRecord) -> list[list[str]]:
    files = [[role, f"{file.location} (SHA-256 {file.sha256})"] for role, file in record.inputs.items()]
    versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
    return [["run", f"{record.run_id}, started {record.started[:19]} UTC"], *files, ["versions", versions]]
