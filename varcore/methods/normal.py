"""`normal`: delta, gamma and theta under normal moves, exactly."""

from typing import Any

from varcore.arrays import FloatArray
from varcore.laws.normal import Normal
from varcore.methods.measures import Measures, invert
from varcore.projection.quadratic import QuadraticLoss


def measure(loss: QuadraticLoss, parameters: dict[str, Any], levels: FloatArray) -> Measures:
    return invert(loss, Normal(), levels)


def law(parameters: dict[str, Any]) -> Normal:
    return Normal()
