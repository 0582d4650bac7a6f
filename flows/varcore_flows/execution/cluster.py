"""Where tasks run: threads of this process, a local Dask cluster, or a cluster that is already there."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple, Self

from threadpoolctl import threadpool_limits

from varcore_flows.execution.forking import start_parent
from varcore_flows.execution.options import Options

if TYPE_CHECKING:
    from varcore_flows.execution.dask_cluster import DaskCluster


class Warming(NamedTuple):
    """What is slow to load."""

    client: Callable[[], None]  # called here while workers start
    module: str  # imported by each of them


class Cluster:
    """Tasks run on this process's threads until `wake` is called. A small job never gets worker processes."""

    def __init__(self, options: Options, store: str, large: bool, warming: Warming) -> None:
        self.local = ThreadPoolExecutor(options.cores, "varcore")
        self.is_local, self.cores, self._exits = not options.scheduler, options.cores, ExitStack()
        self._options, self._store, self._processes = options, store, large or options.workers is not None
        self.has_workers, self._warming = bool(options.scheduler) or self._processes, warming
        self._dask: Future[DaskCluster] | None = None
        if options.scheduler:
            self.wake()

    def wake(self) -> None:
        """Start or join Dask in the background, so that the inputs can be read meanwhile."""
        if not self._dask and (self._options.scheduler or self._processes or not self._options.direct):
            starter = self._exits.enter_context(ThreadPoolExecutor(1, "varcore-start"))
            self._dask = starter.submit(self._start)

    def _start(self) -> "DaskCluster":
        if self._processes and self.is_local:
            start_parent(self._warming.module)
            self._warming.client()
        from varcore_flows.execution.dask_cluster import DaskCluster

        return DaskCluster(self._options, self._store, self._processes, self._warming.module)

    def __enter__(self) -> Self:
        import pyarrow  # it loads NumPy's BLAS too, which cannot be limited before

        self._exits.callback(pyarrow.set_cpu_count, pyarrow.cpu_count())
        pyarrow.set_cpu_count(self.cores)
        # The tasks are the parallelism; BLAS threads on top of them only compete.
        import scipy.linalg  # noqa: F401

        self._exits.enter_context(threadpool_limits(1))
        return self

    def __exit__(self, *error: object) -> None:
        self.local.shutdown(cancel_futures=True)
        with self._exits:
            if self._dask and not self._dask.exception():
                self._dask.result().close()

    def pool(self) -> Executor:
        return self._dask.result() if self._dask else self.local

    def check(self) -> bool:
        """Raises if waiting for tasks is pointless. Returns whether any worker has been found fit."""
        return self._dask.result().check() if self._dask else True

    @property
    def versions(self) -> dict[str, str]:
        """Of the workers' libraries."""
        return {f"{name} on workers": ", ".join(sorted(found)) for name, found in self._libraries.items()}

    @property
    def remarks(self) -> list[str]:
        from varcore_flows.execution.worker import version_of

        return [
            f"Workers have {name} {', '.join(sorted(others))}, and this process {version_of(name)}. "
            "The last digits may differ."
            for name, found in self._libraries.items()
            if (others := found - {version_of(name)})
        ]

    @property
    def _libraries(self) -> dict[str, set[str]]:
        is_up = self._dask and self._dask.done() and not self._dask.exception()
        return self._dask.result().libraries if self._dask and is_up and not self.is_local else {}
