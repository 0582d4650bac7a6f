"""The engine with a store: it reuses what is there, does the rest side by side, tries again, and keeps count."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import TypeVar

from varcore.errors import InputError
from varcore_flows.execution.cluster import Cluster
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, Workplace, code_version, perform
from varcore_storage import Json
from varcore_storage.store.names import STAGES
from varcore_storage.store.store import Store
from varcore_storage.store.stored import Stored, from_json, to_json, written

TRIES = 3
_FEW_TASKS = 16

R = TypeVar("R")
_Pending = Future[tuple[Json, bool]]
# Told a stage's name, its finished tasks and all its tasks so far.
Watcher = Callable[[str, int, int], None]


class TaskFailed(Exception):
    """A task failed on every try."""


class Stopped(Exception):
    """The run was asked to stop."""


@dataclass
class Tally:
    computed: set[str] = field(default_factory=set)
    finished: set[str] = field(default_factory=set)
    planned: set[str] = field(default_factory=set)
    seconds: float = 0.0


@contextmanager
def _timed(tally: Tally) -> Iterator[None]:
    started = time.perf_counter()
    try:
        yield
    finally:
        tally.seconds += time.perf_counter() - started


class StoreEngine(Engine):
    """Values are loaded and written where the task runs; only small outputs come back here."""

    def __init__(
        self,
        store: Store,
        cluster: Cluster,
        prepare: Callable[[], None],
        forced: Sequence[str] = (),
        watch: Watcher | None = None,
    ) -> None:
        """`prepare` is called here, and wherever a task is about to run."""
        prepare()
        self.store, self.cluster, self._prepare = store, cluster, prepare
        self.has_workers, self.shares_files = cluster.has_workers, cluster.is_local
        self.tallies = {stage: Tally() for stage in STAGES}
        self.datasets: set[str] = set()
        self.stopping, self._next_check = threading.Event(), 0.0
        self._forced, self._watch = forced, watch or (lambda stage, finished, planned: None)

    def run(self, stage: str, tasks: Sequence[Task[R]], here: bool = False) -> list[R]:
        if not tasks:
            return []
        self._check(here=True)
        tally, forced, keys = self.tallies[stage], stage in self._forced, [task.key(stage) for task in tasks]
        by_key, outputs = dict(zip(keys, tasks, strict=True)), dict[str, object]()
        tally.planned.update(keys)
        self._watch(stage, len(tally.finished), len(tally.planned))

        def finish(key: str, receipt: Json, computed: bool) -> None:
            outputs[key] = from_json(receipt["output"], by_key[key].returns, self.store)
            self.datasets.update(receipt["datasets"])
            tally.finished.add(key)
            if computed:
                tally.computed.add(key)
            self._watch(stage, len(tally.finished), len(tally.planned))

        # Workers on this machine would read the same disk, so it is quicker to look here. Others look themselves.
        if (self.cluster.is_local or here) and not forced:
            with _timed(tally):
                for key, receipt in zip(by_key, self.cluster.local.map(self.store.receipt, by_key), strict=True):
                    if receipt:
                        finish(key, receipt, False)
        if missing := [key for key in by_key if key not in outputs]:
            # Workers start while the inputs are cut, but not for later work that stays here.
            if (not here or stage == STAGES[0]) and not self._is_touch_up(len(missing), len(by_key)):
                self.cluster.wake()
            pool, threads = (self.cluster.local, self.cluster.cores) if here else (self.cluster.pool(), 1)
            place = Workplace(self.store.location, code_version(), self._prepare, threads)

            def submit(key: str) -> _Pending:
                return pool.submit(perform, place, key, by_key[key], forced and key not in tally.computed)

            labels = {key: f"Stage {stage}, {by_key[key].label}," for key in missing}
            with _timed(tally):
                for key, (receipt, computed) in self._completed(labels, submit, here):
                    finish(key, receipt, computed)
        return [task.finish(outputs[key]) for key, task in zip(keys, tasks, strict=True)]

    def _check(self, here: bool) -> None:
        """The cluster is looked at every second, and before anything is taken from its first worker."""
        if self.stopping.is_set():
            raise Stopped("The run was cancelled.")
        if not here and time.monotonic() >= self._next_check and self.cluster.check():
            self._next_check = time.monotonic() + 1

    def _is_touch_up(self, missing: int, planned: int) -> bool:
        """Whether so much was found in the store that the rest is done before workers could start."""
        found = any(tally.finished - tally.computed for tally in self.tallies.values())
        return found and missing <= max(3, min(planned // 2, _FEW_TASKS))

    def _completed(
        self, labels: dict[str, str], submit: Callable[[str], _Pending], here: bool
    ) -> Iterator[tuple[str, tuple[Json, bool]]]:
        """Each task's result as it comes. One that fails is tried again."""
        running, ended = dict[_Pending, tuple[str, int]](), SimpleQueue[_Pending]()

        def start(key: str, tries: int) -> None:
            running[future := submit(key)] = key, tries
            future.add_done_callback(ended.put)

        try:
            for key in labels:
                start(key, 1)
            while running:
                try:
                    key, tries = running.pop(future := ended.get(timeout=1))
                except Empty:
                    self._check(here)
                    continue
                self._check(here)
                try:
                    yield key, future.result()
                except InputError:
                    raise
                except Exception as error:
                    if not here:
                        self.cluster.check()
                    if tries == TRIES:
                        cause = f"{type(error).__name__}: {error}"
                        raise TaskFailed(f"{labels[key]} failed {TRIES} times. {cause}") from error
                    start(key, tries + 1)
        finally:
            for future in running:
                future.cancel()

    def keep(self, value: R) -> Stored[R]:
        digest = to_json(Stored.of(value), self.store)
        self.datasets.add(digest)
        return written(self.store, type(value), digest)

    def kept(self, value: R) -> R:
        """A copy in which every stored value is in the store, so that tasks on it can be reused."""
        return from_json(to_json(value, self.store), type(value), self.store)
