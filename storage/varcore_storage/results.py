"""A finished run, as the JSON document and the xarray dataset that users get."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import compress, takewhile
from typing import TYPE_CHECKING, TypeVar

import varcore_storage.layouts.results  # noqa: F401
from varcore.doubts import Doubt
from varcore.errors import InputError
from varcore.market.diagnostics import STATISTICS, Statistics
from varcore.portfolio.books import ROOT
from varcore.portfolio.exposures import Exposures
from varcore.results import Figure, Key, Results, StressTable
from varcore.words import decimals_for
from varcore_storage import Json
from varcore_storage.limits import breaches, by_urgency, limit_rows, limit_text
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import RunRecord, earlier_runs
from varcore_storage.store.store import Store
from varcore_storage.store.stored import to_json, written

if TYPE_CHECKING:
    import xarray

T = TypeVar("T")


def require_done(record: RunRecord) -> None:
    if record.status != "done":
        how = f"failed: {record.failure}" if record.failure else "is unfinished."
        raise InputError(f"Run {record.run_id} has no results. It {how}\n`varcore resume {record.run_id}` finishes it.")


def published(store: Store, record: RunRecord, name: str, kind: type[T]) -> T:
    return written(store, kind, record.published[name]).load()


def result_row(key: Key, figure: Figure, nav: float | None) -> Json:
    node, method, level = key
    shares = {name: 100 * one / nav if nav and (one := figure[name]) is not None else None for name in ("var", "avar")}
    return {"node": node, "method": method, "level": level, **figure} | {
        f"{n}_percent": one for n, one in shares.items()
    }


def exposure_rows(store: Store, record: RunRecord) -> list[Json]:
    """Runs of older formats have none until they are resumed."""
    return list(published(store, record, "exposures", Exposures).rows()) if "exposures" in record.published else []


def navs_in(exposures: list[Json]) -> dict[str, float | None]:
    return {row["node"]: row["nav"] for row in exposures}


def doubt_rows(doubts: Iterable[Doubt], accept: list[str]) -> list[Json]:
    return [
        {
            "kind": one.kind,
            "text": one.text,
            "nodes": one.nodes,
            "series": one.series,
            "accepted": one.is_accepted(accept),
        }
        for one in doubts
    ]


def recorded_doubts(record: RunRecord) -> list[Json]:
    return doubt_rows(record.doubts, record.asked.accept)


def run_document(store: Store, record: RunRecord) -> Json:
    require_done(record)
    settings = record.asked
    if record.kind == "backtest":
        tested = store.read(record.published["backtest"])
        days, rows = tested.text("date"), tested.attributes["results"]
        own = {"from": days[0], "to": days[-1], "refit_days": settings.refit_days, "results": rows}
    else:
        navs, figures = navs_in(exposures := exposure_rows(store, record)), published(store, record, "results", Results)
        rows = [result_row(key, figure, navs.get(key[0])) for key, figure in figures.items()]
        stress = published(store, record, "stress", StressTable).rows() if "stress" in record.published else []
        own = {
            "headline": _headline(store, record, rows),
            "limits": limit_rows(settings, rows, navs),
            "results": rows,
            "exposures": exposures,
            "stress": stress,
            "window": _window(record),
            "parameters": record.parameters,
            "fitted": record.fitted,
        }
    facts = ("kind", "started", "finished", "inputs", "settings", "versions", "seeds")
    return {
        "run_id": record.run_id,
        "name": settings.name,
        "series": record.series,
        "as_of": record.as_of,
        "horizon_days": settings.horizon_days,
        "currency": record.currency,
        **own,
        "stages": to_json(record.stages),
        "datasets": {name: store.read(digest).location for name, digest in record.published.items()},
        "doubts": recorded_doubts(record),
        "warnings": [text for _, text in record.warnings],
        "record": {name: to_json(getattr(record, name)) for name in facts},
    }


def _window(record: RunRecord) -> Json | None:
    """The dates on which its first and its last move end."""
    if not (dates := record.ingested["dates"]):
        return None
    return {"from": dates[0], "to": dates[-1], "moves": len(dates), "stressed": bool(record.ingested.get("recent"))}


def previous_run(store: Store, record: RunRecord) -> tuple[RunRecord, Results] | None:
    """The last before it in its series that can be read."""
    for run in earlier_runs(store, record):
        with suppress(Damaged):
            results = published(store, run, "results", Results)
            return run, Results(results.nodes, results.methods, results.levels, results.values, results.columns)
    return None


def _headline(store: Store, record: RunRecord, rows: list[Json]) -> Json:
    """The total's row of the best method at the highest level, with the VaR of the previous run."""
    key = ROOT, *record.asked.headline
    row, before = next(one for one in rows if (one["node"], one["method"], one["level"]) == key), None
    run, results = previous_run(store, record) or (None, None)
    if results:
        before = dict(takewhile(lambda item: item[0][0] == ROOT, results.items())).get(key, {}).get("var")
    return row | {"var_before": before, "previous": run and run.run_id, "previous_as_of": run and run.as_of}


def headline_text(document: Json) -> str:
    row, days = document["headline"], document["horizon_days"]
    decimals = decimals_for([row["var"], row["avar"]])
    var, avar = ("n/a" if row[name] is None else f"{row[name]:z,.{decimals}f}" for name in ("var", "avar"))
    unit, stressed = f" {document['currency']}" * bool(document["currency"]), (document["window"] or {}).get("stressed")
    basis = f"{row['method']}, {100 * row['level']:.10g}%, {days} day{'s' * (days > 1)}"
    parts = [f"{'Stressed ' * bool(stressed)}VaR {var}{unit}, AVaR {avar} ({basis})"]
    if row["var_percent"] is not None:
        parts.append(f"{row['var_percent']:z.2f}% of NAV")
    if row["var"] is not None and row["var_before"] is not None:
        change = row["var"] - row["var_before"]
        share = f" ({change / abs(row['var_before']):+z.1%})" if row["var_before"] else ""
        since = row["previous_as_of"] if row["previous_as_of"] != document["as_of"] else f"run {row['previous']}"
        parts.append(f"{change:+z,.{decimals}f}{share} since {since}")
    return "; ".join(parts)


def summary_markdown(store: Store, record: RunRecord) -> str:
    """The headline, the breaches, the doubts, the top of the tree and the first warnings."""

    def cell(value: object) -> str:
        text = f"{value:,.2f}" if isinstance(value, float) and abs(value) >= 1 else str(value)
        return re.sub(r"[\\`*_\[\]<>|&!#]", lambda found: f"&#{ord(found[0])};", " ".join(text.split()))

    document = run_document(store, record)
    rows = [row for row in document["results"] if "/" not in row["node"]][:200]
    columns = [
        name for name in ("node", "method", "level", "var", "avar", "days", "exceptions", "zone") if name in rows[0]
    ]
    table = [columns, ["---"] * len(columns), *([cell(row[name]) for name in columns] for row in rows)]
    doubts = [f"- {'(accepted) ' * row['accepted']}{cell(row['text'][:700])}" for row in document["doubts"][:20]]
    doubted = [f"**Doubts: {len(document['doubts'])}**", "", *doubts, ""] if doubts else []
    lead = [cell(headline_text(document)), ""] if "headline" in document else []
    if broken := by_urgency(breaches(document.get("limits", []))):
        lead += [f"**Limits breached: {len(broken)}**", "", *(f"- {cell(limit_text(row))}" for row in broken[:20]), ""]
    lines = [f"# Run {record.run_id}", "", *lead, *doubted, *(f"| {' | '.join(line)} |" for line in table), ""]
    warnings = [f"- {cell(text[:500])}" for text in document["warnings"][:20]]
    return "\n".join([*lines, f"{len(record.warnings)} warnings", "", *warnings])


def results_dataset(store: Store, record: RunRecord) -> "xarray.Dataset":
    import xarray

    stored = store.read(record.published["results"])
    variables = {name: (array["dimension_names"], stored[name].copy()) for name, array in stored.arrays.items()}
    if "exposures" in record.published:
        nav = published(store, record, "exposures", Exposures).values["nav"][:, None, None]
        variables |= {f"{name}_percent": (variables[name][0], 100 * stored[name] / nav) for name in ("var", "avar")}
    attributes = {
        "run_id": record.run_id,
        "as_of": record.as_of or "",
        "doubts": [row["text"] for row in recorded_doubts(record) if not row["accepted"]],
        "warnings": [text for _, text in record.warnings],
        "breaches": list(map(limit_text, breaches(run_document(store, record)["limits"])))
        if record.asked.limit
        else [],
    }
    return xarray.Dataset(variables, attrs=attributes)


def factor_rows(store: Store, record: RunRecord) -> list[Json]:
    """The statistics of each held series, least normal first."""
    if "factors" not in record.published:
        return []
    found = published(store, record, "factors", Statistics)
    columns = {"factor": list(compress(found.names, found.held))}
    columns |= {name: found.values[name][found.held].tolist() for name in STATISTICS}
    rows: list[Json] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    rows = [{name: None if value != value else value for name, value in row.items()} for row in rows]
    return sorted(rows, key=lambda row: -(row["jarque_bera"] or 0))
