"""Arrays by node. Kept apart from `books`, which the run file's check imports without NumPy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.portfolio.books import lineage


@dataclass(frozen=True)
class Tree:
    nodes: list[str]  # in tree order
    held: IntArray  # the factors that any of them holds


def places(names: Iterable[str], nodes: Sequence[str]) -> IntArray:
    """Each name's number among the nodes, or −1."""
    number = {node: index for index, node in enumerate(nodes)}
    return np.array([number.get(name, -1) for name in names], int)


def in_use(owner: IntArray, names: Sequence[str]) -> tuple[IntArray, list[str]]:
    """The owners, numbered among only the names that they have, in order. So a new book leaves other chunks alone."""
    used = sorted({names[index] for index in np.flatnonzero(np.bincount(owner)).tolist()})
    return places(names, used).astype(np.int32)[owner], used


def add_to_parents(values: FloatArray, nodes: Sequence[str], whole: BoolArray | None = None) -> FloatArray:
    """Turn each book's own rows into those of its subtree, in place. Rows that are `whole` already stay."""
    parents = places((lineage(node)[-2] for node in nodes[1:]), nodes).tolist()
    for node, parent in reversed(list(enumerate(parents, 1))):
        if whole is None or not whole[parent]:
            values[parent] += values[node]
    return values


def by_book(owner: IntArray, amounts: FloatArray, books: Sequence[str]) -> dict[str, float]:
    """The sum of each book that owns any."""
    number, used = in_use(owner, books)
    return dict(zip(used, np.bincount(number, amounts).tolist(), strict=True))
