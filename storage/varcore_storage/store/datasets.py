"""Immutable zarr groups, named by their content.

`data/DIGEST.zarr` counts only once its commit marker `data/DIGEST.json` exists. The marker lists every object
with its checksum, and DIGEST is the checksum of the marker, so one name vouches for every byte. Two writers of
one dataset write the same bytes and cannot harm each other.
"""

import json
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import product

import numpy as np

from varcore_storage import Json
from varcore_storage.store import zarr_format
from varcore_storage.store.objects import Damaged, Objects, canonical, checksum
from varcore_storage.store.overlapping import overlapped

# Gives a dataset's objects by name. It is called twice, so that they need not all be in memory.
Contents = Callable[[], Iterable[tuple[str, bytes]]]


def write_dataset(objects: Objects, contents: Contents) -> str:
    """Store a dataset unless it is there and whole, and return its digest."""
    marker = canonical({"objects": {name: checksum(data) for name, data in contents()}})
    digest = checksum(marker)
    if not Dataset(objects, digest).is_whole():
        list(overlapped(lambda one: objects.put(f"data/{digest}.zarr/{one[0]}", one[1]), contents(), objects.is_remote))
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
    def is_remote(self) -> bool:
        return self._objects.is_remote

    @property
    def names(self) -> list[str]:
        """Of its objects, and then of its marker."""
        return [*(f"data/{self.digest}.zarr/{name}" for name in self._checksums), f"data/{self.digest}.json"]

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
        found = dict(zip(listed, overlapped(self._objects.checksum_of, listed, self.is_remote), strict=True))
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

    def span(self, array: str, start: int, size: int, expected: str) -> memoryview:
        """Some of an array of bytes that is one chunk, in a single request."""
        name = f"data/{self.digest}.zarr/{zarr_format.chunk_name(array, 1, 0)}"
        return self._as_expected(
            name, self._objects.get_range(name, start, size) if size else memoryview(b""), expected
        )

    def _checked(self, name: str, expected: str) -> memoryview:
        return self._as_expected(name, self._objects.get(name), expected)

    def _as_expected(self, name: str, data: memoryview | None, expected: str) -> memoryview:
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

    def __getitem__(self, index: slice | tuple[slice, slice]) -> np.ndarray:
        kind, sizes = self._metadata["data_type"], self._metadata["chunk_grid"]["configuration"]["chunk_shape"]
        if 0 in self.shape:
            return np.empty(self.shape, object if kind == "string" else kind)
        asked = index if isinstance(index, tuple) else (index, slice(None))
        spans = [range(whole)[some] for whole, some in zip(self.shape, asked, strict=False)]
        rows, *columns = (
            range(span.start // size, -(-span.stop // size)) for span, size in zip(spans, sizes, strict=False)
        )
        found = _joined([_joined([self._chunk(row, *at) for at in product(*columns)], 1) for row in rows], 0)
        starts = [span.start % size for span, size in zip(spans, sizes, strict=False)]
        return found[tuple(slice(start, start + len(span)) for start, span in zip(starts, spans, strict=True))]

    def _chunk(self, *index: int) -> np.ndarray:
        name = zarr_format.chunk_name(self._name, len(self.shape), *index)
        return zarr_format.decode_chunk(self._dataset.object(name), self._metadata)


def _joined(chunks: list[np.ndarray], axis: int) -> np.ndarray:
    return chunks[0] if len(chunks) == 1 else np.concatenate(chunks, axis)
