"""`convolution`: independent t laws on the directions that diagonalise the node's gamma (Chen and Lü 2012)."""

import math
from dataclasses import replace

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.inversion.convolution import Term, convolved_tail
from varcore.methods.measures import Measures, certain
from varcore.parameters import Parameters
from varcore.projection.quadratic import QuadraticLoss
from varcore.projection.tracing import TracedLoss

# Independent t laws are not rotation invariant, so rounding must not choose the directions. Eigenvalues this
# close, as a share of the loss's deviation, count as equal, and those this small as zero.
_EQUAL = 1e-3
_MOST_DOF = 200.0
_MOST_COPIES = 100_000


def measure(loss: QuadraticLoss, parameters: Parameters, levels: FloatArray) -> Measures:
    if loss.deviation == 0:
        return replace(certain(loss.mean, levels), extra={"dimension": 0.0})
    order = np.argsort(-np.abs(loss.curvature), kind="stable")
    squares = np.cumsum(loss.curvature[order][::-1] ** 2)[::-1] + 2 * loss.leftover.variance
    # The paper's cut. Without one, only what is lost in rounding goes.
    cut = parameters.get("epsilon", 1e-9 * loss.deviation**2)
    kept, dropped = order[squares > cut], order[squares <= cut]

    terms = []
    for members in _clusters(loss.curvature, kept, dropped, _EQUAL * loss.deviation):
        terms += _rotated(loss, members, np.isin(members, kept), parameters.get("dof"))
    if not terms:
        return replace(certain(loss.mean, levels), extra={"dimension": 0.0, "dropped": float(squares[0])})
    terms.sort(key=lambda term: -term.size)
    leftover, typical = loss.leftover, float(np.median([term.dof for term in terms]))
    if 2 * leftover.variance > cut:
        copies = round(2 * leftover.variance / max(leftover.curvature**2, 2 * leftover.variance / _MOST_COPIES))
        curvature = math.copysign(math.sqrt(2 * leftover.variance / max(copies, 1)), leftover.curvature)
        terms.append(Term(0.0, curvature, typical, max(copies, 1)))

    var, avar, error = convolved_tail(terms, levels)
    extra: dict[str, FloatArray | float] = {"dimension": float(np.count_nonzero(loss.curvature[kept]))}
    if "dof" not in parameters:
        extra["dof"] = terms[0].dof
    if "epsilon" in parameters:
        # The dropped ½λ(T² − 1) are independent, each with variance λ²(kurtosis − 1)/4.
        dof = min(
            term.dof for term in _rotated(loss, dropped, np.ones(len(dropped), bool), parameters.get("dof")) or terms
        )
        extra["dropped"] = lost = float(squares[len(kept)]) if len(dropped) else 0.0
        extra["mean_square_bound"] = lost * (2 + 6 / (dof - 4)) / 4 if dof > 4 else math.nan
    error += [loss.projection_error(level) for level in levels]
    return Measures(loss.mean + var, loss.mean + avar, error, extra=extra)


def _clusters(curvature: FloatArray, kept: IntArray, dropped: IntArray, gap: float) -> list[IntArray]:
    """Drivers whose eigenvalues count as equal. Those that are dropped or negligible make the first group."""
    flat = np.abs(curvature[kept]) <= gap
    groups = [np.concatenate([dropped, kept[flat]])]
    rest = kept[~flat][np.argsort(curvature[kept[~flat]], kind="stable")]
    while len(rest):
        count = np.searchsorted(curvature[rest], curvature[rest[0]] + gap, side="right")
        groups, rest = [*groups, rest[:count]], rest[count:]
    return groups


def _rotated(loss: QuadraticLoss, members: IntArray, kept: np.ndarray, dof: float | None) -> list[Term]:
    """A group's terms, turned so that one of them carries all its delta."""
    if not len(members):
        return []
    linear, curvature = loss.linear[members], loss.curvature[members] * kept
    carrier, length = int(np.abs(linear).argmax()), float(np.linalg.norm(linear))
    history = loss.history[members] if isinstance(loss, TracedLoss) else np.empty((len(members), 0))
    if length > 0:
        curvature[carrier], history[carrier] = (linear / length) ** 2 @ curvature, linear @ history
    dofs = np.full(len(members), dof) if dof else _from_kurtosis(history)
    terms = [Term(length * (at == carrier), float(curvature[at]), float(dofs[at])) for at in range(len(members))]
    return [term for term in terms if term.size > 1e-9 * loss.deviation]


def _from_kurtosis(history: FloatArray) -> FloatArray:
    """The paper's estimate: a t law has kurtosis 3 + 6/(dof − 4)."""
    squares = (history / np.maximum(np.abs(history).max(axis=1, keepdims=True), 1e-300)) ** 2
    excess = (squares**2).mean(axis=1) / np.maximum(squares.mean(axis=1) ** 2, 1e-300) - 3
    return 4 + 6 / np.maximum(excess, 6 / (_MOST_DOF - 4))
