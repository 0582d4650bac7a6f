"""What the methods found: by batch of nodes, and then for a whole run."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from varcore.arrays import ComplexArray, FloatArray
from varcore.doubts import Doubt
from varcore.errors import Notice
from varcore.portfolio.tree import places

if TYPE_CHECKING:
    from varcore.methods.measures import Measures

_WIDE_GAP = 0.05  # of VaR, if it is also beyond what the simulation's error explains
ALWAYS = ["var", "avar", "error"]
Key = tuple[str, str, float]  # node, method and level
Figure = dict[str, float | None]  # by column. What a method cannot give is None


@dataclass(frozen=True)
class Measured:
    """One method's findings for a batch of nodes."""

    nodes: list[str]
    columns: list[str]
    gridded: list[str]  # the nodes that have a characteristic function
    variable: str | None  # whose function it is
    values: FloatArray | None = None  # (n_columns, n_nodes, n_levels)
    grids: ComplexArray | None = None  # (n_gridded, 2, n_points) of u and φ

    @classmethod
    def of(cls, found: Mapping[str, "Measures"]) -> Self:
        rows = [{"var": one.var, "avar": one.avar, "error": one.error, **one.extra} for one in found.values()]
        if not rows:
            return cls([], [], [], None)
        columns = list(dict.fromkeys(name for row in rows for name in row))
        values = np.full((len(columns), len(rows), *np.shape(rows[0]["var"])), np.nan)
        for node, row in enumerate(rows):
            for name, value in row.items():
                values[columns.index(name), node] = value
        grids = {node: one.grid for node, one in found.items() if one.grid}
        variable = next((grid.variable for grid in grids.values()), None)
        points = np.array([[grid.u, grid.phi] for grid in grids.values()]) if grids else None
        return cls(list(found), columns, list(grids), variable, values, points)


def remarks(method: str, found: Mapping[str, "Measures"]) -> tuple[list[Notice], list[Doubt]]:
    """A method's warnings, and those of them that are doubts."""
    notices, doubts = [], []
    for node, one in found.items():
        notices += [Notice(method, f"{node}, {method}: {text}") for text in one.doubts]
        doubts += [Doubt("method", f"{node}, {method}: {text}", [node], 1.0) for text in one.objections]
    return notices, doubts


@dataclass(frozen=True)
class CharacteristicFunctions:
    nodes: list[str]
    u: ComplexArray  # (n_nodes, n_points)
    phi: ComplexArray
    method: str
    variable: str | None
    definition: str = "phi = E exp(i u variable), where L is the loss"

    @classmethod
    def of(cls, nodes: list[str], method: str, batches: Sequence[Measured]) -> Self:
        gridded = [(batch, batch.grids) for batch in batches if batch.grids is not None]
        grids = np.full((len(nodes), *gridded[0][1].shape[1:]), np.nan, complex)
        for batch, points in gridded:
            grids[places(batch.gridded, nodes)] = points
        return cls(nodes, grids[:, 0], grids[:, 1], method, gridded[0][0].variable)


@dataclass(frozen=True)
class Results:
    nodes: list[str]
    methods: list[str]
    levels: FloatArray
    values: dict[str, FloatArray]  # (n_nodes, n_methods, n_levels) by column
    columns: dict[str, list[str]]  # that each method has

    @classmethod
    def of(cls, nodes: list[str], levels: list[float], batches: Mapping[str, Sequence[Measured]]) -> Self:
        shape, number = (len(nodes), len(batches), len(levels)), {node: at for at, node in enumerate(nodes)}
        values, columns = {name: np.full(shape, np.nan) for name in ALWAYS}, {}
        for at, (method, own) in enumerate(batches.items()):
            measured = [node for batch in own for node in batch.nodes]
            if sorted(measured) != sorted(nodes):
                raise RuntimeError(f"{method} has results for {len(measured)} of {len(nodes)} nodes.")
            columns[method] = list(dict.fromkeys(ALWAYS + [name for batch in own for name in batch.columns]))
            values |= {name: np.full(shape, np.nan) for name in columns[method] if name not in values}
            for batch in own:
                taken = [number[node] for node in batch.nodes]
                for name, block in zip(batch.columns, [] if batch.values is None else batch.values, strict=True):
                    values[name][taken, at] = block
        return cls(nodes, list(batches), np.array(levels), values, columns)

    def items(self) -> Iterator[tuple[Key, Figure]]:
        values, levels = {name: array.tolist() for name, array in self.values.items()}, self.levels.tolist()
        for n, node in enumerate(self.nodes):
            for m, method in enumerate(self.methods):
                for at, level in enumerate(levels):
                    found = {name: values[name][n][m][at] for name in self.columns[method]}
                    yield (node, method, level), {name: x if math.isfinite(x) else None for name, x in found.items()}

    def overlaid(self, other: Self, nodes: list[str]) -> Self:
        """VaR, AVaR and error of these nodes, from the `other` where it has them."""
        values = {name: np.zeros((len(nodes), len(self.methods), len(self.levels))) for name in ALWAYS}
        for results in (self, other):
            for name in ALWAYS:
                values[name][places(results.nodes, nodes)] = results.values[name]
        return replace(self, nodes=nodes, values=values, columns=dict.fromkeys(self.methods, ALWAYS))

    def compared(self, full: str, quadratic: str) -> tuple[Self, list[Notice]]:
        """With the gap between a full revaluation and the delta-gamma method of its law, and warnings of wide ones."""
        at, var = self.methods.index(full), self.values["var"]
        rough, exact = var[:, self.methods.index(quadratic)], var[:, at]
        gap, noise = rough - exact, 2 * self.values["error"][:, at] + 1e-9 * np.abs(exact).max(initial=0)
        doubted = np.abs(gap) > np.maximum(_WIDE_GAP * np.abs(exact), noise)
        gaps = self.values.get("delta_gamma_gap", np.full(var.shape, np.nan)).copy()
        gaps[:, at], notices = gap, []
        for node in np.flatnonzero(doubted.any(axis=1)).tolist():
            worst = int((np.abs(gap[node]) * doubted[node]).argmax())
            text = (
                f"{self.nodes[node]}: delta-gamma is not to be trusted here: at {self.levels[worst]:g}, {quadratic} "
                f"gives a VaR of {rough[node, worst]:,.7g} and full revaluation {exact[node, worst]:,.7g}."
            )
            notices.append(Notice("delta-gamma", text))
        columns = self.columns | {full: [*self.columns[full], "delta_gamma_gap"]}
        return replace(self, values=self.values | {"delta_gamma_gap": gaps}, columns=columns), notices


@dataclass(frozen=True)
class StressTable:
    nodes: list[str]
    scenarios: list[str]
    loss: FloatArray  # (n_nodes, n_scenarios)

    def rows(self) -> list[dict[str, str | float]]:
        return [
            {"node": node, "scenario": scenario, "loss": loss}
            for node, row in zip(self.nodes, self.loss.tolist(), strict=True)
            for scenario, loss in zip(self.scenarios, row, strict=True)
        ]
