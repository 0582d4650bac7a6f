"""What the methods found, as datasets: by batch of nodes, and then for the whole run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from varcore.errors import Notice
from varcore_storage.store.store import Store
from varcore_storage.store.zarr_format import Variable

if TYPE_CHECKING:
    from varcore.methods.measures import Measures

_ALWAYS = ["var", "avar", "error"]


def write_measures(store: Store, method: str, found: Mapping[str, "Measures"]) -> dict[str, Any]:
    """One method's findings for a batch of nodes. Returns the dataset, and the warnings."""
    rows = [{"var": one.var, "avar": one.avar, "error": one.error, **one.extra} for one in found.values()]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    variables: dict[str, Variable] = {}
    if rows:
        blank = np.full(np.shape(rows[0]["var"]), np.nan)
        values = [[np.broadcast_to(row.get(name, blank), blank.shape) for row in rows] for name in columns]
        variables["values"] = (("column", "node", "level"), np.array(values, float))
    grids = {node: one.grid for node, one in found.items() if one.grid}
    if grids:
        variables["grids"] = (("gridded", "part", "point"), np.array([[grid.u, grid.phi] for grid in grids.values()]))
    variable = next((grid.variable for grid in grids.values()), None)
    return {
        "measures": store.write(variables, nodes=list(found), columns=columns, gridded=list(grids), variable=variable),
        "notices": [Notice(method, f"{node}, {method}: {text}") for node, one in found.items() for text in one.doubts],
    }


def publish_measures(store: Store, nodes: str, levels: list[float], batches: list[Any]) -> dict[str, str]:
    """The results and the characteristic functions. `batches` pairs each method with its datasets."""
    names = store.read(nodes).text("node")
    place = {node: index for index, node in enumerate(names)}
    shape = len(names), len(batches), len(levels)
    values, columns, published = {name: np.full(shape, np.nan) for name in _ALWAYS}, {}, {}
    for at, (method, digests) in enumerate(batches):
        datasets, columns[method], seen = [store.read(digest) for digest in digests], list(_ALWAYS), []
        for dataset in datasets:
            rows = [place[node] for node in dataset.attributes["nodes"]]
            for name, block in zip(dataset.attributes["columns"], dataset["values"] if rows else [], strict=True):
                values.setdefault(name, np.full(shape, np.nan))[rows, at] = block
                columns[method] += [name] * (name not in columns[method])
            seen += rows
        if sorted(seen) != list(range(len(names))):
            raise RuntimeError(f"{method} has results for {len(seen)} of {len(names)} nodes.")
        if gridded := [dataset for dataset in datasets if "grids" in dataset]:
            grids = np.full((len(names), *gridded[0].arrays["grids"]["shape"][1:]), np.nan, complex)
            for dataset in gridded:
                grids[[place[node] for node in dataset.attributes["gridded"]]] = dataset["grids"]
            published[f"characteristic-functions/{method}"] = store.write(
                {
                    "node": (("node",), names),
                    "u": (("node", "point"), grids[:, 0]),
                    "phi": (("node", "point"), grids[:, 1]),
                },
                method=method,
                variable=gridded[0].attributes["variable"],
                definition="phi = E exp(i u variable), where L is the loss",
            )
    variables: dict[str, Variable] = {name: (("node", "method", "level"), array) for name, array in values.items()}
    variables["node"], variables["level"] = (("node",), names), (("level",), np.array(levels))
    variables["method"] = (("method",), [method for method, _ in batches])
    return {"results": store.write(variables, columns=columns)} | published
