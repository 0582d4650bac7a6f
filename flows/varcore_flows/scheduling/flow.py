"""The Prefect flow: one task a stage, each with plain Dask futures inside."""

import logging
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from prefect import State, flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from varcore_flows.execution.options import Options, store_location
from varcore_flows.execution.resuming import Stopped, TaskFailed
from varcore_flows.run import Job, Run, is_large, open_engine
from varcore_flows.scheduling.cancelling import heeding_cancellation
from varcore_flows.scheduling.temporary import tether_server
from varcore_storage.ingest.ingested import Inputs
from varcore_storage.results import results_dataset, summary_markdown
from varcore_storage.runfile import read_run_file
from varcore_storage.store.objects import StoreError
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store

logging.getLogger("prefect._internal.concurrency").setLevel(logging.CRITICAL)
logging.getLogger("EventsWorker").setLevel(logging.CRITICAL)

T = TypeVar("T")
tether_server()


def _worth_retrying(task: object, task_run: object, state: State[object]) -> bool:
    """Bad input stays bad. Anything else may be a passing fault, and what was stored is not done twice."""
    return isinstance(state.data, TaskFailed | StoreError | OSError)


def as_task(stage: str, work: Callable[[], T]) -> T:
    def do_stage() -> T:
        return work()

    return task(
        name=stage,
        task_run_name=stage,
        retries=2,
        retry_delay_seconds=[1, 3],
        retry_condition_fn=_worth_retrying,
        cache_policy=NO_CACHE,
        persist_result=False,
    )(do_stage)()


@flow(name="varcore", persist_result=False)
def risk_run(
    run_file: str | Path,
    store: str | Path | None = None,
    as_of: str | date | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    rerun: str | None = None,
) -> Any:
    """VaR and AVaR of every node of the book tree.

    The arguments are those of `varcore run`. Returns an `xarray.Dataset` of `var`, `avar` and `error` over
    (`node`, `method`, `level`), with the attributes `run_id`, `as_of`, `doubts` and `warnings`. Bad
    input raises `varcore.InputError`.
    """
    settings, options = read_run_file(Path(run_file), as_of), Options(scheduler, workers, rerun=rerun)
    opened = Store.open(store_location(store, Path(run_file)), create=True)
    with open_engine(opened, options, is_large(settings)) as engine:
        try:
            return results_dataset(engine.store, complete_as_tasks(Run(engine, settings)))
        except Stopped as stopped:
            return Cancelled(message=str(stopped))


def complete_as_tasks(job: Job[Inputs]) -> RunRecord:
    """Do the stages inside the current flow, and publish the summary there."""
    with heeding_cancellation(job.engine.stopping):
        record = job.complete(as_task)
    try:
        create_markdown_artifact(summary_markdown(job.store, record), "varcore-summary", f"varcore {record.run_id}")
    except Exception as error:  # the store decides whether a run succeeded
        logging.getLogger("varcore").warning("The summary did not reach Prefect: %s", error)
    return record


def complete_in_flow(job: Job[Inputs]) -> None:
    """Finish a job that the command line has opened."""

    @flow(name="varcore", flow_run_name=job.ingest().run_id, persist_result=False)
    def opened_run() -> State[object] | None:
        try:
            complete_as_tasks(job)
        except Stopped as stopped:
            return Cancelled(message=str(stopped))
        return None

    try:
        opened_run()
    except Exception:
        if job.engine.stopping.is_set() and not job.completed:
            raise Stopped("The run was cancelled in Prefect.") from None
        raise
