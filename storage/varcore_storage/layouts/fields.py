"""The usual layout: a dataclass, with some fields as arrays and the others as attributes."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from varcore.arrays import Sliceable
from varcore_storage.store.datasets import Dataset, StoredArray
from varcore_storage.store.layout import register
from varcore_storage.store.store import Store
from varcore_storage.store.stored import from_json, to_json
from varcore_storage.store.zarr_format import Cuts, Variable

T = TypeVar("T")


class _OnDemand:
    """A field that is read when it is first used. (`cached_property` would make all threads take turns.)"""

    def __init__(self, name: str, read: Callable[[str, Any], object]) -> None:
        self._name, self._read = name, read

    def __get__(self, value: object, owner: type) -> object:
        return self if value is None else vars(value).setdefault(self._name, self._read(self._name, value))


def lay_out(
    kind: type[T],
    cut: Callable[[T], Cuts] = lambda value: {},
    older: Callable[[T], object] | None = None,
    /,
    **arrays: str,
) -> None:
    """Each of the `arrays` has its dimensions, after "NAME:" if it is stored under another name than the field's.

    A field of None is left out, and one that is a dict is an array for each key. `cut` gives the shape of the chunks of
    some arrays, and `older` what stands for a field that an older format lacks and that has no default.
    """
    hints = get_type_hints(kind)
    stored_as = {field: spec.rpartition(":")[0] or field for field, spec in arrays.items()}

    def write(store: Store, value: T) -> str:
        variables: dict[str, Variable] = {}
        for field, spec in arrays.items():
            held, dimensions = getattr(value, field), tuple(spec.rpartition(":")[2].split())
            own = held if isinstance(held, dict) else {stored_as[field]: held}
            variables |= {name: (dimensions, array) for name, array in own.items() if array is not None}
        attributes = {field: to_json(getattr(value, field), store) for field in hints if field not in arrays}
        return store.write(variables, cut(value), **attributes)

    def read_field(field: str, value: Any) -> object:
        (store, dataset), name, hint = value._source, stored_as.get(field), hints[field]
        if not name and field in dataset.attributes:
            return from_json(dataset.attributes[field], hint, store)
        if name and get_origin(hint) is dict:
            return {other: dataset[other] for other in dataset.arrays if other not in stored_as.values()}
        if name and name in dataset:
            text = list[str] in (hint, *get_args(hint))
            return dataset.text(name) if text else StoredArray(dataset, name) if hint is Sliceable else dataset[name]
        factory = next(one.default_factory for one in fields(value) if one.name == field)
        return older(value) if older else factory() if callable(factory) else getattr(kind, field)

    lazy = type(kind.__name__, (kind,), {field: _OnDemand(field, read_field) for field in hints})

    def read(store: Store, dataset: Dataset) -> T:
        value: T = object.__new__(lazy)
        vars(value)["_source"] = store, dataset
        return value

    register(kind, write, read)
