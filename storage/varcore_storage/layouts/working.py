"""What tasks hand to each other. Only the code that wrote it reads it again.

A dataclass of nothing but arrays needs no line here, unless it derives from one that has a layout.
"""

from dataclasses import astuple

import numpy as np

from varcore.attribution.shares import Sums
from varcore.backtesting.forecasts import Forecasts
from varcore.challenge.tried import Tried
from varcore.market.calendar import Week
from varcore.market.curves import CurveHistory
from varcore.market.marginals import Copula
from varcore.market.series import Filled
from varcore.market.suspects import Suspects
from varcore.projection.parts import Part
from varcore.projection.quadratic import Leftover, NodeLosses, QuadraticLoss
from varcore.projection.tracing import TracedLoss
from varcore.results import Measured
from varcore.simulation.paths import SpanLosses, nodes_a_batch
from varcore_storage.layouts.fields import lay_out
from varcore_storage.layouts.inputs import entry_variables, read_ledger
from varcore_storage.layouts.parts import pack_part, unpack_part
from varcore_storage.store.chunked import ModelIndex
from varcore_storage.store.datasets import Dataset
from varcore_storage.store.layout import register
from varcore_storage.store.store import Store

lay_out(Week, **dict.fromkeys(["quoted", "moved", "rested", "rested_moved"], "day"))
lay_out(CurveHistory, years="tenor", days="day", **dict.fromkeys(["rates", "quoted", "levels", "frozen"], "day tenor"))
lay_out(Filled, moves="factor day", guessed="filled")
_BY_SUSPECT = dict.fromkeys(["factor", "look", "first", "last", "size", "surprise", "counts"], "suspect")
lay_out(Suspects, **_BY_SUSPECT, day="entry", change="entry")
lay_out(Copula, common="factor driver", private="factor", quantiles="factor score")
lay_out(ModelIndex, hubs="hub", deferred="factor")
lay_out(Measured, values="column node level", grids="gridded part point")
lay_out(
    SpanLosses, lambda span: {"loss": (nodes_a_batch(len(span.error)),)}, loss="node path", error="node", rows="node"
)
lay_out(Sums, names="name", amounts="name measure")
lay_out(Forecasts, forecast="measure date node method level", loss="date node")


def _write_part(store: Store, part: Part) -> str:
    return store.write({"bytes": (("byte",), np.frombuffer(pack_part(part), np.uint8))})


def _read_part(store: Store, dataset: Dataset) -> Part:
    return unpack_part(dataset["bytes"].data)


def _write_losses(store: Store, batch: NodeLosses) -> str:
    losses = batch.by_node.values()
    scalars = np.array([[loss.constant, *astuple(loss.leftover)] for loss in losses]).reshape(len(losses), 7)
    terms = np.hstack([np.empty((2, 0)), *([loss.linear, loss.curvature] for loss in losses)])
    variables = {"scalars": (("node", "scalar"), scalars), "terms": (("order", "term"), terms)}
    if histories := [loss.history for loss in losses if isinstance(loss, TracedLoss)]:
        variables["history"] = (("term", "day"), np.vstack(histories))
    return store.write(variables, sizes=[[node, len(loss.linear)] for node, loss in batch.by_node.items()])


def _read_losses(store: Store, dataset: Dataset) -> NodeLosses:
    terms, history = dataset["terms"], dataset.get("history")
    losses, own = {}, slice(0, 0)
    for (node, size), scalars in zip(dataset.attributes["sizes"], dataset["scalars"].tolist(), strict=True):
        own = slice(own.stop, own.stop + size)
        parts = scalars[0], terms[0, own], terms[1, own], Leftover(*scalars[1:])
        losses[node] = QuadraticLoss(*parts) if history is None else TracedLoss(*parts, history=history[own])
    return NodeLosses(losses)


def _write_tried(store: Store, tried: Tried) -> str:
    variables = {name: (("node", f"{name}_path")[: values.ndim], values) for name, values in tried.values.items()}
    return store.write({**variables, **entry_variables(tried.exposures)}, owners=tried.nodes, values=list(variables))


def _read_tried(store: Store, dataset: Dataset) -> Tried:
    ledger = read_ledger(store, dataset)
    return Tried(ledger.owners, {name: dataset[name] for name in dataset.attributes["values"]}, ledger.entries)


register(Part, _write_part, _read_part)
register(NodeLosses, _write_losses, _read_losses)
register(Tried, _write_tried, _read_tried)
