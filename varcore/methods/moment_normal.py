"""`moment-normal`: a normal loss with the mean and variance of `normal`."""

import numpy as np

from varcore.arrays import FloatArray
from varcore.laws.normal import Normal
from varcore.methods.measures import Measures, invert
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    return invert(QuadraticLoss(loss.mean, np.array([loss.deviation]), np.zeros(1)), Normal(), levels)
