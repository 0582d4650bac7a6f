"""Starts or joins a Dask cluster, and notices when it is no longer there."""

import logging
import operator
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
from distributed import Client, LocalCluster, Security
from distributed.versions import VersionMismatchWarning
from toolz import compose

from varcore_flows.execution import forking
from varcore_flows.execution.options import Options
from varcore_flows.execution.worker import LIBRARIES, describe_worker, import_in_background

P = ParamSpec("P")
R = TypeVar("R")
_CALL_PICKLED = compose(operator.call, pickle.loads)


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
        self._store, self._checked, self._idle_since = store, set[str](), time.monotonic()
        self._module = module if processes or options.scheduler else None
        self.libraries: dict[str, set[str]] = {}  # the versions that workers have of each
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
            # It does not wait for a worker: an adaptive cluster starts one only for a task.
            self.check()
            self._executor: Executor = self._client.get_executor(pure=False)
            self.close = exits.pop_all().close

    def submit(self, function: Callable[P, R], /, *arguments: P.args, **keywords: P.kwargs) -> Future[R]:
        """As bytes, and with nothing of varcore around them, so that the scheduler need not have it."""
        self._idle_since = time.monotonic()
        return self._executor.submit(_CALL_PICKLED, pickle.dumps(partial(function, *arguments, **keywords)))

    @staticmethod
    def _join(address: str) -> Client:
        try:
            if "://" not in address and any(
                dask.config.get(f"distributed.comm.{key}") for key in ("require-encryption", "tls.ca-file")
            ):
                address = f"tls://{address}"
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
        is_secured = Security().require_encryption
        with dask.config.set(settings), _main_hidden():
            return LocalCluster(
                n_workers=cores if processes else 1,
                threads_per_worker=1 if processes else cores,
                processes=processes,
                host="127.0.0.1",
                protocol="tls://" if is_secured else "tcp://",
                security=Security() if is_secured else None,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )

    def check(self) -> bool:
        """Whether any worker is known. Raises if the scheduler is gone, a worker is unfit, or none works for long."""
        try:
            running = self._client.status == "running"
            workers = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"] if running else None
            if workers and (new := sorted(workers.keys() - self._checked)):
                self._inspect(new)
        except (OSError, AttributeError):  # the client drops its connection object as it notices
            workers = None
        if workers is None:
            raise ClusterError("The Dask scheduler is gone.")
        if any(one["status"] != "paused" or one["metrics"]["task_counts"].get("executing") for one in workers.values()):
            self._idle_since = time.monotonic()
        elif time.monotonic() - self._idle_since > patience():
            remedy = (
                "Restart them with a higher --memory-limit or a lower chunk_size"
                if workers
                else "Start one with `dask worker`"
            )
            state = "only workers that are paused for want of memory" if workers else "no workers"
            raise ClusterError(
                f"The Dask cluster has had {state} for {patience():g} seconds. "
                f"{remedy}, or wait longer with VARCORE_WAIT_SECONDS."
            )
        return bool(self._checked)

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
            if report["numpy"].split(".")[:2] != ours["numpy"].split(".")[:2]:
                raise ClusterError(
                    f"The worker {address} has NumPy {report['numpy']}, and this is {ours['numpy']}, whose random "
                    "numbers may differ. Install the same one everywhere."
                )
            for library in LIBRARIES:
                self.libraries.setdefault(library, set()).add(report[library])
            self._checked.add(address)
        if self._module:
            self._client.run(import_in_background, self._module, workers=workers, on_error="ignore")
