"""A finished run, as the JSON document and the xarray dataset that users get."""

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from varcore.doubts import Doubt
from varcore.errors import InputError
from varcore.market.diagnostics import STATISTICS
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store

if TYPE_CHECKING:
    import xarray


def require_done(record: RunRecord) -> None:
    if record.status != "done":
        how = f"failed: {record.failure}" if record.failure else "is unfinished."
        raise InputError(f"Run {record.run_id} has no results. It {how}\n`varcore resume {record.run_id}` finishes it.")


def result_rows(store: Store, digest: str) -> list[dict[str, Any]]:
    """One row for each node, method and level. What a method cannot give is None."""
    dataset = store.read(digest)
    columns: dict[str, list[str]] = dataset.attributes["columns"]
    values = {name: dataset[name].tolist() for name in {name for names in columns.values() for name in names}}
    methods, levels = dataset.text("method"), dataset["level"].tolist()
    return [
        {"node": node, "method": method, "level": level}
        | {name: value if math.isfinite(value := values[name][n][m][at]) else None for name in columns[method]}
        for n, node in enumerate(dataset.text("node"))
        for m, method in enumerate(methods)
        for at, level in enumerate(levels)
    ]


def doubt_rows(doubts: Iterable[Doubt], accept: list[str]) -> list[dict[str, Any]]:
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


def recorded_doubts(record: RunRecord) -> list[dict[str, Any]]:
    return doubt_rows(map(Doubt.from_json, record.doubts), record.settings.get("accept", []))


def run_document(store: Store, record: RunRecord) -> dict[str, Any]:
    require_done(record)
    if record.kind == "backtest":
        tested = store.read(record.published["backtest"])
        days = tested.text("date")
        own = {
            "from": days[0],
            "to": days[-1],
            "refit_days": record.settings["refit_days"],
            "results": tested.attributes["results"],
        }
    else:
        own = {
            "results": result_rows(store, record.published["results"]),
            "parameters": record.parameters,
            "fitted": record.fitted,
        }
    return {
        "run_id": record.run_id,
        "as_of": record.as_of,
        "horizon_days": record.settings["horizon_days"],
        "currency": record.settings["currency"] or record.ingested.get("currency"),
        **own,
        "stages": record.stages,
        "datasets": {name: store.read(digest).location for name, digest in record.published.items()},
        "doubts": recorded_doubts(record),
        "warnings": [text for _, text in record.warnings],
        "record": {
            name: getattr(record, name)
            for name in ("kind", "started", "finished", "inputs", "settings", "versions", "seeds")
        },
    }


def summary_markdown(store: Store, record: RunRecord) -> str:
    """The doubts, the top of the tree and the first warnings."""

    def cell(value: Any) -> str:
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
    lines = [f"# Run {record.run_id}", "", *doubted, *(f"| {' | '.join(line)} |" for line in table), ""]
    return "\n".join(
        [
            *lines,
            f"{len(record.warnings)} warnings",
            "",
            *(f"- {cell(text[:500])}" for text in document["warnings"][:20]),
        ]
    )


def results_dataset(store: Store, record: RunRecord) -> "xarray.Dataset":
    import xarray

    stored = store.read(record.published["results"])
    variables = {name: (array["dimension_names"], stored[name].copy()) for name, array in stored.arrays.items()}
    attributes = {
        "run_id": record.run_id,
        "as_of": record.as_of or "",
        "doubts": [row["text"] for row in recorded_doubts(record) if not row["accepted"]],
        "warnings": [text for _, text in record.warnings],
    }
    return xarray.Dataset(variables, attrs=attributes)


def factor_rows(store: Store, record: RunRecord) -> list[dict[str, Any]]:
    """The statistics of each held series, least normal first."""
    if "factors" not in record.published:
        return []
    dataset = store.read(record.published["factors"])
    held = dataset["held"]
    columns = {name: dataset[name][held].tolist() for name in ("factor", *STATISTICS)}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    rows = [{name: None if value != value else value for name, value in row.items()} for row in rows]
    return sorted(rows, key=lambda row: -(row["jarque_bera"] or 0))
