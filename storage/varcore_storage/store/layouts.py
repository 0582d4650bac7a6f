"""How the mathematical objects lie in datasets. Changing a layout changes the store's format."""

from collections.abc import Sequence
from dataclasses import astuple, fields

import numpy as np

from varcore.instruments.positions import Positions
from varcore.market.drivers import Scatter
from varcore.market.loadings import Loadings
from varcore.portfolio.sensitivities import Sensitivities
from varcore.projection.parts import Part
from varcore.projection.quadratic import Leftover, QuadraticLoss
from varcore.projection.summary import Summary
from varcore_storage.store.datasets import Dataset
from varcore_storage.store.store import Store
from varcore_storage.store.zarr_format import Variable


def write_positions(store: Store, positions: Positions, books: Sequence[str]) -> str:
    """Only the books in use are named, so that a new book leaves other chunks as they were."""
    book, names = _renumbered(positions.book, books)
    columns = {field.name: getattr(positions, field.name) for field in fields(positions)} | {"book": book}
    narrowed = {
        name: values.astype(np.int32) if values.dtype.kind == "i" else values for name, values in columns.items()
    }
    return store.write({name: (("position",), values) for name, values in narrowed.items()}, books=names)


def read_positions(dataset: Dataset) -> tuple[Positions, list[str]]:
    return Positions(*(dataset[field.name] for field in fields(Positions))), dataset.attributes["books"]


def _renumbered(owner: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    used = sorted({names[index] for index in np.flatnonzero(np.bincount(owner)).tolist()})
    number = {name: index for index, name in enumerate(used)}
    return np.array([number.get(name, -1) for name in names], np.int32)[owner], used


def _entry_variables(entries: Sensitivities) -> dict[str, Variable]:
    return {
        "indices": (("index", "entry"), np.array([entries.owner, entries.first, entries.second], np.int32)),
        "greeks": (("greek", "entry"), np.array([entries.delta, entries.gamma, entries.theta])),
    }


def write_sensitivities(store: Store, entries: Sensitivities, owners: Sequence[str]) -> str:
    number, names = _renumbered(entries.owner, owners)
    renumbered = Sensitivities(number, entries.first, entries.second, entries.delta, entries.gamma, entries.theta)
    return store.write(_entry_variables(renumbered), owners=names)


def read_sensitivities(dataset: Dataset) -> tuple[Sensitivities, list[str]]:
    return Sensitivities(*dataset["indices"], *dataset["greeks"]), dataset.attributes["owners"]


def write_part(store: Store, part: Part) -> str:
    variables = _entry_variables(part.entries)
    vectors = [summary.flattened() for summary in part.summaries.values()]
    if vectors:
        variables["summaries"] = (("number",), np.concatenate(vectors))
    sizes = [[node, len(vector)] for node, vector in zip(part.summaries, vectors, strict=True)]
    return store.write(variables, owners=part.nodes, summaries=sizes)


def read_part(dataset: Dataset) -> Part:
    entries, nodes = read_sensitivities(dataset)
    sizes = dict(dataset.attributes["summaries"])
    vectors = np.split(dataset["summaries"], np.cumsum(list(sizes.values()))[:-1]) if sizes else []
    return Part(nodes, entries, dict(zip(sizes, map(Summary.unflattened, vectors), strict=True)))


def write_loadings(store: Store, loadings: Loadings) -> str:
    return store.write({"common": (("factor", "driver"), loadings.common), "private": (("factor",), loadings.private)})


def read_loadings(dataset: Dataset) -> Loadings:
    return Loadings(dataset["common"], dataset["private"])


def write_scatter(store: Store, scatter: Scatter) -> str:
    return store.write(
        {
            "rows": (("series", "day"), scatter.rows),
            "gram": (("one_day", "other_day"), scatter.gram),
            "total": (("day",), scatter.total),
            "moving": (("day",), scatter.moving),
        }
    )


def read_scatter(dataset: Dataset) -> Scatter:
    return Scatter(*(dataset[field.name] for field in fields(Scatter)))


def write_losses(store: Store, losses: dict[str, QuadraticLoss]) -> str:
    scalars = np.array([[loss.constant, *astuple(loss.leftover)] for loss in losses.values()]).reshape(len(losses), 7)
    terms = np.hstack([np.empty((2, 0)), *([loss.linear, loss.curvature] for loss in losses.values())])
    sizes = [[node, len(loss.linear)] for node, loss in losses.items()]
    return store.write({"scalars": (("node", "scalar"), scalars), "terms": (("order", "term"), terms)}, sizes=sizes)


def read_losses(dataset: Dataset) -> dict[str, QuadraticLoss]:
    sizes, terms, start = dataset.attributes["sizes"], dataset["terms"], 0
    losses = {}
    for (node, size), (constant, *leftover) in zip(sizes, dataset["scalars"].tolist(), strict=True):
        linear, curvature = terms[:, start : start + size]
        losses[node], start = QuadraticLoss(constant, linear, curvature, Leftover(*leftover)), start + size
    return losses
