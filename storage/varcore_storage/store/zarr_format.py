"""Arrays to and from the objects of a zarr 3 group, uncompressed and with CRC-32C checksums.

zarr-python spends milliseconds on each array, and a run stores thousands, so the few features that the store
needs are encoded here. Users and the tests read the result with zarr and xarray.
"""

from collections.abc import Mapping
from typing import Any

import google_crc32c
import numpy as np

from varcore_storage.store.objects import canonical

# Dimension names and values, as xarray takes them. An array named like its one dimension is a coordinate.
Variable = tuple[tuple[str, ...], Any]

GROUP = "zarr.json"
_FILL = {"f": "NaN", "c": ["NaN", "NaN"], "i": 0, "u": 0, "b": False, "O": ""}


def as_array(values: Any) -> np.ndarray:
    """A list is text; anything else is already an array."""
    return np.array(values, dtype=object) if isinstance(values, list) else np.asarray(values)


def array_metadata(dimensions: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype, rows: int = 0) -> Any:
    """An array's metadata. It has one chunk, or one for each `rows` along its first dimension."""
    text = dtype.kind == "O"
    codec = (
        {"name": "vlen-utf8", "configuration": {}} if text else {"name": "bytes", "configuration": {"endian": "little"}}
    )
    chunk = [max(size, 1) for size in ((rows or shape[0]), *shape[1:])]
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


def metadata_objects(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> dict[str, bytes]:
    inline = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes, "consolidated_metadata": inline}
    return {GROUP: canonical(group)} | {f"{name}/{GROUP}": canonical(array) for name, array in arrays.items()}


def chunk_name(name: str, dimensions: int, index: int = 0) -> str:
    return f"{name}/c.{index}{'.0' * (dimensions - 1)}"


def encode_chunk(array: np.ndarray) -> bytes:
    if array.dtype.kind == "O":
        from numcodecs import VLenUTF8

        data = bytes(VLenUTF8().encode(array))
    else:
        data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    return data + google_crc32c.value(data).to_bytes(4, "little")


def decode_chunk(data: memoryview, metadata: Mapping[str, Any]) -> np.ndarray:
    """A read-only array. The caller has checked the bytes."""
    shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    if metadata["data_type"] == "string":
        from numcodecs import VLenUTF8

        return VLenUTF8().decode(data[:-4]).reshape(shape)
    array = np.frombuffer(data[:-4], np.dtype(metadata["data_type"]).newbyteorder("<")).reshape(shape)
    array.flags.writeable = False
    return array


def encode(
    variables: Mapping[str, Variable], attributes: Mapping[str, Any], rows: Mapping[str, int]
) -> dict[str, bytes]:
    """All objects of a group, by their names inside it. `rows` cuts some arrays along their first dimension."""
    described, chunks = {}, {}
    for name, (dimensions, values) in variables.items():
        array = as_array(values)
        size = rows.get(name, len(array))
        described[name] = array_metadata(dimensions, array.shape, array.dtype, size)
        for index in range(-(-len(array) // size) if array.size else 0):
            chunk = array[index * size : (index + 1) * size]
            if len(chunk) < size:
                chunk = np.concatenate([chunk, np.zeros((size - len(chunk), *array.shape[1:]), array.dtype)])
            chunks[chunk_name(name, array.ndim, index)] = encode_chunk(chunk)
    return metadata_objects(described, attributes) | chunks
