"""`normal`: delta, gamma and theta under normal moves, exactly."""

from varcore.arrays import FloatArray
from varcore.laws.normal import Normal
from varcore.methods.measures import Measures, invert
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    return invert(loss, Normal(), levels)


def law(parameters: Parameters) -> Normal:
    return Normal()
