"""`varcore run` and `varcore resume`."""

import os
import shlex
import sys
from argparse import Namespace
from typing import TYPE_CHECKING

from varcore.errors import InputError
from varcore_flows.options import Options, store_location
from varcore_storage.runfile import Settings, read_run_file

if TYPE_CHECKING:
    from varcore_flows.run import Run
    from varcore_storage.store.runs import RunRecord
    from varcore_storage.store.store import Store


def run(parsed: Namespace) -> None:
    settings = read_run_file(parsed.run_file, parsed.as_of)
    from varcore_storage.store.store import Store

    _carry_out(parsed, Store.open(store_location(parsed.store, parsed.run_file), create=True), settings, None)


def resume(parsed: Namespace) -> None:
    from varcore_flows.cli.looking import open_record

    store, record = open_record(parsed)
    _carry_out(parsed, store, Settings.from_json(record.settings), record)


def _carry_out(parsed: Namespace, store: "Store", settings: Settings, record: "RunRecord | None") -> None:
    from varcore_flows.cli.looking import present
    from varcore_flows.cli.progress import progress
    from varcore_flows.run import open_run

    options = Options(parsed.scheduler, parsed.workers, parsed.direct, parsed.rerun)
    with progress() as watch, open_run(store, settings, options, record, watch) as opened:
        try:
            opened.ingest()  # before Prefect, so that bad input need not wait for it
            if options.direct:
                opened.complete()
            else:
                _through_prefect(opened)
        except BaseException as error:
            if opened.record and not isinstance(error, InputError):
                command = f"varcore resume {opened.record.run_id} --store {shlex.quote(store.location)}"
                error.add_note(f"What was finished is stored. To go on: {command}")
            raise
    assert opened.record
    present(parsed, store, opened.record)


def _through_prefect(opened: "Run") -> None:
    # The command reports failures itself, and should not wait minutes for a server that has died.
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "1")
    from varcore_flows.flow import complete_in_flow

    try:
        complete_in_flow(opened)
    except Exception as error:
        if not opened.completed:
            raise
        print(f"The results are stored, but Prefect could not be told: {error}", file=sys.stderr)
