"""The distribution of a delta-gamma loss, and the way to get one from arrays."""

import math
import warnings
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from varcore.arrays import ComplexArray, FloatArray, Shaped
from varcore.errors import InputError, RepairWarning
from varcore.inversion import contour
from varcore.laws.law import Law
from varcore.laws.normal import Normal
from varcore.laws.student_t import StudentT
from varcore.market.loadings import square_root
from varcore.projection.quadratic import QuadraticLoss

_ROUNDING = 1e-10  # of the loss's size: what sums, eigenvalues and the rank cut may lose


@dataclass(frozen=True)
class Tail:
    """VaR, AVaR, the numerical error of VaR and the part of it that projection causes, one entry a level."""

    var: FloatArray
    avar: FloatArray
    error: FloatArray
    projection_error: FloatArray


class Inverter:
    """Tail measures of one loss under one law."""

    def __init__(self, loss: QuadraticLoss, law: Law, order: int = 6) -> None:
        self.loss, self.law, self.deviation = loss, law, loss.deviation
        # Where the gammas' mean dwarfs the deviation, a small change of variance moves the whole loss.
        drift = abs(loss.mean - loss.constant)
        self.regimes = law.regimes(min(1.0, self.deviation / drift) if drift and self.deviation else 1.0, order)
        unit, leftover = self.deviation or 1.0, loss.leftover
        self._form = contour.Form(
            loss.curvature / unit,
            (loss.linear / unit) ** 2,
            float(leftover.mean / unit),
            float(leftover.variance / unit**2),
            float(leftover.curvature / unit),
        )
        self._arguments = (self._form, self.regimes.weights, self.regimes.variances, self.regimes.dof)

    def tail(self, levels: FloatArray) -> Tail:
        if self.deviation == 0:
            certain = np.full(len(levels), self.loss.mean + 0.0)
            return Tail(certain, certain, np.zeros(len(levels)), np.zeros(len(levels)))
        order = np.argsort(levels)
        found = np.empty((5, len(levels)))
        found[:, order] = contour.quantiles(*self._arguments, levels[order], self._bound())
        if not np.isfinite(found[:3]).all():
            raise ArithmeticError(f"The contour integral did not converge under {self.law}.")
        var, avar = self.loss.constant + self.deviation * found[:2]
        error = self.deviation * found[2] + _ROUNDING * (self.deviation + np.abs(var))
        if not self.regimes.exact:
            rougher, density = Inverter(self.loss, self.law, order=4).exceedance(var)
            error += np.minimum(np.abs(rougher - (1 - levels)) / np.maximum(density, 1e-300), self.deviation)
        projection = np.zeros(len(levels))
        if self.loss.leftover.variance:
            frailties = found[3:].T / self.deviation**3
            projection += [self.loss.projection_error(p, *pair) for p, pair in zip(levels, frailties, strict=True)]
        return Tail(var, np.maximum(avar, var), error + projection, projection)

    def exceedance(self, losses: FloatArray) -> tuple[FloatArray, FloatArray]:
        """P(L > x) and the density, at finite x."""
        found = contour.tails(*self._arguments, (losses - self.loss.constant) / self.deviation)
        if not (found[3] < 1e-6).all():
            raise ArithmeticError(f"The contour integral did not converge under {self.law}.")
        return np.clip(found[0], 0, 1), np.maximum(found[1], 0) / self.deviation

    def saddle(self, loss: float) -> float:
        """The exponential tilt, for each unit of money, that centres the first regime's excess on this loss."""
        y = (loss - self.loss.constant) / self.deviation
        return contour.saddle(self._form, self.regimes.variances[0], self.regimes.dof, y)[0] / self.deviation

    def weighted_contour(self, loss: float) -> ComplexArray:
        """`contour.weighted_contour` for all regimes at this loss, with s for each unit of money."""
        y, regimes = (loss - self.loss.constant) / self.deviation, self.regimes
        pieces = [contour.weighted_contour(self._form, variance, regimes.dof, y) for variance in regimes.variances]
        return np.hstack(
            [
                piece * np.array([[1 / self.deviation], *[[weight]] * 3])
                for piece, weight in zip(pieces, regimes.weights, strict=True)
            ]
        )

    def characteristic(self, u: FloatArray) -> ComplexArray:
        """E exp(iuL) at real u ≥ 0. Under Student's law L is divided by the random variance."""
        unit = self.deviation or 1.0
        return sum(
            weight
            * np.exp(
                contour.cumulant_function(
                    self._form, variance, self.regimes.dof, -self.loss.constant / unit, 1j * u * unit
                )
            )
            for weight, variance in zip(self.regimes.weights, self.regimes.variances, strict=True)
        ) + np.zeros(len(u), complex)

    def _bound(self) -> float:
        """The largest standardised loss, if every driver has long gamma."""
        form = self._form
        active = (form.curvature != 0) | (form.linear_squared != 0)
        if form.leftover_variance or form.leftover_mean or (form.curvature[active] >= 0).any():
            return math.inf
        return float(-0.5 * (form.linear_squared[active] / form.curvature[active]).sum())


def probe(loss: QuadraticLoss) -> tuple[FloatArray, FloatArray]:
    """VaR and its projection error at fixed levels and laws, so that what a user asks never changes a projection."""
    tails = [Inverter(loss, law).tail(np.array([0.95, 0.999])) for law in (Normal(), StudentT(4))]
    return np.array([tail.var for tail in tails]), np.array([tail.projection_error for tail in tails])


class LossDistribution:
    """A portfolio's loss, positive when money is lost. Made by `delta_gamma`.

    Each method takes a number or an array, and returns the same.
    """

    def __init__(self, inverter: Inverter) -> None:
        self._inverter = inverter

    def __repr__(self) -> str:
        return f"<LossDistribution in {len(self._inverter.loss.linear)} drivers under {self._inverter.law}>"

    def var(self, level: ArrayLike) -> Shaped:
        """Value-at-Risk: the loss's quantile at a level above 0.5 and below 1."""
        levels = checked_levels(level)
        return shaped(self._inverter.tail(levels.ravel()).var, levels)

    def avar(self, level: ArrayLike) -> Shaped:
        """Average VaR, or expected shortfall: the mean of VaR over the levels above this one."""
        levels = checked_levels(level)
        return shaped(self._inverter.tail(levels.ravel()).avar, levels)

    def cdf(self, loss: ArrayLike) -> Shaped:
        """The probability of losing no more than this."""
        return self._evaluate(loss, 0)

    def pdf(self, loss: ArrayLike) -> Shaped:
        """The density of the loss."""
        return self._evaluate(loss, 1)

    def _evaluate(self, loss: ArrayLike, derivative: int) -> Shaped:
        losses = np.asarray(loss, dtype=float)
        if np.isnan(losses).any():
            raise InputError("loss holds NaN. Give numbers.")
        flat, right = losses.ravel(), self._inverter
        found = np.array([flat >= right.loss.mean, np.zeros(len(flat))], dtype=float)
        if right.deviation:
            # Each side is integrated as an upper tail, which keeps small probabilities accurate.
            upper, lower = np.isfinite(flat) & (found[0] == 1), np.isfinite(flat) & (found[0] == 0)
            above, density = right.exceedance(flat[upper])
            found[:, upper] = 1 - above, density
            found[:, lower] = Inverter(-right.loss, right.law).exceedance(-flat[lower])
        return shaped(found[derivative], losses)


def delta_gamma(
    delta: ArrayLike, gamma: ArrayLike, covariance: ArrayLike, theta: float = 0.0, law: Law | None = None
) -> LossDistribution:
    """The exact distribution of the loss −(θ + δᵀR + ½RᵀΓR).

    Args:
        delta: (n,) money for a unit move of each factor.
        gamma: (n,) the diagonal of Γ, or (n, n) all of it.
        covariance: (n, n) of the moves R over the horizon. It may be singular. A rounding-sized fault is
            repaired with a `RepairWarning`.
        theta: the gain from time passing, over the horizon.
        law: of the moves; `Normal()` by default.

    Raises:
        InputError: for wrong shapes, numbers that are not finite, or a matrix that is no covariance.
    """
    if law is not None and not isinstance(law, Law):
        raise InputError(f"law is {law!r}. Give one such as varcore.StudentT(dof=5).")
    check_labels(delta, gamma, covariance)
    deltas, gammas, gain = checked_sensitivities(delta, gamma, theta)
    root = checked_root(covariance, len(deltas))
    hessian = root.T @ (gammas @ root if gammas.ndim == 2 else gammas[:, None] * root)
    loss = QuadraticLoss.of_profit(gain, deltas @ root, hessian)
    return LossDistribution(Inverter(loss, (law or Normal()).in_dimension(len(deltas))))


def check_labels(*tables: object, moves: object = None) -> None:
    """Arrays are matched by position, so pandas objects that name the same factors must do so in one order."""
    axes = [list(axis) for table in tables for axis in getattr(table, "axes", [])] + [
        list(axis) for axis in getattr(moves, "axes", [])[1:]
    ]
    for one, other in combinations(axes, 2):
        if one != other and set(one) == set(other):
            raise InputError("The arguments name their factors in different orders. Align them, as with .reindex().")


def checked_sensitivities(delta: ArrayLike, gamma: ArrayLike, theta: float) -> tuple[FloatArray, FloatArray, float]:
    deltas = np.atleast_1d(finite("delta", delta))
    gammas = np.atleast_1d(finite("gamma", gamma))
    gain = finite("theta", theta)
    n = len(deltas)
    if deltas.ndim != 1 or gammas.shape not in ((n,), (n, n)) or gain.ndim:
        raise InputError(
            f"delta, gamma and theta have shapes {deltas.shape}, {gammas.shape} and {gain.shape}. "
            "They must be (n,), (n,) or (n, n), and one number."
        )
    if gammas.ndim == 2 and np.abs(gammas - gammas.T).max(initial=0) > 1e-8 * np.abs(gammas).max(initial=0):
        raise InputError("gamma is not symmetric. Put each cross-gamma on both sides of the diagonal.")
    return deltas, gammas, float(gain)


def checked_root(covariance: ArrayLike, factors: int) -> FloatArray:
    matrix = np.atleast_2d(finite("covariance", covariance))
    if matrix.shape != (factors, factors):
        raise InputError(f"covariance has shape {matrix.shape}. For these deltas it must be {(factors, factors)}.")
    root, repair = square_root(matrix)
    if repair:
        warnings.warn(repair, RepairWarning, stacklevel=3)
    return root


def checked_levels(level: ArrayLike) -> FloatArray:
    levels = np.asarray(level, dtype=float)
    if not ((levels > 0.5) & (levels < 1)).all():
        raise InputError(f"level is {level!r}. Give a confidence level above 0.5 and below 1, such as 0.99.")
    return levels


def finite(name: str, values: ArrayLike) -> FloatArray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite numbers.")
    return array


def shaped(values: FloatArray, like: FloatArray) -> Shaped:
    return values.reshape(like.shape) if like.ndim else float(values[0])
