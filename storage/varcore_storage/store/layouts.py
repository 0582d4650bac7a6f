"""How the mathematical objects lie in datasets. Changing a layout changes the store's format."""

from collections.abc import Sequence
from dataclasses import astuple, fields

import numpy as np

from varcore.arrays import IntArray
from varcore.instruments.positions import Positions
from varcore.market.drivers import Scatter
from varcore.market.loadings import Loadings
from varcore.market.suspects import Suspects
from varcore.market.twins import Likenesses
from varcore.portfolio.sensitivities import Sensitivities
from varcore.projection.parts import Part
from varcore.projection.quadratic import Leftover, QuadraticLoss
from varcore.projection.summary import Summary
from varcore.projection.tracing import TracedLoss
from varcore_storage.store.datasets import Dataset
from varcore_storage.store.store import Store
from varcore_storage.store.zarr_format import Variable


def write_positions(
    store: Store, positions: Positions, books: Sequence[str], rows: IntArray | slice = slice(None)
) -> str:
    """Only the books in use are named, so that a new book leaves other chunks as they were.

    A column with one value throughout is an attribute.
    """
    positions = positions.take(rows)
    book, names = _renumbered(positions.book, books)
    columns = {field.name: getattr(positions, field.name) for field in fields(positions)} | {"book": book}
    columns = {
        name: values.astype(np.int32) if values.dtype.kind == "i" else values for name, values in columns.items()
    }
    same = {
        name: [values.dtype.name, values[0].item()] for name, values in columns.items() if (values == values[0]).all()
    }
    varying = {name: (("position",), values) for name, values in columns.items() if name not in same}
    return store.write(varying, books=names, count=len(positions), same=same)


def read_positions(dataset: Dataset) -> tuple[Positions, list[str]]:
    facts = dataset.attributes
    same = {name: np.full(facts["count"], value, kind) for name, (kind, value) in facts["same"].items()}
    return Positions(**same, **{name: dataset[name] for name in dataset.arrays}), facts["books"]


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


def write_loadings(store: Store, loadings: Loadings, **more: Variable) -> str:
    return store.write(
        {"common": (("factor", "driver"), loadings.common), "private": (("factor",), loadings.private), **more}
    )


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


def write_suspects(store: Store, suspects: Suspects) -> str:
    along = {"day": "entry", "change": "entry"}
    return store.write(
        {field.name: ((along.get(field.name, "suspect"),), getattr(suspects, field.name)) for field in fields(Suspects)}
    )


def read_suspects(dataset: Dataset) -> Suspects:
    return Suspects(*(dataset[field.name] for field in fields(Suspects)))


def write_likenesses(store: Store, series: Likenesses) -> str:
    return store.write(
        {
            "factor": (("series",), series.factor),
            "scores": (("series", "day"), series.scores),
            "seniority": (("series",), series.seniority),
        }
    )


def read_likenesses(datasets: Sequence[Dataset]) -> Likenesses:
    return Likenesses(*(np.concatenate([one[field.name] for one in datasets]) for field in fields(Likenesses)))


def write_losses(store: Store, losses: dict[str, QuadraticLoss]) -> str:
    scalars = np.array([[loss.constant, *astuple(loss.leftover)] for loss in losses.values()]).reshape(len(losses), 7)
    terms = np.hstack([np.empty((2, 0)), *([loss.linear, loss.curvature] for loss in losses.values())])
    sizes = [[node, len(loss.linear)] for node, loss in losses.items()]
    variables = {"scalars": (("node", "scalar"), scalars), "terms": (("order", "term"), terms)}
    if histories := [loss.history for loss in losses.values() if isinstance(loss, TracedLoss)]:
        variables["history"] = (("term", "day"), np.vstack(histories))
    return store.write(variables, sizes=sizes)


def read_losses(dataset: Dataset) -> dict[str, QuadraticLoss]:
    sizes, terms, history = dataset.attributes["sizes"], dataset["terms"], dataset.get("history")
    losses, own = {}, slice(0, 0)
    for (node, size), (constant, *leftover) in zip(sizes, dataset["scalars"].tolist(), strict=True):
        own = slice(own.stop, own.stop + size)
        parts = constant, terms[0, own], terms[1, own], Leftover(*leftover)
        losses[node] = QuadraticLoss(*parts) if history is None else TracedLoss(*parts, history=history[own])
    return losses
