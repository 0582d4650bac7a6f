"""`mixture`: delta, gamma and theta under two normal regimes, exactly."""

from varcore.arrays import FloatArray
from varcore.laws.evidence import Fit, Scores
from varcore.laws.mixture import Mixture, fit_mixture
from varcore.methods.measures import Measures, invert
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss


def fit(scores: Scores, given: Parameters) -> Fit:
    return fit_mixture(scores.singly(), given.get("weight"), given.get("ratio"))


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    return invert(loss, Mixture(**parameters), levels)


def law(parameters: Parameters) -> Mixture:
    return Mixture(**parameters)
