"""One unit of work: a plain function of values, named by all that decides its output."""

import hashlib
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from pathlib import Path
from types import GenericAlias, MethodType
from typing import Generic, NamedTuple, ParamSpec, Self, TypeVar, cast, get_type_hints

from varcore_storage import Json
from varcore_storage.store.store import Store
from varcore_storage.store.stored import Derived, Stored, to_json

P = ParamSpec("P")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)


@cache
def code_version() -> str:
    """A hash of varcore's source. Any change to it makes stored work stale, so no one has to remember to say so."""
    digest = hashlib.sha256()
    for package in ("varcore", "varcore_storage", "varcore_flows"):
        folder = Path(str(files(package)))
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.relative_to(folder).as_posix().encode() + path.read_bytes().replace(b"\r", b""))
    return digest.hexdigest()[:16]


class Task(Generic[R_co]):
    """Its arguments are settings and stored values. Its output is small, and may have stored values inside."""

    output: R_co  # once an engine has run it

    def __init__(self, label: str, work: Derived[object], stores: bool) -> None:
        self.label, self._work, self._stores = label, work, stores

    def key(self, stage: str) -> str:
        return f"{stage}/{hashlib.sha256(f'{self._work.digest} {code_version()}'.encode()).hexdigest()[:32]}"

    def call(self) -> object:
        return Stored.of(self._work.load()) if self._stores else self._work.load()

    def finish(self, output: object) -> R_co:
        self.output = cast(R_co, output)
        return self.output

    @property
    def returns(self) -> type[object]:
        """The type of its output, by which a receipt is read."""
        kind = _returned_by(self._work.function)
        return cast(type[object], GenericAlias(Stored, kind)) if self._stores else kind


def task(label: str, function: Callable[P, R], /, *arguments: P.args, **keywords: P.kwargs) -> Task[R]:
    return Task(label, Derived(function, *arguments, **keywords), stores=False)


def storing(label: str, function: Callable[P, R], /, *arguments: P.args, **keywords: P.kwargs) -> Task[Stored[R]]:
    """A task whose whole result is stored."""
    return Task(label, Derived(function, *arguments, **keywords), stores=True)


@cache
def _returned_by(function: Callable[..., object]) -> type[object]:
    hint = get_type_hints(function)["return"]
    return cast(type[object], cast(MethodType, function).__self__ if hint is Self else hint)


class Workplace(NamedTuple):
    store: str
    code: str  # the client's version
    prepare: Callable[[], None]
    threads: int  # that write what a task returns


def perform(place: Workplace, key: str, work: Task[object], force: bool) -> tuple[Json, bool]:
    """The task's receipt, and whether it had to be computed."""
    if place.code != code_version():
        raise RuntimeError("A worker has joined with another varcore. Install the same one everywhere.")
    store = Store(place.store)
    if not force and (receipt := store.receipt(key)):
        return receipt, False
    place.prepare()
    return store.commit(key, to_json(work.call(), store, place.threads)), True
