"""`delta-normal`: deltas alone, under normal moves."""

import numpy as np

from varcore.arrays import FloatArray
from varcore.laws.normal import Normal
from varcore.methods.measures import Measures, invert
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    return invert(QuadraticLoss(0.0, np.sqrt([loss.delta_variance]), np.zeros(1)), Normal(), levels)
