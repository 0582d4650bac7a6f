"""`compute` and `open_run`."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from varcore.errors import InputError, RepairWarning
from varcore_flows.execution.options import Options, store_location
from varcore_flows.notebook.result import RiskRun
from varcore_flows.preparing import load_everything
from varcore_flows.run import Run, is_large, open_engine
from varcore_storage import Json
from varcore_storage.inputs.fetching import keep_frame
from varcore_storage.inputs.frames import as_parquet
from varcore_storage.runfile import overlaid, settings_of
from varcore_storage.settings import BENCHMARK, CURVE, INPUTS
from varcore_storage.store.runs import load_run
from varcore_storage.store.store import Store
from varcore_storage.urls import FRAME

load_everything()  # so that the first run is as quick as the next

# Further names for inputs: the role of each, and how it is read.
_SHORTHANDS = {"weights": ("positions", {"size": "weight"}), "returns": ("prices", {"values": "returns"})}


def compute(
    *,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    **keys: Any,
) -> RiskRun:
    """VaR and AVaR of every node of the book tree, as by `varcore run --direct`.

    Args:
        keys: those of the run file, with a dictionary for a table, and the inputs among them. An input is a pandas or
            Polars frame, an Arrow table or a path. `weights` are positions, and `returns` stand for prices.
        store: where to keep the run. Without one it lasts as long as the result.
        scheduler, workers: a Dask cluster to join, or the processes of a local one.

    Raises:
        InputError: for bad input. A doubt is issued as a `RepairWarning`.
    """
    document, frames = _document(keys)
    settings = settings_of(document, None, "compute")
    large, options = is_large(settings), Options(scheduler, workers, direct=True)
    shared = bool(scheduler or workers or large)
    opened = Store.open(os.fspath(store), create=True) if store else Store.temporary(shared)
    with open_engine(opened, options, large) as engine:
        placed = {role: keep_frame(opened, role, parquet) for role, parquet in frames.items()}
        engine.datasets.update(opened.written)
        run = RiskRun(opened, Run(engine, replace(settings, inputs=settings.inputs | placed)).complete(), options)
    for doubt in run.record.doubts[:10]:
        if not doubt.is_accepted(settings.accept):
            warnings.warn(doubt.text, RepairWarning, stacklevel=2)
    return run


def open_run(
    run_id: str = "latest",
    store: str | os.PathLike[str] | None = None,
    *,
    name: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> RiskRun:
    """A finished run, or the latest of a `name`. The store is by default `VARCORE_STORE`, else `.varcore` here."""
    opened = Store.open(store_location(os.fspath(store or "")))
    return RiskRun(opened, load_run(opened, run_id, "run", name), Options(scheduler, workers, direct=True))


def _document(keys: Json) -> tuple[Json, dict[str, bytes]]:
    """The run file's keys, and apart from them the inputs that are no files."""
    keys = {key: value for key, value in keys.items() if value is not None}
    given, document, frames = dict(keys.pop("inputs", {})), dict[str, Any](), {}
    if isinstance(curves := keys.get("curves"), Mapping):
        keys["curves"] = {
            name: dict(own) if isinstance(own, Mapping) else {"file": own} for name, own in curves.items()
        }
        for name, table in keys["curves"].items():
            if isinstance(file := table.get("file", ""), os.PathLike):
                table["file"] = os.fspath(file)
            elif not isinstance(file, str):
                frames[f"{CURVE}{name}"], table["file"] = as_parquet("prices", file), f"{FRAME}/{name}"
    if isinstance(table := keys.get(BENCHMARK), Mapping) and "positions" in table:
        keys[BENCHMARK] = table = dict(table)
        if isinstance(held := table["positions"], str | os.PathLike):
            table["positions"] = os.fspath(held)
        else:
            frames[BENCHMARK], table["positions"] = as_parquet("positions", held), f"{FRAME}/{BENCHMARK}"
    for key, value in keys.items():
        is_table = key == "covariance" and isinstance(value, Mapping)
        (given if key in (*INPUTS, *_SHORTHANDS) and not is_table else document)[key] = value
    document = overlaid(_plain(document), {"inputs": {}})
    for name, value in given.items():
        role, reading = _SHORTHANDS.get(name, (name, {}))
        if role != name and role in given:
            raise InputError(f"compute: {name} stand for {role}. Give only one of them.")
        document = overlaid({"read": {role: reading}}, document) if reading else document
        if isinstance(value, str | os.PathLike) or role not in INPUTS:
            document["inputs"][role] = str(value)
        else:
            frames[role] = as_parquet(name if name == "weights" else role, value)
            document["inputs"][role] = f"{FRAME}/{role}"
    return document, frames


def _plain(value: Any) -> Any:
    """As TOML would have it."""
    if isinstance(value, Mapping) or hasattr(value, "to_dict"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[D]"))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist") and not isinstance(value, date):
        return value.tolist()
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value
