"""Losses by node and path: as tasks leave them, and as the dataset that users open."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from varcore.arrays import FloatArray
from varcore_storage.store import zarr_format
from varcore_storage.store.store import Store

_PATHS_A_CHUNK = 4096

# For each span of paths: `losses`, the datasets that add up to them, and `weights`, a dataset or None.
Spans = list[dict[str, Any]]


def nodes_a_chunk(nodes: int) -> int:
    return min(-(-nodes // 32), 16)


def write_losses(store: Store, losses: FloatArray, errors: FloatArray) -> str:
    """Cut by nodes, so that a node's quantiles can be taken without reading the others."""
    variables = {"loss": (("node", "path"), losses), "error": (("node",), errors)}
    return store.write(variables, {"loss": nodes_a_chunk(len(losses))})


def read_losses(store: Store, spans: Spans, paths: int, chunk: int) -> tuple[FloatArray, FloatArray | None, FloatArray]:
    """One chunk of nodes' losses on all paths, the paths' weights, and all nodes' pricing errors."""
    pieces = [sum(store.read(digest).chunk("loss", chunk) for digest in span["losses"]) for span in spans]
    weights = [store.read(span["weights"])["weight"] for span in spans if span["weights"]]
    errors = np.sum([store.read(digest)["error"] for digest in spans[0]["losses"]], axis=0)
    return np.hstack(pieces)[:, :paths], np.concatenate(weights)[:paths] if weights else None, errors


def publish_paths(store: Store, nodes: str, spans: Spans, paths: int, dates: list[str]) -> str:
    """`loss` over (`path`, `node`). It is written a span at a time, and never held whole."""
    names, rows = zarr_format.as_array(store.read(nodes).text("node")), paths if dates else min(paths, _PATHS_A_CHUNK)
    whole = {"node": ("node", names)}
    if dates:
        whole["date"] = "path", zarr_format.as_array(dates)
    if spans[0]["weights"]:
        whole["weight"] = "path", np.concatenate([store.read(span["weights"])["weight"] for span in spans])[:paths]
    described = {
        name: zarr_format.array_metadata((along,), array.shape, array.dtype) for name, (along, array) in whole.items()
    }
    described["loss"] = zarr_format.array_metadata(("path", "node"), (paths, len(names)), np.dtype(float), rows)

    def objects() -> Iterator[tuple[str, bytes]]:
        yield from zarr_format.metadata_objects(described, {}).items()
        yield from (
            (zarr_format.chunk_name(name, 1), zarr_format.encode_chunk(array)) for name, (_, array) in whole.items()
        )
        index = 0
        for span in spans:
            losses = np.zeros(store.read(span["losses"][0]).arrays["loss"]["shape"])
            for digest in span["losses"]:
                losses += store.read(digest)["loss"]
            for start in range(0, min(losses.shape[1], paths - index * rows), rows):
                yield (
                    zarr_format.chunk_name("loss", 2, index),
                    zarr_format.encode_chunk(losses[:, start : start + rows].T),
                )
                index += 1

    return store.write_objects(objects)
