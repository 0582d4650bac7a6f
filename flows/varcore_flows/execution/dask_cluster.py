"""Starts or joins a Dask cluster, and notices when it is no longer there."""

import logging
import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from functools import partial
from types import ModuleType
from typing import ParamSpec, TypeVar

import dask
from distributed import Client, LocalCluster
from distributed.versions import VersionMismatchWarning

from varcore_flows.execution import forking
from varcore_flows.execution.options import Options
from varcore_flows.execution.worker import call_pickled, describe_worker, import_in_background

P = ParamSpec("P")
R = TypeVar("R")


class ClusterError(Exception):
    """The cluster cannot do the run."""


def patience() -> float:
    """Seconds to wait for a scheduler, or for a worker when there is none."""
    return float(os.environ.get("VARCORE_WAIT_SECONDS", "60"))


@contextmanager
def _main_hidden() -> Iterator[None]:
    """New processes import the main module, which would run a user's unguarded script again in each worker."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


class DaskCluster(Executor):
    def __init__(self, options: Options, store: str, processes: bool, module: str) -> None:
        self._store, self._checked = store, set[str]()
        # Faults reach the user as one message; Dask would add pages of its own.
        for name in ("distributed", "distributed.client", "tornado.application"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", category=VersionMismatchWarning)
        with ExitStack() as exits:
            if options.scheduler:
                self._client = exits.enter_context(self._join(options.scheduler))
            else:
                cluster = exits.enter_context(self._start(options.cores, processes))
                self._client = exits.enter_context(Client(cluster, set_as_default=False))
                if processes:
                    self._client.run(forking.adopt_environment, dict(os.environ))
            self._staffed = time.monotonic()
            while not self.check():
                time.sleep(0.2)
            if processes or options.scheduler:
                self._client.run(import_in_background, module, on_error="ignore")
            self._executor: Executor = self._client.get_executor(pure=False)
            self.close = exits.pop_all().close

    def submit(self, function: Callable[P, R], /, *arguments: P.args, **keywords: P.kwargs) -> Future[R]:
        """As bytes, which the scheduler has no need to open or search."""
        return self._executor.submit(call_pickled, pickle.dumps(partial(function, *arguments, **keywords)))

    @staticmethod
    def _join(address: str) -> Client:
        try:
            return Client(address, timeout=patience(), set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ClusterError(f"Cannot reach the Dask scheduler at {address}: {error}") from None

    @staticmethod
    def _start(cores: int, processes: bool) -> LocalCluster:
        settings = {
            "distributed.worker.profile.enabled": False,
            "distributed.admin.system-monitor.gil.enabled": False,
            "distributed.scheduler.http.routes": ["distributed.http.health"],
            "distributed.worker.http.routes": ["distributed.http.health"],
            **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in forking.ENVIRONMENT.items()},
            "distributed.worker.multiprocessing-method": forking.METHOD,
        }
        with dask.config.set(settings), _main_hidden():
            return LocalCluster(
                n_workers=cores if processes else 1,
                threads_per_worker=1 if processes else cores,
                processes=processes,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )

    def check(self) -> bool:
        """Whether there are workers. Raises if the scheduler is gone, a worker is unfit, or none came in time."""
        try:
            workers = set(self._client.nthreads()) if self._client.status == "running" else None
        except (OSError, AttributeError):  # the client drops its connection object as it notices
            workers = None
        if workers is None:
            raise ClusterError("The Dask scheduler is gone.")
        if new := sorted(workers - self._checked):
            self._inspect(new)
        if workers:
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > patience():
            raise ClusterError(
                f"The Dask cluster has had no workers for {patience():g} seconds. Start one with `dask worker`, "
                "or wait longer with VARCORE_WAIT_SECONDS."
            )
        return bool(workers)

    def _inspect(self, workers: list[str]) -> None:
        ours = describe_worker(self._store)
        reports = self._client.run(describe_worker, self._store, workers=workers, on_error="return")
        for address, report in reports.items():
            if isinstance(report, OSError):  # it left again
                continue
            if not isinstance(report, dict):
                raise ClusterError(f"The worker {address} cannot run varcore ({report}). Install the same one there.")
            if report["varcore"] != ours["varcore"]:
                raise ClusterError(
                    f"The worker {address} has varcore {report['varcore']}, and this is {ours['varcore']}. "
                    "Install the same one everywhere."
                )
            if report["store"] != ours["store"]:
                raise ClusterError(
                    f"The worker {address} does not reach the store {self._store} ({report['store']}). "
                    "Use a shared folder or a bucket, with credentials in the worker's environment."
                )
            self._checked.add(address)
