"""What the methods found, as datasets: by batch of nodes, and then for the whole run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from varcore.doubts import Doubt
from varcore.errors import Notice
from varcore.market.diagnostics import STATISTICS
from varcore.simulation.comparison import compare
from varcore_storage.store.store import Store
from varcore_storage.store.zarr_format import Variable

if TYPE_CHECKING:
    from varcore.methods.measures import Measures

_ALWAYS = ["var", "avar", "error"]


def write_measures(store: Store, method: str, found: Mapping[str, "Measures"]) -> dict[str, Any]:
    """One method's findings for a batch of nodes. Returns the dataset, the warnings, and which are doubts."""
    rows = [{"var": one.var, "avar": one.avar, "error": one.error, **one.extra} for one in found.values()]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    variables: dict[str, Variable] = {}
    if rows:
        values = np.full((len(columns), len(rows), *np.shape(rows[0]["var"])), np.nan)
        for node, row in enumerate(rows):
            for name, value in row.items():
                values[columns.index(name), node] = value
        variables["values"] = (("column", "node", "level"), values)
    grids = {node: one.grid for node, one in found.items() if one.grid}
    if grids:
        variables["grids"] = (("gridded", "part", "point"), np.array([[grid.u, grid.phi] for grid in grids.values()]))
    variable = next((grid.variable for grid in grids.values()), None)
    return {
        "measures": store.write(variables, nodes=list(found), columns=columns, gridded=list(grids), variable=variable),
        "notices": [Notice(method, f"{node}, {method}: {text}") for node, one in found.items() for text in one.doubts],
        "doubts": [
            Doubt("method", f"{node}, {method}: {text}", [node], 1.0).as_json()
            for node, one in found.items()
            for text in one.objections
        ],
    }


def publish_measures(
    store: Store, nodes: str, levels: list[float], batches: list[Any], twins: list[Any]
) -> dict[str, Any]:
    """The results and the characteristic functions. `batches` pairs each method with its datasets.

    `twins` pairs a full revaluation with the delta-gamma method of the same law.
    """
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
    methods, notices = [method for method, _ in batches], []
    for full, quadratic in twins:
        at = methods.index(full)
        gap, doubted = compare(values["var"][:, methods.index(quadratic)], values["var"][:, at], values["error"][:, at])
        values.setdefault("delta_gamma_gap", np.full(shape, np.nan))[:, at] = gap
        columns[full].append("delta_gamma_gap")
        for node in np.flatnonzero(doubted.any(axis=1)).tolist():
            worst = int((np.abs(gap[node]) * doubted[node]).argmax())
            exact = values["var"][node, at, worst]
            text = f"at {levels[worst]:g}, {quadratic} gives a VaR of {exact + gap[node, worst]:,.7g}"
            text += f" and full revaluation {exact:,.7g}"
            notices.append(Notice("delta-gamma", f"{names[node]}: delta-gamma is not to be trusted here: {text}."))
    variables: dict[str, Variable] = {name: (("node", "method", "level"), array) for name, array in values.items()}
    variables["node"], variables["level"] = (("node",), names), (("level",), np.array(levels))
    variables["method"] = (("method",), methods)
    return {"published": {"results": store.write(variables, columns=columns)} | published, "notices": notices}


def publish_factors(store: Store, chunks: list[str], history: list[str], nodes: str) -> str:
    """The statistics of every series in the prices."""
    names = [name for digest in history for name in store.read(digest).text("factor")]
    table = np.hstack([store.read(digest)["statistics"] for digest in chunks])
    variables: dict[str, Variable] = {name: (("factor",), row) for name, row in zip(STATISTICS, table, strict=True)}
    held = np.isin(np.arange(len(names)), store.read(nodes)["held"])
    return store.write({"factor": (("factor",), names), "held": (("factor",), held), **variables})
