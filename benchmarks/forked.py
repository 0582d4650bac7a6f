"""Commands and a Dask cluster as processes that start at once: each is forked from one that has imported everything."""

import logging
import multiprocessing
import os
import sys
from importlib import import_module
from pathlib import Path
from tempfile import NamedTemporaryFile

from services import HOST, LOOPBACK, free_ports

FORKING = multiprocessing.get_context("forkserver")
FORKING.set_forkserver_preload(
    [
        *(f"varcore_flows.{name}" for name in ("warmed", "cli", "run", "execution.dask_cluster", "questions.history")),
        *(f"distributed.cli.dask_{name}" for name in ("worker", "scheduler")),
    ]
)


class Progress:
    """A file in which every process notes the stage of each task that it is about to commit."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def clear(self) -> None:
        self._path.write_text("")

    def stages(self) -> list[str]:
        return self._path.read_text().split()

    def follow(self) -> None:
        from varcore_storage.store.store import Store

        commit = Store.commit

        def noting(store: Store, key: str, output: object) -> object:
            with self._path.open("a") as file:
                file.write(f"{key.partition('/')[0]}\n")
            return commit(store, key, output)

        Store.commit = noting


def _command(progress: Progress, words: list[str], outputs: list[str]) -> None:
    """Small files are cut into slices, so that workers take part in ingest."""
    from varcore_flows.cli import main
    from varcore_flows.stages.ingest import files
    from varcore_storage.ingest import cutting

    cutting.SMALLEST_SLICE = cutting.LARGEST_SLICE = 6000
    files.SMALL_BYTES = 0
    for stream, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), stream)
    progress.follow()
    sys.exit(main(words))


def _dask(progress: Progress, name: str, words: list[str]) -> None:
    logging.disable()
    progress.follow()
    import_module(f"distributed.cli.dask_{name}").main([*words, *LOOPBACK])


class Command:
    def __init__(self, progress: Progress, *words: object) -> None:
        self._outputs = [NamedTemporaryFile("r") for _ in range(2)]  # noqa: SIM115
        names = [file.name for file in self._outputs]
        self.process = FORKING.Process(target=_command, args=[progress, list(map(str, words)), names])
        self.process.start()

    @property
    def is_alive(self) -> bool:
        return self.process.is_alive()

    def finish(self) -> tuple[int, str, str]:
        """Its exit status, and what it printed."""
        self.process.join(120)
        if self.is_alive:
            self.process.kill()
            return 124, "", "It did not end."
        return self.process.exitcode, *(file.read() for file in self._outputs)


class Cluster:
    def __init__(self, progress: Progress) -> None:
        (port,), self._progress = free_ports(1), progress
        self.address, self._processes = f"tcp://{HOST}:{port}", []
        self._start("scheduler", "--port", str(port))
        for _ in range(2):
            self._add_worker()

    def _start(self, name: str, *words: str) -> None:
        self._processes.append(FORKING.Process(target=_dask, args=[self._progress, name, words]))
        self._processes[-1].start()

    def _add_worker(self) -> None:
        self._start("worker", self.address, "--no-nanny", "--nthreads", "1")

    def replace_worker(self) -> None:
        self._processes.pop(1).kill()
        self._add_worker()

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.join()
