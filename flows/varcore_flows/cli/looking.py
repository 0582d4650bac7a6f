"""`varcore runs` and `varcore show`."""

import sys
from argparse import Namespace
from pathlib import Path

from varcore_flows.cli.printing import print_backtest, print_fitted, print_json, print_run, print_table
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


def show(parsed: Namespace) -> None:
    store, record = open_record(parsed)
    if parsed.json and parsed.factors:
        print_json(run_document(store, record) | {"factors": factor_rows(store, record)})
        return
    present(parsed, store, record)
    if not parsed.json:
        print_fitted(record.fitted, factor_rows(store, record), parsed.factors)


def present(parsed: Namespace, store: Store, record: RunRecord) -> None:
    document = run_document(store, record)
    if parsed.json:
        print_json(document)
    elif record.kind == "backtest":
        print_backtest(document, record.warnings, parsed.depth)
    else:
        print_run(document, record.warnings, parsed.depth)
