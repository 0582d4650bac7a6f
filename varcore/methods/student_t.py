"""`student-t`: delta, gamma and theta under multivariate t moves, exactly."""

from typing import Any

from varcore.arrays import FloatArray
from varcore.laws.evidence import Fit, Scores
from varcore.laws.student_t import StudentT, fit_student_t
from varcore.methods.measures import Measures, invert
from varcore.projection.quadratic import QuadraticLoss

_VARIABLE = "L V / (dof - 2), where V is the law's chi-square mixing variable"


def fit(scores: Scores, given: dict[str, Any]) -> Fit:
    return fit_student_t(scores.singly())


def measure(loss: QuadraticLoss, parameters: dict[str, Any], levels: FloatArray) -> Measures:
    return invert(loss, StudentT(**parameters), levels, _VARIABLE)


def law(parameters: dict[str, Any]) -> StudentT:
    return StudentT(**parameters)
