"""`laplace`: delta, gamma and theta under generalised Laplace moves, exactly."""

from typing import Any

from varcore.arrays import FloatArray
from varcore.laws.evidence import Fit, Scores
from varcore.laws.laplace import Laplace, fit_laplace
from varcore.methods.measures import Measures, invert
from varcore.projection.quadratic import QuadraticLoss


def fit(scores: Scores, given: dict[str, Any]) -> Fit:
    return fit_laplace(scores.jointly())


def law(parameters: dict[str, Any]) -> Laplace:
    return Laplace(**parameters)


def measure(loss: QuadraticLoss, parameters: dict[str, Any], levels: FloatArray) -> Measures:
    return invert(loss, law(parameters), levels)
