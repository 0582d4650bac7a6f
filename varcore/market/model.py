"""A model of all factors' moves, of which only a few rows are in memory at a time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.arrays import IntArray
from varcore.market.loadings import Loadings


class Rows(Protocol):
    """An array with a row for each factor."""

    def take(self, factors: IntArray, once: bool = False) -> np.ndarray:
        """The rows of sorted factors. `once` says that they will not be asked for again."""


@dataclass(frozen=True)
class Model:
    common: Rows
    noise: Rows
    estimated: int  # drivers in `common`
    private: bool  # whether any factor has private noise
    hubs: IntArray  # factors whose private noise is a driver: see `varcore.projection.blocks`
    deferred: IntArray  # factors whose noise is tied to another chunk's, and must wait for the last merge
    riding: Rows  # moves that follow the drivers: see `varcore.projection.tracing`
    riding_days: int
    quantiles: Rows | None  # of a copula's marginals

    @property
    def drivers(self) -> int:
        return self.estimated + len(self.hubs) + self.riding_days

    def loadings(self, factors: IntArray) -> Loadings:
        """One-day loadings of these sorted factors."""
        found = Loadings(self.common.take(factors), self.noise.take(factors))
        if len(self.hubs):
            found = found.promoted(factors, self.hubs)
        if self.riding_days:
            found = Loadings(np.hstack([found.common, self.riding.take(factors)]), found.private)
        return found
