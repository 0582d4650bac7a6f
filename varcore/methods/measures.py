"""What a method says about one node, and the part that all exact inversions share."""

from dataclasses import dataclass, field

import numpy as np

from varcore.arrays import ComplexArray, FloatArray
from varcore.inversion.distribution import Inverter
from varcore.laws.law import Law
from varcore.projection.quadratic import QuadraticLoss

GRID_POINTS = 64


@dataclass(frozen=True)
class Grid:
    """E exp(iu·variable) at the points u."""

    u: FloatArray
    phi: ComplexArray
    variable: str = "L"


@dataclass(frozen=True)
class Measures:
    """One entry a level, in money."""

    var: FloatArray
    avar: FloatArray
    error: FloatArray
    grid: Grid | None = None
    extra: dict[str, FloatArray | float] = field(default_factory=dict)  # further columns of the results
    doubts: tuple[str, ...] = ()


def grid_points(deviation: float) -> FloatArray:
    """From 0 to about 80/deviation: close together where a normal's function lives, then ever wider."""
    return np.sinh(np.linspace(0, 5, GRID_POINTS)) / (deviation or 1.0)


def invert(loss: QuadraticLoss, law: Law, levels: FloatArray, variable: str = "L") -> Measures:
    inverter = Inverter(loss, law)
    tail, u = inverter.tail(levels), grid_points(inverter.deviation)
    return Measures(tail.var, tail.avar, tail.error, Grid(u, inverter.characteristic(u), variable))


def unavailable(levels: FloatArray, reason: str) -> Measures:
    """A method that does not apply to a node gives no number for it."""
    blank = np.full(len(levels), np.nan)
    return Measures(blank, blank, blank, doubts=(f"there is no result, because {reason}.",))


def certain(loss: float, levels: FloatArray) -> Measures:
    amount = np.full(len(levels), loss + 0.0)
    return Measures(amount, amount, np.zeros(len(levels)))
