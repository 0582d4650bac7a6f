"""`student-t`: delta, gamma and theta under multivariate t moves, exactly."""

from varcore.arrays import FloatArray
from varcore.laws.evidence import Fit, Scores
from varcore.laws.student_t import StudentT, fit_student_t
from varcore.methods.measures import Measures, invert
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss

_VARIABLE = "L V / (dof - 2), where V is the law's chi-square mixing variable"


def fit(scores: Scores, given: Parameters) -> Fit:
    return fit_student_t(scores.singly())


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    return invert(loss, StudentT(**parameters), levels, _VARIABLE)


def law(parameters: Parameters) -> StudentT:
    return StudentT(**parameters)
