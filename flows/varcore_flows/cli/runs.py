"""`varcore runs`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore_flows.cli.arguments import add_shared, open_store
from varcore_flows.cli.printing import print_json, print_table
from varcore_flows.execution.options import store_location
from varcore_storage import Json

PURPOSE = "list the runs in a store"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "--name", "--store", "--json")


def main(parsed: Namespace) -> None:
    from varcore_storage.store.runs import list_runs, of_series

    location = store_location(parsed.store)
    records, faults = list_runs(open_store(parsed)) if "://" in location or Path(location).exists() else ([], {})
    for fault in faults.values():
        print(fault, file=sys.stderr)
    records = of_series(records, parsed.name)
    rows: list[Json] = [
        {name: getattr(record, name) for name in ("run_id", "as_of", "kind", "status", "started", "series")}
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
                row["run_id"],
                row["series"],
                row["kind"],
                row["status"],
                row["started"][:19].replace("T", " "),
                ", ".join(row["methods"]),
            ]
            for row in rows
        ]
        print_table(["run", "series", "kind", "status", "started (UTC)", "methods"], cells, left=6)
