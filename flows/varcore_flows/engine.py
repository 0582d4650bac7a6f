"""Runs a stage's tasks side by side, tries failed ones again, and keeps count."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

from varcore.errors import InputError
from varcore_flows.cluster import Cluster
from varcore_flows.options import STAGES
from varcore_flows.tasks import Task, code_version, perform
from varcore_storage.store.store import Store

TRIES = 3
FAN_IN = 8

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
        pool = self.cluster.local if tasks[0].resources else self.cluster.pool()
        started = time.perf_counter()

        def submit(key: str) -> Future[Any]:
            force = stage in self._forced and key not in tally.computed
            return pool.submit(perform, self.store.location, key, by_key[key], force, code_version())

        running = {submit(key): (key, 1) for key in by_key}
        try:
            while running:
                done, _ = wait(running, timeout=1, return_when=FIRST_COMPLETED)
                if not done and not tasks[0].resources:
                    self.cluster.check()
                for future in done:
                    key, tries = running.pop(future)
                    try:
                        receipt, computed = future.result()
                    except InputError:
                        raise
                    except Exception as error:
                        if not tasks[0].resources:
                            self.cluster.check()
                        if tries == TRIES:
                            cause = f"{type(error).__name__}: {error}"
                            raise TaskFailed(
                                f"Stage {stage}, {by_key[key].label}, failed {TRIES} times. {cause}"
                            ) from error
                        running[submit(key)] = key, tries + 1
                        continue
                    outputs[key] = receipt["output"]
                    self.datasets.update(receipt["datasets"])
                    tally.finished.add(key)
                    tally.computed.update([key] * computed)
                    self._watch(stage, len(tally.finished), len(tally.planned))
        finally:
            tally.seconds += time.perf_counter() - started
            for future in running:
                future.cancel()
        return [outputs[key] for key in keys]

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
