"""Immutable zarr groups, named by their content.

`data/DIGEST.zarr` counts only once its commit marker `data/DIGEST.json` exists. The marker lists every object
with its checksum, and DIGEST is the checksum of the marker, so one name vouches for every byte. Two writers of
one dataset write the same bytes and cannot harm each other.
"""

import json
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from varcore_storage import Json
from varcore_storage.store import zarr_format
from varcore_storage.store.objects import Damaged, Objects, canonical, checksum

# Gives a dataset's objects by name. It is called twice, so that they need not all be in memory.
Contents = Callable[[], Iterable[tuple[str, bytes]]]


def write_dataset(objects: Objects, contents: Contents) -> str:
    """Store a dataset unless it is there and whole, and return its digest."""
    marker = canonical({"objects": {name: checksum(data) for name, data in contents()}})
    digest = checksum(marker)
    if not Dataset(objects, digest).is_whole():
        for name, data in contents():
            objects.put(f"data/{digest}.zarr/{name}", data)
        objects.put(f"data/{digest}.json", marker)
    return digest


class Dataset:
    """A stored dataset. Each array is read, and checked, when it is asked for."""

    def __init__(self, objects: Objects, digest: str) -> None:
        self._objects, self.digest = objects, digest

    @property
    def location(self) -> str:
        """What `xarray.open_zarr` opens."""
        return f"{self._objects.location}/data/{self.digest}.zarr"

    @property
    def attributes(self) -> Json:
        return self._group["attributes"]

    @property
    def arrays(self) -> Json:
        """Each array's zarr metadata."""
        return self._group["consolidated_metadata"]["metadata"]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def __getitem__(self, name: str) -> np.ndarray:
        return StoredArray(self, name)[:]

    def get(self, name: str) -> np.ndarray | None:
        return self[name] if name in self.arrays else None

    def text(self, name: str) -> list[str]:
        return self[name].tolist()

    def faults(self) -> list[str]:
        """What is wrong with the marker, or else with each object."""
        try:
            listed = {f"data/{self.digest}.zarr/{name}": expected for name, expected in self._checksums.items()}
        except Damaged as damage:
            return [str(damage)]
        found = {name: self._objects.checksum_of(name) for name in listed}
        return [self._fault(name, found[name] is None) for name, expected in listed.items() if found[name] != expected]

    def verify(self) -> None:
        """Raise `Damaged` unless every object is as it was written."""
        if faults := self.faults():
            raise Damaged(faults[0])

    def is_whole(self) -> bool:
        return not self.faults()

    @cached_property
    def _checksums(self) -> dict[str, str]:
        return json.loads(bytes(self._checked(f"data/{self.digest}.json", self.digest)))["objects"]

    @cached_property
    def _group(self) -> Json:
        return json.loads(bytes(self.object(zarr_format.GROUP)))

    def object(self, name: str) -> memoryview:
        return self._checked(f"data/{self.digest}.zarr/{name}", self._checksums[name])

    def _checked(self, name: str, expected: str) -> memoryview:
        data = self._objects.get(name)
        if data is None or checksum(data) != expected:
            raise Damaged(self._fault(name, data is None))
        return data

    def _fault(self, name: str, missing: bool) -> str:
        fault = "is missing" if missing else "does not match its checksum"
        return f"{name} in the store {self._objects.location} {fault}."


class StoredArray:
    """One array of a dataset. A slice reads only the chunks that it needs."""

    def __init__(self, dataset: Dataset, name: str) -> None:
        self._dataset, self._name, self._metadata = dataset, name, dataset.arrays[name]
        self.shape: tuple[int, ...] = tuple(self._metadata["shape"])

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self.shape[0])
        kind, size = self._metadata["data_type"], self._metadata["chunk_grid"]["configuration"]["chunk_shape"][0]
        if 0 in self.shape:
            return np.empty(self.shape, object if kind == "string" else kind)
        indices = range(start // size, -(-stop // size))
        names = [zarr_format.chunk_name(self._name, len(self.shape), index) for index in indices]
        chunks = [zarr_format.decode_chunk(self._dataset.object(name), self._metadata) for name in names]
        return (chunks[0] if len(chunks) == 1 else np.concatenate(chunks))[start % size :][: stop - start]
