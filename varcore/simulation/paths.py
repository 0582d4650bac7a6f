"""Losses by node and path. They may be too many for memory, so they are taken a slice at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, IntArray, Sliceable
from varcore.portfolio.tree import Tree
from varcore.portfolio.wings import MOST_NODES
from varcore.simulation.sample import Sample

_NUMBERS_A_TASK = 2**23


@dataclass(frozen=True)
class SpanLosses:
    """What some chunks lose on a span of paths."""

    loss: Sliceable  # (n_nodes, n_paths)
    error: FloatArray  # (n_nodes,) the most that tabulation may have moved any of them
    rows: IntArray | None = None  # those of the tree that it has, if it is of one wing


@dataclass(frozen=True)
class Weights:
    weight: FloatArray  # each path's likelihood ratio


def nodes_a_batch(nodes: int) -> int:
    """Losses are cut by nodes, so that a node's quantiles can be taken without reading the others."""
    return min(-(-nodes // 32), 16)


def nodes_a_task(nodes: int, paths: int) -> int:
    """A large tree's quantiles are taken several batches at a time."""
    return max(nodes_a_batch(nodes), min(nodes // 64, _NUMBERS_A_TASK // paths))


@dataclass(frozen=True)
class Simulation:
    """One method's losses."""

    spans: Sequence[Sequence[SpanLosses]]  # for each span, the parts that add up
    weights: Sequence[Weights]  # by span, if the paths are tilted
    paths: int
    predictive: bool = False  # as a `Sample` may be

    @property
    def weight(self) -> FloatArray | None:
        return np.concatenate([span.weight for span in self.weights])[: self.paths] if self.weights else None

    def of_nodes(self, nodes: slice, spans: slice = slice(None)) -> FloatArray:
        """(n_nodes, n_paths), of all spans or of some whole ones."""
        by_span = [self._summed(nodes, [part.loss for part in span]) for span in self.spans[spans]]
        return (np.hstack(by_span) if len(by_span) > 1 else by_span[0])[:, : self.paths]

    def of_rows(self, rows: IntArray) -> FloatArray:
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        return np.vstack([self.of_nodes(slice(run[0], run[-1] + 1)) for run in runs])

    def samples(self, nodes: slice, overlap: int) -> list[Sample]:
        errors, weight = self._summed(nodes, [part.error for part in self.spans[0]]), self.weight
        rows = zip(self.of_nodes(nodes), errors.tolist(), strict=True)
        return [Sample(losses, weight, overlap, error, self.predictive) for losses, error in rows]

    def _summed(self, nodes: slice, parts: Sequence[Sliceable]) -> FloatArray:
        total = np.zeros((nodes.stop - nodes.start, *parts[0].shape[1:]))
        for part, rows in zip(parts, (one.rows for one in self.spans[0]), strict=True):
            if rows is None:
                total += part[nodes]
            elif len(own := range(*np.searchsorted(rows, [nodes.start, nodes.stop]))):
                total[rows[own.start : own.stop] - nodes.start] += part[own.start : own.stop]
        return total


class _ByPath:
    """A simulation as (n_paths, n_nodes), of which one span of some nodes is in memory. No slice may cross two."""

    def __init__(self, simulation: Simulation, nodes: int) -> None:
        self._simulation, self.shape = simulation, (simulation.paths, nodes)
        self._starts = np.cumsum([0, *(span[0].loss.shape[1] for span in simulation.spans)])
        self._held, self._losses = (-1, 0, 0), np.empty((0, 0))

    def __getitem__(self, index: slice | tuple[slice, slice]) -> FloatArray:
        paths, nodes = index if isinstance(index, tuple) else (index, slice(None))
        (start, stop, _), (low, high, _) = paths.indices(self.shape[0]), nodes.indices(self.shape[1])
        span = int(np.searchsorted(self._starts, start, side="right")) - 1
        if (span, low, high) != self._held:
            self._held = span, low, high
            self._losses = self._simulation.of_nodes(slice(low, high), slice(span, span + 1))
        return self._losses[:, start - self._starts[span] : stop - self._starts[span]].T


@dataclass(frozen=True)
class Paths:
    """One method's losses, as users open them."""

    nodes: list[str]
    loss: Sliceable  # (n_paths, n_nodes)
    dates: list[str] | None = None  # on which past scenarios end
    weight: FloatArray | None = None

    @classmethod
    def of(cls, simulation: Simulation, tree: Tree, dates: list[str]) -> Self:
        return cls(tree.nodes, _ByPath(simulation, len(tree.nodes)), dates or None, simulation.weight)

    @property
    def paths_a_slice(self) -> int:
        return self.loss.shape[0] if self.dates else min(self.loss.shape[0], 4096)

    def of_nodes(self, nodes: list[int], most_slices: int | None = None) -> FloatArray:
        """(n_paths, n), of all paths or of the first ones."""
        size, wings = self.paths_a_slice, np.array(nodes) // MOST_NODES
        starts = range(0, self.loss.shape[0], size)[:most_slices]
        found = np.empty((min(starts[-1] + size, self.loss.shape[0]), len(nodes)))
        for start, wing in product(starts, np.unique(wings).tolist()):
            block = self.loss[start : start + size, wing * MOST_NODES : (wing + 1) * MOST_NODES]
            found[start : start + size, wings == wing] = block[:, np.array(nodes)[wings == wing] % MOST_NODES]
        return found
