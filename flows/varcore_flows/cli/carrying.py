"""Carries out a job for `run`, `resume` and `backtest`: directly, or through Prefect."""

import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from varcore.errors import InputError
from varcore_flows.cli.presenting import present
from varcore_flows.cli.progress import progress
from varcore_flows.execution.options import Options
from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.run import Job, open_engine
from varcore_storage.ingest.ingested import Inputs
from varcore_storage.store.store import Store


def carry_out(parsed: Namespace, store: Store, large: bool, make: Callable[[StoreEngine], Job[Inputs]]) -> int:
    options = Options(parsed.scheduler, parsed.workers, parsed.direct, parsed.rerun)
    with progress() as watch, open_engine(store, options, large, watch) as engine:
        job = make(engine)
        try:
            # Inputs are read before the flow begins, so that bad ones need not wait for Prefect.
            with _prefect_starting(large and not options.direct):
                job.ingest()
            told = bool(job.complete()) if options.direct else _through_prefect(job)
        except BaseException as error:
            job.fail(error)
            if not isinstance(error, InputError) and job.is_recorded:
                command = f"varcore resume {job.record.run_id} --store {shlex.quote(store.location)}"
                error.add_note(f"What was finished is stored. To go on: {command}")
            raise
    status = present(parsed, store, job.record)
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

        from varcore_flows.scheduling.temporary import tether_server

        tether_server()
        get_client(sync_client=True)

    with ThreadPoolExecutor(1) as background:
        if wanted:
            background.submit(start)
        yield


class PrefectError(Exception):
    """Prefect could not carry the run."""


def _through_prefect(job: Job[Inputs]) -> bool:
    """Returns whether Prefect heard of the end."""
    _quieten_prefect()
    from varcore_flows.scheduling.flow import complete_in_flow

    try:
        complete_in_flow(job)
    except Exception as error:
        if job.completed:  # the store decides whether a run succeeded
            print(f"The results are stored, but Prefect could not be told: {error}", file=sys.stderr)
            return False
        if job.record.status == "failed" or job.engine.stopping.is_set():
            raise
        raise PrefectError(f"Prefect failed: {error} Check its server, or pass --direct.") from error
    return True
