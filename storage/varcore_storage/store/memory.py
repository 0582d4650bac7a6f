"""A store for work that is not worth keeping, such as one day of a backtest. Nothing is encoded or checked."""

import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np

from varcore_storage.store.datasets import Contents, Dataset
from varcore_storage.store.store import Store
from varcore_storage.store.zarr_format import Variable, as_array


class _HeldDataset(Dataset):
    def __init__(self, variables: Mapping[str, Variable], rows: Mapping[str, int], attributes: dict[str, Any]) -> None:
        self._values, self._rows = {name: as_array(values) for name, (_, values) in variables.items()}, rows
        shapes = {name: {"shape": array.shape} for name, array in self._values.items()}
        self.__dict__["_group"] = {"attributes": attributes, "consolidated_metadata": {"metadata": shapes}}

    def __getitem__(self, name: str) -> np.ndarray:
        return self._values[name]

    def chunk(self, name: str, index: int) -> np.ndarray:
        return self._values[name][index * self._rows[name] : (index + 1) * self._rows[name]]


class MemoryStore(Store):
    """Reads its own datasets, and those of the store that it lies over."""

    def __init__(self, under: Store) -> None:
        self.location, self._under, self._held = under.location, under, dict[str, Dataset]()

    def read(self, digest: str) -> Dataset:
        return self._held.get(digest) or self._under.read(digest)

    def write(
        self, variables: Mapping[str, Variable], rows: Mapping[str, int] | None = None, /, **attributes: Any
    ) -> str:
        self._held[digest := secrets.token_hex(16)] = _HeldDataset(variables, rows or {}, attributes)
        return digest

    def write_objects(self, contents: Contents) -> str:
        """Such datasets are only for users to open, and nobody will."""
        return ""
