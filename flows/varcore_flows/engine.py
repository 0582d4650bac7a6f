"""Runs a stage's tasks side by side, tries failed ones again, and keeps count."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

from varcore.errors import InputError
from varcore_flows.cluster import Cluster
from varcore_flows.options import STAGES
from varcore_flows.tasks import Task, code_version, perform
from varcore_storage.store.store import Store

TRIES = 3
FAN_IN = 8
_FEW_TASKS = 16

# Told a stage's name, its finished tasks and all its tasks so far.
Watcher = Callable[[str, int, int], None]


class TaskFailed(Exception):
    """A task failed on every try."""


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


class Engine:
    """Tasks read and write the store themselves; only their keys and small JSON outputs come back here."""

    def __init__(
        self, store: Store, cluster: Cluster, forced: Sequence[str] = (), watch: Watcher | None = None
    ) -> None:
        self.store, self.cluster = store, cluster
        self.tallies = {stage: Tally() for stage in STAGES}
        self.datasets: set[str] = set()
        self._forced, self._watch = forced, watch or (lambda stage, finished, planned: None)

    def run(self, stage: str, tasks: Sequence[Task]) -> list[Any]:
        """The tasks' outputs, in order."""
        if not tasks:
            return []
        tally, keys = self.tallies[stage], [task.key(stage) for task in tasks]
        by_key, outputs = dict(zip(keys, tasks, strict=True)), {}
        tally.planned.update(keys)
        self._watch(stage, len(tally.finished), len(tally.planned))
        local, forced = bool(tasks[0].resources), stage in self._forced

        def finish(key: str, receipt: dict[str, Any], computed: bool) -> None:
            outputs[key] = receipt["output"]
            self.datasets.update(receipt["datasets"])
            tally.finished.add(key)
            tally.computed.update([key] * computed)
            self._watch(stage, len(tally.finished), len(tally.planned))

        # Workers on this machine would read the same disk, so it is quicker to look here. Others look themselves.
        look_here = (self.cluster.is_local or local) and not forced
        with _timed(tally):
            for key, receipt in zip(
                by_key, self.cluster.local.map(self.store.receipt, by_key) if look_here else [], strict=False
            ):
                if receipt:
                    finish(key, receipt, False)
        if missing := [key for key in by_key if key not in outputs]:
            # Workers start while the inputs are read, but not for later work that stays here.
            if (not local or stage == STAGES[0]) and not self._is_touch_up(len(missing), len(by_key)):
                self.cluster.wake()
            pool = self.cluster.local if local else self.cluster.pool()

            def submit(key: str) -> Future[Any]:
                force = forced and key not in tally.computed
                return pool.submit(perform, self.store.location, key, by_key[key], force, code_version())

            with _timed(tally):
                for key, result in self._completed(
                    missing, submit, local, lambda key: f"Stage {stage}, {by_key[key].label},"
                ):
                    finish(key, *result)
        return [outputs[key] for key in keys]

    def _is_touch_up(self, missing: int, planned: int) -> bool:
        """Whether so much was found in the store that the rest is done before workers could start."""
        found = any(tally.finished - tally.computed for tally in self.tallies.values())
        return found and missing <= max(2, min(planned // 2, _FEW_TASKS))

    def _completed(
        self, keys: list[str], submit: Callable[[str], Future[Any]], local: bool, describe: Callable[[str], str]
    ) -> Iterator[tuple[str, Any]]:
        """Each task's result as it comes. One that fails is tried again."""
        running, ended = dict[Future[Any], tuple[str, int]](), SimpleQueue[Future[Any]]()

        def start(key: str, tries: int) -> None:
            running[future := submit(key)] = key, tries
            future.add_done_callback(ended.put)

        try:
            for key in keys:
                start(key, 1)
            while running:
                try:
                    key, tries = running.pop(future := ended.get(timeout=1))
                except Empty:
                    if not local:
                        self.cluster.check()
                    continue
                try:
                    yield key, future.result()
                except InputError:
                    raise
                except Exception as error:
                    if not local:
                        self.cluster.check()
                    if tries == TRIES:
                        raise TaskFailed(
                            f"{describe(key)} failed {TRIES} times. {type(error).__name__}: {error}"
                        ) from error
                    start(key, tries + 1)
        finally:
            for future in running:
                future.cancel()

    def one(self, stage: str, task: Task) -> Any:
        return self.run(stage, [task])[0]

    def fold(self, stage: str, groups: list[list[Any]], merge: Callable[[int, list[Any]], Task]) -> list[list[Any]]:
        """Merge within each group, level by level, until none has more than FAN_IN members.

        `merge` gets the group's index and a few of its members, and its task's output replaces them.
        """
        while long := [index for index, group in enumerate(groups) if len(group) > FAN_IN]:
            cuts = [(index, start) for index in long for start in range(0, len(groups[index]), FAN_IN)]
            outputs = self.run(stage, [merge(index, groups[index][start : start + FAN_IN]) for index, start in cuts])
            groups = [[] if index in long else group for index, group in enumerate(groups)]
            for (index, _), output in zip(cuts, outputs, strict=True):
                groups[index].append(output)
        return groups

    def report(self) -> list[dict[str, Any]]:
        return [
            {
                "name": stage,
                "computed": len(tally.computed),
                "reused": len(tally.finished - tally.computed),
                "seconds": round(tally.seconds, 3),
            }
            for stage, tally in self.tallies.items()
        ]


class InlineEngine(Engine):
    """Does each task at once and keeps no receipts: for the stages of a small run inside another task."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def run(self, stage: str, tasks: Sequence[Task]) -> list[Any]:
        return [task.function(self.store, **task.arguments, **task.resources) for task in tasks]
