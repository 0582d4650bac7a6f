"""A very large tree in wings: runs of nodes in tree order, so that no array need have a row for every node."""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from varcore.arrays import IntArray
from varcore.portfolio.books import lineage, tree_order

MOST_NODES = 2048


class Wing(NamedTuple):
    """The nodes from the `first` to the `last`."""

    first: str
    last: str

    def meets(self, other: "Wing") -> bool:
        return tree_order(self.first) <= tree_order(other.last) and tree_order(other.first) <= tree_order(self.last)

    def span(self, nodes: list[str]) -> slice:
        """Of its own among any nodes in tree order."""
        start = bisect_left(nodes, tree_order(self.first), key=tree_order)
        return slice(start, bisect_right(nodes, tree_order(self.last), key=tree_order))

    def with_ancestors(self, nodes: list[str]) -> IntArray:
        """The rows that its books add to."""
        span = self.span(nodes)
        return np.r_[_ancestors(nodes, span.start), span.start : span.stop]

    def inner(self, nodes: list[str]) -> IntArray:
        """The rows of the nodes that have nothing outside it."""
        span = self.span(nodes)
        return np.setdiff1d(np.arange(span.start, span.stop), _ancestors(nodes, span.stop))


def wings_of(nodes: list[str]) -> list[Wing]:
    """None for a tree that is small enough to be taken whole."""
    count = -(-len(nodes) // MOST_NODES)
    cuts = [len(nodes) * at // count for at in range(count + 1)] if count > 1 else []
    return [Wing(nodes[start], nodes[stop - 1]) for start, stop in pairwise(cuts)]


def trunk(nodes: list[str]) -> IntArray:
    """The rows of the nodes that are `inner` to no wing: all, if there are none."""
    shared = [_ancestors(nodes, wing.span(nodes).start) for wing in wings_of(nodes)]
    return np.unique(np.concatenate(shared)) if shared else np.arange(len(nodes))


def _ancestors(nodes: list[str], row: int) -> IntArray:
    above = lineage(nodes[row])[:-1] if row < len(nodes) else []
    return np.array([bisect_left(nodes, tree_order(node), key=tree_order) for node in above], int)
