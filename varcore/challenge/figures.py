"""What a run reports, and what each of its methods rests on."""

from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.catalog import ESTIMATORS, Method
from varcore.market.estimators import ewma_weights
from varcore.parameters import Parameters
from varcore.results import Results

MEASURES = ("VaR", "AVaR")


@dataclass(frozen=True)
class Basis:
    """One method of a run."""

    name: str
    moves: str  # past, filtered or by node; or a covariance: given, marginals, or an estimator's name
    order: int  # 1 if it takes deltas alone, 2 for the quadratic, and 0 if it revalues in full

    @classmethod
    def of(cls, name: str, plan: Method, parameters: Parameters, covariance: str) -> "Basis":
        if plan.model is None:
            return cls(name, plan.paths or "", 0)
        moves = "marginals" if plan.model in ("marginals", "copula") else covariance
        return cls(name, moves, 0 if parameters.get("revaluation") == "full" else plan.order)

    @property
    def is_historical(self) -> bool:
        return self.moves == "past" or self.is_filtered

    @property
    def is_filtered(self) -> bool:
        return self.moves in ("filtered", "by node")

    def weights(self, days: int, decay: float) -> FloatArray:
        """How much each day of the window counts in today's volatility."""
        follows = self.is_filtered or (self.moves in ESTIMATORS and ESTIMATORS[self.moves].follows_volatility)
        return ewma_weights(days, decay if follows else 1.0)


@dataclass(frozen=True)
class Figures:
    nodes: list[str]
    bases: list[Basis]
    level: float  # the highest
    values: FloatArray  # (measure, node, method) at that level
    horizon: int
    decay: float
    floor: float  # an amount that is only rounding

    @classmethod
    def of(cls, results: Results, bases: list[Basis], horizon: int, decay: float) -> "Figures":
        highest = int(results.levels.argmax())
        values = np.array([results.values[name][:, :, highest] for name in ("var", "avar")])
        floor = 1e-7 * float(np.nanmax(np.abs(values), initial=0)) + 1e-6
        return cls(results.nodes, bases, float(results.levels[highest]), values, horizon, decay, floor)

    def take(self, rows: IntArray) -> "Figures":
        return replace(self, nodes=[self.nodes[row] for row in rows.tolist()], values=self.values[:, rows])

    def title(self, method: int, measure: int) -> str:
        return f"{100 * self.level:.10g}% {self.bases[method].name} {MEASURES[measure]}"


def tails(losses: FloatArray, level: float, weights: FloatArray | None = None) -> FloatArray:
    """(2, n) VaR and AVaR of each row of losses. `weights` are by path, and have mean one."""
    count = losses.shape[1]
    if weights is None:
        kept = min(int(count * (1 - level)) + 2, count)
        falling = np.sort(np.partition(losses, -kept, axis=1)[:, -kept:], axis=1)[:, ::-1]
        chances = np.full(falling.shape, 1 / count)
    else:
        order = np.argsort(-losses, axis=1)
        falling, chances = np.take_along_axis(losses, order, axis=1), weights[order] / count
    at = np.minimum((np.cumsum(chances, axis=1) <= (1 - level) * (1 + 1e-9)).sum(axis=1), count - 1)
    var = falling[np.arange(len(losses)), at]
    return np.array([var, var + (np.maximum(falling - var[:, None], 0) * chances).sum(axis=1) / (1 - level)])


def apart(one: FloatArray, other: FloatArray, floor: FloatArray | float) -> FloatArray:
    """The larger of two figures over the smaller, and 1 where they are within `floor` of each other or missing."""
    gap = np.nan_to_num(np.abs(one - other))
    larger = np.nan_to_num(np.maximum(np.abs(one), np.abs(other)))
    return np.where(gap > floor, larger / np.maximum(larger - gap, 1e-3 * larger + 1e-300), 1.0)
