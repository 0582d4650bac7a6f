"""Arrays to and from the objects of a zarr 3 group, uncompressed and with CRC-32C checksums.

zarr-python spends milliseconds on each array, and a run stores thousands, so the few features that the store
needs are encoded here. Users and the tests read the result with zarr and xarray.
"""

from collections.abc import Iterator, Mapping

import google_crc32c
import numpy as np

from varcore.arrays import Sliceable
from varcore_storage import Json
from varcore_storage.store.objects import canonical

# Dimension names and values, of which a list is text. An array named like its one dimension is a coordinate.
Variable = tuple[tuple[str, ...], np.ndarray | Sliceable | list[str]]

GROUP = "zarr.json"
_FILL = {"f": "NaN", "c": ["NaN", "NaN"], "i": 0, "u": 0, "b": False, "O": ""}


def _metadata(dimensions: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype, rows: int) -> Json:
    text = dtype.kind == "O"
    codec = (
        {"name": "vlen-utf8", "configuration": {}} if text else {"name": "bytes", "configuration": {"endian": "little"}}
    )
    chunk = [max(size, 1) for size in (rows, *shape[1:])]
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


def chunk_name(name: str, dimensions: int, index: int) -> str:
    return f"{name}/c.{index}{'.0' * (dimensions - 1)}"


def _encode_chunk(array: np.ndarray) -> bytes:
    if array.dtype.kind == "O":
        from numcodecs import VLenUTF8

        data = bytes(VLenUTF8().encode(array))
    else:
        data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    return data + google_crc32c.value(data).to_bytes(4, "little")


def decode_chunk(data: memoryview, metadata: Json) -> np.ndarray:
    """A read-only array. The caller has checked the bytes."""
    shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    if metadata["data_type"] == "string":
        from numcodecs import VLenUTF8

        return VLenUTF8().decode(data[:-4]).reshape(shape)
    array = np.frombuffer(data[:-4], np.dtype(metadata["data_type"]).newbyteorder("<")).reshape(shape)
    array.flags.writeable = False
    return array


def encode(variables: Mapping[str, Variable], attributes: Json, rows: Mapping[str, int]) -> Iterator[tuple[str, bytes]]:
    """All objects of a group, by their names inside it. `rows` cuts some arrays along their first dimension."""
    described = {}
    for name, (dimensions, values) in variables.items():
        array = np.array(values, dtype=object) if isinstance(values, list) else values
        size = rows.get(name, array.shape[0])
        described[name] = _metadata(dimensions, array.shape, getattr(array, "dtype", np.dtype(float)), size)
        for index in range(0 if 0 in array.shape else -(-array.shape[0] // size)):
            chunk = array[index * size : (index + 1) * size]
            if len(chunk) < size:
                chunk = np.concatenate([chunk, np.zeros((size - len(chunk), *chunk.shape[1:]), chunk.dtype)])
            yield chunk_name(name, chunk.ndim, index), _encode_chunk(chunk)
    inline = {"kind": "inline", "must_understand": False, "metadata": described}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes, "consolidated_metadata": inline}
    yield GROUP, canonical(group)
    yield from ((f"{name}/{GROUP}", canonical(metadata)) for name, metadata in described.items())
