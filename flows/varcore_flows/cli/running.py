"""`varcore run`, `resume` and `backtest`."""

import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING

from varcore.errors import InputError
from varcore_flows.options import Options, store_location
from varcore_storage.runfile import Settings, read_run_file

if TYPE_CHECKING:
    from varcore_flows.engine import Engine
    from varcore_flows.run import Run
    from varcore_storage.store.store import Store


def run(parsed: Namespace) -> int:
    settings = read_run_file(parsed.run_file, parsed.as_of)
    from varcore_flows.run import Run, is_large

    return _carry_out(parsed, _new_store(parsed), is_large(settings), lambda engine: Run(engine, settings))


def backtest(parsed: Namespace) -> int:
    settings = read_run_file(parsed.run_file, parsed.as_of, rolling=True)
    if parsed.start > parsed.end:
        raise InputError(f"--from {parsed.start} is after --to {parsed.end}.")
    from varcore_flows.analyses.backtest import Backtest, is_long

    period = parsed.start, parsed.end
    return _carry_out(
        parsed, _new_store(parsed), is_long(*period), lambda engine: Backtest(engine, settings, period=period)
    )


def resume(parsed: Namespace) -> int:
    from varcore_flows.cli.looking import open_record
    from varcore_flows.run import Run

    store, record = open_record(parsed)
    settings = Settings.from_json(record.settings)
    kind: type[Run] = Run
    if record.kind == "backtest":
        from varcore_flows.analyses.backtest import Backtest

        kind = Backtest
    large = kind is not Run or len(record.ingested["history"]) > 4
    return _carry_out(parsed, store, large, lambda engine: kind(engine, settings, record))


def _new_store(parsed: Namespace) -> "Store":
    from varcore_storage.store.store import Store

    return Store.open(store_location(parsed.store, parsed.run_file), create=True)


def _carry_out(parsed: Namespace, store: "Store", large: bool, make: Callable[["Engine"], "Run"]) -> int:
    from varcore_flows.cli.looking import present
    from varcore_flows.cli.progress import progress
    from varcore_flows.run import open_engine

    options = Options(parsed.scheduler, parsed.workers, parsed.direct, parsed.rerun)
    with progress() as watch, open_engine(store, options, large, watch) as engine:
        opened = make(engine)
        # Inputs are read before the flow begins, so that bad ones need not wait for Prefect.
        with _prefect_starting(large and not options.direct):
            record = opened.ingest()
        try:
            told = bool(opened.complete()) if options.direct else _through_prefect(opened)
        except BaseException as error:
            opened.fail(error)
            if not isinstance(error, InputError):
                command = f"varcore resume {record.run_id} --store {shlex.quote(store.location)}"
                error.add_note(f"What was finished is stored. To go on: {command}")
            raise
    status = present(parsed, store, record)
    if not told:
        # At exit Prefect would spend minutes offering each of its events to the server that is gone.
        sys.stdout.flush()
        os._exit(status)
    return status


def _quieten_prefect() -> None:
    """The command reports failures itself, and should not wait minutes for a server that has died."""
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "1")


@contextmanager
def _prefect_starting(wanted: bool) -> Iterator[None]:
    """Start Prefect's temporary server, if it is to be used, while the block runs."""

    def start() -> None:
        _quieten_prefect()
        from prefect.client.orchestration import get_client

        get_client(sync_client=True)

    with ThreadPoolExecutor(1) as background:
        if wanted:
            background.submit(start)
        yield


class PrefectError(Exception):
    """Prefect could not carry the run."""


def _through_prefect(opened: "Run") -> bool:
    """Returns whether Prefect heard of the end."""
    _quieten_prefect()
    from varcore_flows.flow import complete_in_flow

    try:
        complete_in_flow(opened)
    except Exception as error:
        if opened.completed:  # the store decides whether a run succeeded
            print(f"The results are stored, but Prefect could not be told: {error}", file=sys.stderr)
            return False
        if opened.record and opened.record.status == "failed":
            raise
        raise PrefectError(f"Prefect failed: {error} Check its server, or pass --direct.") from error
    return True
