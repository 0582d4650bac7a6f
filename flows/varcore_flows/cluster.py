"""Where tasks run: threads of this process, a local Dask cluster, or a cluster that is already there."""

from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from threadpoolctl import threadpool_limits

from varcore_flows.options import Options

if TYPE_CHECKING:
    from varcore_flows.dask_cluster import DaskCluster


class Cluster:
    """Dask starts in the background, while the inputs are read. A small job gets no worker processes."""

    def __init__(self, options: Options, store: str, large: bool) -> None:
        self.local = ThreadPoolExecutor(options.cores, "varcore")
        self._exits = ExitStack()
        self._dask: Future[DaskCluster] | None = None
        processes = large or options.workers is not None
        if options.scheduler or processes or not options.direct:
            starter = self._exits.enter_context(ThreadPoolExecutor(1, "varcore-start"))
            self._dask = starter.submit(self._start, options, store, processes)

    @staticmethod
    def _start(options: Options, store: str, processes: bool) -> "DaskCluster":
        from varcore_flows.dask_cluster import DaskCluster

        return DaskCluster(options, store, processes)

    def __enter__(self) -> Self:
        import numpy  # noqa: F401  (its BLAS must be loaded before it can be limited)

        # The tasks are the parallelism; BLAS threads on top of them only compete.
        self._exits.enter_context(threadpool_limits(1))
        return self

    def __exit__(self, *error: object) -> None:
        self.local.shutdown(cancel_futures=True)
        with self._exits:
            if self._dask and not self._dask.exception():
                self._dask.result().close()

    def pool(self) -> Executor:
        return self._dask.result().executor if self._dask else self.local

    def check(self) -> None:
        """Raise if waiting for tasks is pointless."""
        if self._dask:
            self._dask.result().check()
