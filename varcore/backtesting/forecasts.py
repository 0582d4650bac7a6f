"""Forecasts and losses by the date of the forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from varcore.arrays import FloatArray
from varcore.backtesting.statistics import Assessment, assess
from varcore.portfolio.books import nodes_of
from varcore.portfolio.tree import places
from varcore.results import Results


@dataclass(frozen=True)
class Forecasts:
    """NaN where a node has none."""

    days: list[str]
    nodes: list[str]
    forecast: FloatArray  # (2, n_days, n_nodes, n_methods, n_levels) of VaR and AVaR
    loss: FloatArray  # (n_days, n_nodes)

    @classmethod
    def of(cls, day: str, results: Results, loss: FloatArray, blind: list[str]) -> Self:
        """One day's. The nodes that are `blind` have none."""
        seen = np.where(np.isin(results.nodes, blind), np.nan, 1.0)
        forecast = np.array([results.values["var"], results.values["avar"]]) * seen[:, None, None]
        return cls([day], results.nodes, forecast[:, None], (loss * seen)[None])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        days, nodes = [day for part in parts for day in part.days], nodes_of({n for part in parts for n in part.nodes})
        forecast = np.full((2, len(days), len(nodes), *parts[0].forecast.shape[3:]), np.nan)
        loss, rows = np.full((len(days), len(nodes)), np.nan), slice(0, 0)
        for part in parts:
            rows, columns = slice(rows.stop, rows.stop + len(part.days)), places(part.nodes, nodes)
            forecast[:, rows, columns], loss[rows, columns] = part.forecast, part.loss
        return cls(days, nodes, forecast, loss)


@dataclass(frozen=True)
class Tested:
    """A whole backtest, as users open it."""

    days: list[str]
    nodes: list[str]
    methods: list[str]
    levels: FloatArray
    var: FloatArray  # (n_days, n_nodes, n_methods, n_levels)
    avar: FloatArray
    loss: FloatArray
    results: list[Assessment]  # for each node, method and level, with its rank among the methods

    @classmethod
    def of(cls, blocks: Sequence[Forecasts], methods: list[str], levels: list[float]) -> Self:
        whole, results = Forecasts.joined(blocks), list[Assessment]()
        var, avar = whole.forecast
        for n, node in enumerate(whole.nodes):
            found = {
                (method, level): assess(whole.loss[:, n], var[:, n, m, at], avar[:, n, m, at], level)
                for (m, method), (at, level) in product(enumerate(methods), enumerate(levels))
            }
            for (method, level), row in found.items():
                rivals = [found[other, level]["quantile_loss"] for other in methods if found[other, level]["days"]]
                rank = 1 + sum(rival < row["quantile_loss"] for rival in rivals) if row["days"] else None
                results.append({"node": node, "method": method, "level": level, **row, "rank": rank})
        return cls(whole.days, whole.nodes, methods, np.array(levels), var, avar, whole.loss, results)
