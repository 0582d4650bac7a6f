"""`varcore runs` and `varcore show`."""

import sys
from argparse import Namespace
from pathlib import Path

from varcore_flows.cli import status_of
from varcore_flows.cli.printing import print_backtest, print_json, print_run, print_table
from varcore_flows.options import store_location
from varcore_storage.results import factor_rows, run_document
from varcore_storage.store.runs import RunRecord, list_runs, load_run
from varcore_storage.store.store import Store


def open_record(parsed: Namespace, kind: str | None = None) -> tuple[Store, RunRecord]:
    store = Store.open(store_location(parsed.store))
    return store, load_run(store, parsed.run_id, kind)


def runs(parsed: Namespace) -> None:
    location = store_location(parsed.store)
    records, faults = list_runs(Store.open(location)) if "://" in location or Path(location).exists() else ([], {})
    for fault in faults.values():
        print(fault, file=sys.stderr)
    rows = [
        {
            "run_id": record.run_id,
            "as_of": record.as_of,
            "kind": record.kind,
            "status": record.status,
            "started": record.started,
        }
        | {"methods": record.settings["methods"], "failure": record.failure}
        for record in records
    ]
    if parsed.json:
        print_json({"runs": rows})
    elif not records:
        print(f"There are no runs in {location}. Name the store with --store or VARCORE_STORE.")
    else:
        cells = [
            [
                record.run_id,
                record.kind,
                record.status,
                record.started[:19].replace("T", " "),
                ", ".join(record.settings["methods"]),
            ]
            for record in records
        ]
        print_table(["run", "kind", "status", "started (UTC)", "methods"], cells, left=5)


def show(parsed: Namespace) -> int:
    return present(parsed, *open_record(parsed), fitted=True)


def present(parsed: Namespace, store: Store, record: RunRecord, fitted: bool = False) -> int:
    """Print a run, with what was `fitted` if that is wanted. Returns the exit status."""
    document = run_document(store, record)
    if parsed.json:
        print_json(document | ({"factors": factor_rows(store, record)} if fitted and parsed.factors else {}))
    elif record.kind == "backtest":
        print_backtest(document, record.warnings, parsed.depth)
    else:
        details = (record.fitted, factor_rows(store, record), parsed.factors) if fitted else None
        print_run(document, record.warnings, parsed.depth, details)
    return status_of(parsed, document)
