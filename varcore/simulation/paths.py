"""Losses by node and path. They may be too many for memory, so they are taken a slice at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, Sliceable
from varcore.portfolio.tree import Tree
from varcore.simulation.sample import Sample


@dataclass(frozen=True)
class SpanLosses:
    """What some chunks lose on a span of paths."""

    loss: Sliceable  # (n_nodes, n_paths)
    error: FloatArray  # (n_nodes,) the most that tabulation may have moved any of them


@dataclass(frozen=True)
class Weights:
    weight: FloatArray  # each path's likelihood ratio


def nodes_a_batch(nodes: int) -> int:
    """Losses are cut by nodes, so that a node's quantiles can be taken without reading the others."""
    return min(-(-nodes // 32), 16)


@dataclass(frozen=True)
class Simulation:
    """One method's losses."""

    spans: Sequence[Sequence[SpanLosses]]  # for each span, the parts that add up
    weights: Sequence[Weights]  # by span, if the paths are tilted
    paths: int

    @property
    def weight(self) -> FloatArray | None:
        return np.concatenate([span.weight for span in self.weights])[: self.paths] if self.weights else None

    def of_nodes(self, nodes: slice) -> FloatArray:
        """(n_nodes, n_paths)"""
        return np.hstack([sum(part.loss[nodes] for part in span) for span in self.spans])[:, : self.paths]

    def samples(self, nodes: slice, overlap: int) -> list[Sample]:
        errors, weight = np.sum([part.error[nodes] for part in self.spans[0]], axis=0), self.weight
        rows = zip(self.of_nodes(nodes), errors.tolist(), strict=True)
        return [Sample(losses, weight, overlap, error) for losses, error in rows]


class _ByPath:
    """A simulation as (n_paths, n_nodes), of which one span is in memory. No slice may cross two."""

    def __init__(self, simulation: Simulation) -> None:
        self._spans, self.shape = simulation.spans, (simulation.paths, simulation.spans[0][0].loss.shape[0])
        self._starts = np.cumsum([0, *(span[0].loss.shape[1] for span in self._spans)])
        self._span, self._losses = -1, np.empty((0, 0))

    def __getitem__(self, paths: slice) -> FloatArray:
        start, stop, _ = paths.indices(self.shape[0])
        span = int(np.searchsorted(self._starts, start, side="right")) - 1
        if span != self._span:
            self._span, self._losses = span, np.zeros(self._spans[span][0].loss.shape)
            for part in self._spans[span]:
                self._losses += part.loss[:]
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
        return cls(tree.nodes, _ByPath(simulation), dates or None, simulation.weight)

    @property
    def paths_a_slice(self) -> int:
        return self.loss.shape[0] if self.dates else min(self.loss.shape[0], 4096)

    def of_nodes(self, nodes: list[int], most_slices: int | None = None) -> FloatArray:
        """(n_paths, n), of all paths or of the first ones."""
        starts = range(0, self.loss.shape[0], self.paths_a_slice)[:most_slices]
        return np.vstack([self.loss[start : start + self.paths_a_slice][:, nodes] for start in starts])
