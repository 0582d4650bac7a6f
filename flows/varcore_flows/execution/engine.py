"""What a stage asks of an engine. This one needs no store: it does each task at once, and holds values in memory."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from varcore_flows.execution.tasks import Task, task
from varcore_storage.store.stored import Stored, later, stored_in

FAN_IN = 8

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


class Caller(Protocol):
    """Does one whole stage: at once, or as a Prefect task."""

    def __call__(self, stage: str, work: Callable[[], R], /) -> R: ...


def directly(stage: str, work: Callable[[], R]) -> R:
    return work()


class Engine:
    has_workers = False  # whether tasks may run in other processes
    shares_files = True  # whether those see this one's files

    def run(self, stage: str, tasks: Sequence[Task[R]], here: bool = False) -> list[R]:
        """The tasks' outputs, which each task also keeps. With `here` they stay in this process."""
        return [one.finish(one.call()) for one in tasks]

    def one(self, stage: str, only: Task[R], here: bool = False) -> R:
        return self.run(stage, [only], here)[0]

    def map(
        self,
        stage: str,
        function: Callable[Concatenate[T, P], R],
        chunks: Mapping[int, Stored[T]],
        /,
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> dict[int, R]:
        """A task for each chunk, by its number."""
        tasks = [task(f"chunk {at}", function, later(chunk), *arguments, **keywords) for at, chunk in chunks.items()]
        return dict(zip(chunks, self.run(stage, tasks), strict=True))

    def fold(self, stage: str, groups: list[list[R]], merge: Callable[[int, list[R]], Task[R]]) -> list[list[R]]:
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


class SpillingEngine(Engine):
    """It keeps what its tasks give in files of its own, so that only one task's values are in memory at a time."""

    def __init__(self, folder: Path) -> None:
        self._paths = (folder / str(number) for number in count())

    def run(self, stage: str, tasks: Sequence[Task[R]], here: bool = False) -> list[R]:
        for one in tasks:
            for stored in stored_in(one.finish(one.call())):
                with (path := next(self._paths)).open("wb") as file:
                    pickle.dump(stored.load(), file, pickle.HIGHEST_PROTOCOL)
                stored.load = partial(_unspilled, path)
        return [one.output for one in tasks]


def _unspilled(path: Path) -> object:
    with path.open("rb") as file:
        return pickle.load(file)
