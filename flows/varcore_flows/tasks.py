"""One unit of work, named by all that decides its output."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import varcore
import varcore_storage
from varcore_storage.store.objects import canonical
from varcore_storage.store.store import Store


@cache
def code_version() -> str:
    """A hash of varcore's source. Any change to it makes stored work stale, so no one has to remember to say so."""
    digest = hashlib.sha256()
    for module in (varcore.__file__, varcore_storage.__file__, __file__):
        folder = Path(module).parent
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.relative_to(folder).as_posix().encode() + path.read_bytes().replace(b"\r", b""))
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Task:
    """A call `function(store, **arguments, **resources)` that returns JSON.

    `arguments` are settings and the digests of datasets, and name the task. `resources` are open input files,
    whose hashes must be among the arguments; a task that has any runs in the client's process.
    """

    function: Callable[..., Any]
    label: str
    arguments: dict[str, Any]
    resources: dict[str, Any] = field(default_factory=dict)

    def key(self, stage: str) -> str:
        identity = [self.function.__module__, self.function.__name__, self.arguments, code_version()]
        return f"{stage}/{hashlib.sha256(canonical(identity)).hexdigest()[:32]}"


def perform(location: str, key: str, task: Task, force: bool, code: str) -> tuple[dict[str, Any], bool]:
    """The task's receipt, and whether it had to be computed."""
    if code != code_version():
        raise RuntimeError("A worker has joined with another varcore. Install the same one everywhere.")
    store = Store(location)
    if not force and (receipt := store.receipt(key)):
        return receipt, False
    return store.commit(key, task.function(store, **task.arguments, **task.resources)), True
