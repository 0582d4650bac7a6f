"""How a type lies in a dataset. `varcore_storage.layouts` declares it, unless it is a Struct or only arrays."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple, TypeVar, get_origin

import numpy as np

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
    if not is_dataclass(kind) or any(get_origin(field.type) is not np.ndarray for field in fields(kind)):
        raise TypeError(f"{kind.__name__} has no layout. Declare one in varcore_storage.layouts.")
    return Layout(_write_arrays, lambda store, dataset: kind(**{name: dataset[name] for name in dataset.arrays}))


def _write_arrays(store: Store, value: object) -> str:
    arrays = vars(value).items()
    return store.write({name: (tuple(f"{name}_{axis}" for axis in range(one.ndim)), one) for name, one in arrays})
