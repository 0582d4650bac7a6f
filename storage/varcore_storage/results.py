"""A finished run, as the JSON document and the xarray dataset that users get."""

import math
from typing import TYPE_CHECKING, Any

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


def run_document(store: Store, record: RunRecord) -> dict[str, Any]:
    require_done(record)
    return {
        "run_id": record.run_id,
        "as_of": record.as_of,
        "horizon_days": record.settings["horizon_days"],
        "currency": record.settings["currency"],
        "results": result_rows(store, record.published["results"]),
        "parameters": record.parameters,
        "fitted": record.fitted,
        "stages": record.stages,
        "datasets": {name: store.read(digest).location for name, digest in record.published.items()},
        "warnings": [text for _, text in record.warnings],
    }


def results_dataset(store: Store, record: RunRecord) -> "xarray.Dataset":
    import xarray

    stored = store.read(record.published["results"])
    variables = {name: (array["dimension_names"], stored[name].copy()) for name, array in stored.arrays.items()}
    attributes = {
        "run_id": record.run_id,
        "as_of": record.as_of or "",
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
