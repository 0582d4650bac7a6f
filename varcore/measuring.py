"""Any method that needs no option terms, for one book given as arrays."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from varcore.arrays import FloatArray
from varcore.catalog import METHODS, Method
from varcore.errors import InputError, RepairWarning
from varcore.inversion.distribution import check_labels, checked_levels, checked_root, checked_sensitivities, finite
from varcore.laws.evidence import TAIL_DRIVERS, standard_scores
from varcore.market.drivers import Scatter
from varcore.market.estimators import ewma_weights
from varcore.market.marginals import transformed_loadings
from varcore.methods.measures import Measures
from varcore.parameters import FEWEST_DAYS, Parameters
from varcore.projection.quadratic import QuadraticLoss
from varcore.projection.summary import Noises, Summary
from varcore.projection.tracing import trace
from varcore.rules import fault
from varcore.simulation.garch import History, ScaledMoves
from varcore.simulation.past import filtered
from varcore.simulation.sample import Sample
from varcore.simulation.slopes import gains_of, reach_of
from varcore.words import did_you_mean

_DECAY = 0.94


def measure(
    method: str,
    delta: ArrayLike,
    gamma: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    theta: float = 0.0,
    *,
    moves: ArrayLike | None = None,
    levels: ArrayLike = (0.95, 0.99),
    **parameters: Any,
) -> Measures:
    """One-day VaR and AVaR of −(θ + δᵀR + ½RᵀΓR) by a method of the run file, other than `monte-carlo`.

    Args:
        method: its name, such as `cornish-fisher`.
        delta, gamma, covariance, theta: as for `delta_gamma`. Without a gamma the book is linear, and without a
            covariance the EWMA of `moves` is used.
        moves: (n_days, n) past daily moves, oldest first, for methods and parameters that need history.
        levels: confidence levels.
        parameters: the method's, as in its table of the run file.

    Returns:
        `var`, `avar` and `error` by level, NaN where the method has none; `extra` results by name; and `doubts`,
        which are also issued as a `RepairWarning`.
    """
    plan = _checked_plan(method, parameters)
    check_labels(delta, gamma, covariance, moves=moves)
    curvature = np.zeros(np.shape(finite("delta", delta))) if gamma is None else gamma
    deltas, gammas, gain = checked_sensitivities(delta, curvature, theta)
    gammas = np.diag(gammas) if gammas.ndim == 1 else gammas
    to_fit, module = set(plan.fitted) - set(parameters), plan.load()
    past = np.empty((len(deltas), 0)) if moves is None else finite("moves", moves).reshape(len(np.asarray(moves)), -1).T
    fewest = max(plan.fewest_days, FEWEST_DAYS * bool(to_fit), 2 * (covariance is None))
    if len(past) != len(deltas) or past.shape[1] < fewest:
        instead = [*sorted(to_fit), *["covariance"] * (covariance is None)]
        other = f", or give {' and '.join(instead)}" * (bool(instead) and not plan.fewest_days)
        raise InputError(
            f"{method} needs moves with {len(deltas)} columns and at least {fewest} days. Give them{other}."
        )
    doubts = []
    if to_fit:
        market = Scatter.of(past).components(TAIL_DRIVERS)
        fit = module.fit(standard_scores(market.drivers, market.eigenvalue, market.open, _DECAY), parameters)
        fitted = {name: value for name, value in fit.parameters.items() if covariance is None or name != "scale"}
        parameters, doubts = fitted | parameters, [fit.doubt] if fit.doubt else []
    parameters = plan.defaults(len(deltas)) | parameters

    subject: Sample | QuadraticLoss
    if plan.paths:
        paths = _paths(plan, parameters, deltas, gammas, past)
        subject = Sample(
            -(gain + deltas @ paths + np.einsum("ip,ip->p", paths, gammas @ paths) / 2), predictive=plan.by_node
        )
    else:
        subject = _loss(plan, deltas, gammas, gain, covariance, past)
    found: Measures = module.measure(subject, parameters, checked_levels(levels).ravel())
    for doubt in (*doubts, *found.doubts):
        warnings.warn(f"{method}: {doubt}", RepairWarning, stacklevel=2)
    return found


def _checked_plan(method: str, parameters: Parameters) -> Method:
    offered = [name for name, plan in METHODS.items() if plan.paths != "drawn"]
    if method not in offered:
        raise InputError(f"method is {method!r}. {did_you_mean(method, offered)}")
    plan = METHODS[method]
    for name, value in parameters.items():
        if name not in plan.parameters:
            raise InputError(f"{method} has no parameter {name}. It takes: {', '.join(plan.parameters) or 'none'}.")
        if remedy := fault(plan.parameters[name], value):
            raise InputError(f"{method}: {name} is {value!r}. {remedy}")
    if conflict := plan.conflict(parameters):
        raise InputError(f"{method}: {conflict}")
    return plan.planned(parameters)


def _paths(plan: Method, parameters: Parameters, delta: FloatArray, gamma: FloatArray, past: FloatArray) -> FloatArray:
    if not plan.by_node:
        return filtered(past, _DECAY, parameters["fast_share"]) if plan.paths == "filtered" else past
    even, rows = gamma @ reach_of(past, 1) / 2, np.arange(len(past))
    gains, bend = gains_of(delta, even, past), np.abs(even) @ np.abs(past).mean(axis=1, keepdims=True)
    history = History(rows[:1], -gains.sum(axis=0)[None], np.abs(gains).sum(axis=0)[None], bend)
    return ScaledMoves(past, rows < 0, history.volatilities(), 1).of(rows, 0 * rows)


def _loss(
    plan: Method, delta: FloatArray, gamma: FloatArray, theta: float, covariance: ArrayLike | None, past: FloatArray
) -> QuadraticLoss:
    if plan.model == "marginals":
        root = transformed_loadings(np.ascontiguousarray(past)).common
    elif covariance is None:
        root = past * np.sqrt(ewma_weights(past.shape[1], _DECAY))
    else:
        root = checked_root(covariance, len(delta))
    if root.shape[1] > len(root):
        root = np.asarray(np.linalg.qr(root.T, mode="r")).T
    if plan.model != "traced":
        return QuadraticLoss.of_profit(theta, delta @ root, root.T @ gamma @ root)
    columns = np.hstack([root, past])
    none = Noises(np.empty(0), np.empty((0, 1 + columns.shape[1])), np.empty(0, np.int64))
    return trace(Summary(theta, delta @ columns, (gamma @ root).T @ columns, none, None), past.shape[1])
