"""What a book is, beside its risk."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import FloatArray
from varcore.portfolio.books import nodes_of
from varcore.portfolio.tree import add_to_parents, places

# `others` counts the positions that are no long stocks or bonds, and no cash. A sensitivity's value is NaN.
SUMS = ("positions", "value", "long", "short", "gamma", "vega", "theta", "dv01", "uncovered", "others")
SHOWN = (*SUMS[:8], "nav", "uncovered")
RELATIVE = ("tracking_error", "beta")  # with a benchmark


@dataclass(frozen=True)
class Exposures:
    nodes: list[str]
    values: dict[str, FloatArray]  # by name and node

    @classmethod
    def of_books(cls, books: list[str], sums: Mapping[str, FloatArray]) -> Self:
        """From what each book holds itself. A book may come twice, and a sum that is not given is zero."""
        nodes = nodes_of(books)
        table, rows = np.zeros((len(nodes), len(SUMS))), places(books, nodes)
        for name, values in sums.items():
            table[:, SUMS.index(name)] = np.bincount(rows, values, len(nodes))
        return cls(nodes, dict(zip(SUMS, add_to_parents(table, nodes).T.copy(), strict=True)))

    @classmethod
    def of_uncovered(cls, values: Mapping[str, float]) -> Self:
        return cls.of_books(list(values), {"uncovered": np.array(list(values.values()))})

    @classmethod
    def merged(cls, parts: Iterable[Self], nodes: list[str], navs: Mapping[str, float]) -> Self:
        """With each node's `nav`: the one given, else its value if it holds only long stocks, bonds and cash."""
        sums = {name: np.zeros(len(nodes)) for name in SUMS}
        for part in parts:
            rows = places(part.nodes, nodes)
            for name, values in sums.items():
                values[rows] += part.values[name]
        nav = np.where((sums["others"] == 0) & (sums["value"] > 0), sums["value"], np.nan)
        nav[places(navs, nodes)] = list(navs.values())
        return cls(nodes, sums | {"nav": nav})

    def rows(self) -> Iterator[dict[str, str | float | None]]:
        names = [*SHOWN, *(name for name in RELATIVE if name in self.values)]
        for node, *amounts in zip(self.nodes, *(self.values[name].tolist() for name in names), strict=True):
            known = {name: one + 0.0 if math.isfinite(one) else None for name, one in zip(names, amounts, strict=True)}
            yield {"node": node, **known, "positions": int(amounts[0])}
