"""`laplace`: delta, gamma and theta under generalised Laplace moves, exactly."""

from varcore.arrays import FloatArray
from varcore.laws.evidence import Fit, Scores
from varcore.laws.laplace import Laplace, fit_laplace
from varcore.methods.measures import Measures, invert
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss


def fit(scores: Scores, given: Parameters) -> Fit:
    return fit_laplace(scores.jointly())


def law(parameters: Parameters) -> Laplace:
    return Laplace(**parameters)


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    return invert(loss, law(parameters), levels)
