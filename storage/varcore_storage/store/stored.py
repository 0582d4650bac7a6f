"""Typed names for values that need not be in memory, and JSON in which such values stand as their digests."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, Generic, ParamSpec, TypeVar, cast, get_args, overload

import msgspec
import numpy as np

from varcore_storage.store.layout import layout_of
from varcore_storage.store.objects import canonical, checksum
from varcore_storage.store.store import Store

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Stored(Generic[T_co]):
    """A value that is loaded when it is needed. Equal digests mean equal values."""

    def __init__(self, load: Callable[[], T_co], digest: str | None = None) -> None:
        """One that is not in a store yet has a digest that is like no other."""
        self.load, self.digest = load, digest or secrets.token_hex(16)

    @staticmethod
    def of(value: T) -> "Stored[T]":
        """Held in memory. If a task returns it, the engine writes it to its store."""
        return Stored(partial(_itself, value))


class _Written(Stored[T]):
    pass


def written(store: Store, kind: type[T], digest: str) -> Stored[T]:
    return _Written(partial(_read, store, kind, digest), digest)


class Derived(Stored[T]):
    """What a function makes of its arguments, of which those marked `later` are loaded first."""

    def __init__(self, function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> None:
        self.function, self._given = function, (arguments, keywords)

    @cached_property
    def digest(self) -> str:  # type: ignore[override]
        return checksum(canonical([self.function.__module__, self.function.__qualname__, to_json(self._given)]))

    def load(self) -> T:
        arguments, keywords = _loaded(self._given)
        return self.function(*arguments, **keywords)


class _Later:
    def __init__(self, stored: Stored[object]) -> None:
        self.stored = stored


@overload
def later(stored: Stored[T]) -> T: ...
@overload
def later(stored: Stored[T] | None) -> T | None: ...
def later(stored: Stored[T] | None) -> T | None:
    """An argument of a task, or of a derived value, that its function gets as the value itself."""
    return cast(T, _Later(stored)) if stored else None


def all_later(stored: Iterable[Stored[T]]) -> list[T]:
    return [later(one) for one in stored]


class _InTurn(Generic[T]):
    def __init__(self, stored: list[Stored[T]]) -> None:
        self._stored = stored

    def __iter__(self) -> Iterator[T]:
        return (one.load() for one in self._stored)


def in_turn(stored: Iterable[Stored[T]]) -> Iterable[T]:
    """The same for values that need not be in memory together. Each pass over them loads them again."""
    return later(Derived(_InTurn, list(stored)))


def named(value: T, stamp: object) -> T:
    """An argument that is no JSON, such as an open file. Its `stamp` holds all that decides what it gives."""
    return later(Stored(partial(_itself, value), checksum(canonical(to_json(stamp)))))


def stored_in(value: object) -> list[Stored[object]]:
    leaves: list[object] = []
    msgspec.to_builtins(value, enc_hook=leaves.append)
    return [leaf for leaf in leaves if isinstance(leaf, Stored)]


def to_json(value: object, store: Store | None = None, threads: int = 1) -> Any:
    """With a `store`, any value that is not in it yet is written."""
    digests: dict[Stored[object], str] = {}
    if store and threads > 1:
        stored = list(dict.fromkeys(stored_in(value)))
        with ThreadPoolExecutor(threads) as pool:
            digests = dict(zip(stored, pool.map(partial(_write, store), stored), strict=True))

    def plain(leaf: object) -> object:
        if isinstance(leaf, Stored):
            if store and leaf not in digests:
                digests[leaf] = _write(store, leaf)
            return digests[leaf] if store else leaf.digest
        return leaf.stored.digest if isinstance(leaf, _Later) else cast(np.generic, leaf).item()

    return msgspec.to_builtins(value, str_keys=True, enc_hook=plain)


def from_json(document: object, kind: type[T], store: Store) -> T:
    def opened(annotation: object, leaf: str) -> object:
        return leaf if annotation is object else written(store, get_args(annotation)[0], leaf)

    return msgspec.convert(document, kind, str_keys=True, dec_hook=opened)


def _itself(value: T) -> T:
    return value


def _read(store: Store, kind: type[T], digest: str) -> T:
    if issubclass(kind, msgspec.Struct):
        return cast(T, from_json(store.read(digest).attributes["document"], kind, store))
    return layout_of(kind).read(store, store.read(digest))


def _write(store: Store, stored: Stored[object]) -> str:
    if isinstance(stored, _Written):
        return stored.digest
    value = stored.load()
    if isinstance(value, msgspec.Struct):
        return store.write({}, document=to_json(value, store))
    return layout_of(type(value)).write(store, value)


def _loaded(given: Any) -> Any:
    if isinstance(given, _Later):
        return given.stored.load()
    if type(given) is dict:
        return {key: _loaded(item) for key, item in given.items()}
    return type(given)(map(_loaded, given)) if type(given) in (list, tuple) else given
