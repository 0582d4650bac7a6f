"""How a type lies in a dataset. `varcore_storage.layouts` declares it for each type that is stored."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from varcore_storage.store.datasets import Dataset
from varcore_storage.store.store import Store

T = TypeVar("T")


class Layout(NamedTuple):
    write: Callable[[Store, Any], str]
    read: Callable[[Store, Dataset], Any]


_LAYOUTS: dict[type, Layout] = {}


def register(kind: type[T], write: Callable[[Store, T], str], read: Callable[[Store, Dataset], T]) -> None:
    _LAYOUTS[kind] = Layout(write, read)


def layout_of(kind: type) -> Layout:
    for known in kind.__mro__:
        if known in _LAYOUTS:
            return _LAYOUTS[known]
    raise TypeError(f"{kind.__name__} has no layout. Declare one in varcore_storage.layouts.")
