"""What a method says about one node, and the part that all exact inversions share."""

from dataclasses import dataclass, field

import numpy as np

from varcore.arrays import ComplexArray, FloatArray
from varcore.inversion.distribution import Inverter
from varcore.laws.law import Law
from varcore.projection.quadratic import QuadraticLoss

GRID_POINTS = 64
_ABSENT = "there is no "  # begins the reason for a null, which misleads nobody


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

    def __post_init__(self) -> None:
        """AVaR is a mean of what lies beyond VaR. One below it is rounding, or else no answer."""
        if not (self.avar < self.var).any():
            return
        failed = self.avar < self.var - np.nan_to_num(self.error) - 1e-9 * np.abs(self.var)
        if failed.any():
            at = int(failed.argmax())
            reason = (
                f"{_ABSENT}AVaR, because the method gives {self.avar[at]:.6g}, below its VaR of {self.var[at]:.6g}."
            )
            object.__setattr__(self, "doubts", (*self.doubts, reason))
        object.__setattr__(self, "avar", np.where(failed, np.nan, np.where(self.avar < self.var, self.var, self.avar)))

    @property
    def objections(self) -> list[str]:
        """The doubts that are about a figure given."""
        return [text for text in self.doubts if not text.startswith(_ABSENT)]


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
    return Measures(blank, blank, blank, doubts=(f"{_ABSENT}result, because {reason}.",))


def certain(loss: float, levels: FloatArray) -> Measures:
    amount = np.full(len(levels), loss + 0.0)
    return Measures(amount, amount, np.zeros(len(levels)))
