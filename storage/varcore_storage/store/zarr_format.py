"""Arrays to and from the objects of a zarr 3 group, uncompressed and with CRC-32C checksums.

zarr-python spends milliseconds on each array, and a run stores thousands, so the few features that the store
needs are encoded here. Users and the tests read the result with zarr and xarray.
"""

from collections.abc import Iterator, Mapping
from itertools import product

import google_crc32c
import numpy as np

from varcore.arrays import Sliceable
from varcore_storage import Json
from varcore_storage.store.objects import canonical

# Dimension names and values, of which a list is text. An array named like its one dimension is a coordinate.
Variable = tuple[tuple[str, ...], np.ndarray | Sliceable | list[str]]
Cuts = Mapping[str, tuple[int, ...]]  # by array: the sizes of its chunks along its first one or two dimensions

GROUP = "zarr.json"
_FILL = {"f": "NaN", "c": ["NaN", "NaN"], "i": 0, "u": 0, "b": False, "O": ""}


def _metadata(dimensions: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype, cut: tuple[int, ...]) -> Json:
    text = dtype.kind == "O"
    codec = (
        {"name": "vlen-utf8", "configuration": {}} if text else {"name": "bytes", "configuration": {"endian": "little"}}
    )
    chunk = [max(size, 1) for size in (*cut, *shape[len(cut) :])]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": _FILL[dtype.kind],
        "codecs": [codec, {"name": "crc32c"}],
        "dimension_names": list(dimensions),
        "attributes": {},
    }


def chunk_name(name: str, dimensions: int, *index: int) -> str:
    return f"{name}/c.{'.'.join(map(str, index))}{'.0' * (dimensions - len(index))}"


def _encode_chunk(array: np.ndarray) -> bytes:
    if array.dtype.kind == "O":
        from numcodecs import VLenUTF8

        array = np.frombuffer(VLenUTF8().encode(array), np.uint8)
    data = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    return b"".join([data.data, google_crc32c.value(data).to_bytes(4, "little")])


def decode_chunk(data: memoryview, metadata: Json) -> np.ndarray:
    """A read-only array. The caller has checked the bytes."""
    shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    if metadata["data_type"] == "string":
        from numcodecs import VLenUTF8

        return VLenUTF8().decode(data[:-4]).reshape(shape)
    array = np.frombuffer(data[:-4], np.dtype(metadata["data_type"]).newbyteorder("<")).reshape(shape)
    array.flags.writeable = False
    return array


def encode(variables: Mapping[str, Variable], attributes: Json, cuts: Cuts) -> Iterator[tuple[str, bytes]]:
    """All objects of a group, by their names inside it."""
    described = {}
    for name, (dimensions, values) in variables.items():
        array = np.array(values, dtype=object) if isinstance(values, list) else values
        cut = cuts.get(name, array.shape[:1])
        described[name] = _metadata(dimensions, array.shape, getattr(array, "dtype", np.dtype(float)), cut)
        counts = [0 if 0 in array.shape else -(-whole // size) for whole, size in zip(array.shape, cut, strict=False)]
        for index in product(*map(range, counts)):
            rows, *columns = (slice(at * size, (at + 1) * size) for at, size in zip(index, cut, strict=True))
            chunk = array[rows, columns[0]] if columns else array[rows]
            if chunk.shape[: len(cut)] != cut:
                whole = np.zeros((*cut, *chunk.shape[len(cut) :]), chunk.dtype)
                whole[tuple(map(slice, chunk.shape))] = chunk
                chunk = whole
            yield chunk_name(name, chunk.ndim, *index), _encode_chunk(chunk)
    inline = {"kind": "inline", "must_understand": False, "metadata": described}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes, "consolidated_metadata": inline}
    yield GROUP, canonical(group)
    yield from ((f"{name}/{GROUP}", canonical(metadata)) for name, metadata in described.items())
