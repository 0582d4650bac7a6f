"""Maximum likelihood for one loss series, with densities from the characteristic function by FFT."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import minimize
from scipy.special import ndtr

from varcore.arrays import FloatArray
from varcore.errors import InputError
from varcore.inversion.distribution import finite
from varcore.inversion.divisible import TemperedStable
from varcore.laws.tempered_stable import FAMILIES
from varcore.words import did_you_mean

FEWEST_LOSSES = 30
_DIRECT = 48  # frequencies at which the cumulant function is evaluated as it is
_RATES = (math.log(0.01), math.log(60))  # of tempering, for losses scaled to unit variance


@dataclass(frozen=True)
class LossFit:
    """A fitted law. With `log`, the likelihood and the statistics are those of the logarithms."""

    law: TemperedStable
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]
    _sorted: FloatArray

    @property
    def parameters(self) -> dict[str, float]:
        return self.law.parameters

    @property
    def ks(self) -> float:
        """Kolmogorov and Smirnov's largest gap between the fitted and the sample distribution."""
        return float(self._gaps[0].max())

    @property
    def ad(self) -> float:
        """Anderson and Darling's statistic as Kim et al. define it: the largest gap over √(F(1 − F))."""
        gaps, weights = self._gaps
        return float((gaps / weights).max())

    @cached_property
    def _gaps(self) -> tuple[FloatArray, FloatArray]:
        values, count = self._sorted, len(self._sorted)
        ends = np.r_[:8, count - 8 : count]
        knots = np.unique(values[np.r_[ends, (count - 1) * ndtr(np.linspace(-3, 3, 90))].astype(int)])
        scores = PchipInterpolator(knots, self.law.normal_scores(knots))(values)
        fitted, steps = ndtr(scores), np.arange(count + 1) / count
        gaps = np.maximum(steps[1:] - fitted, fitted - steps[:-1])
        return gaps, np.sqrt(np.maximum(fitted * ndtr(-scores), 1e-300))


def fit_losses(losses: ArrayLike, family: str = "cts", log: bool = False) -> LossFit:
    """Fit `normal` or a tempered stable family to losses, or with `log` to their logarithms.

    Raises:
        InputError: for fewer than thirty losses, losses that do not vary, or with `log` one that is not positive.
    """
    if family not in (families := (*FAMILIES, "normal")):
        raise InputError(f"family is {family!r}. {did_you_mean(family, families)}")
    values = np.sort(finite("losses", losses).ravel())
    if len(values) < FEWEST_LOSSES or values[0] == values[-1]:
        raise InputError(
            f"A fit takes {FEWEST_LOSSES} losses that vary; there are {len(values)}, {len(set(values))} different."
        )
    if log and values[0] <= 0:
        raise InputError(f"A loss of {values[0]:g} has no logarithm. Fit the losses themselves.")
    values = np.log(values) if log else values
    mean, unit = float(values.mean()), float(values.std())
    if family == "normal":
        likelihood = -len(values) * (math.log(2 * math.pi) / 2 + 0.5 + math.log(unit))
        return LossFit(TemperedStable(family, log=log, m=mean, sigma=unit), likelihood, True, (), values)

    # Rounded, or the optimiser would turn the order of summation into a visible difference.
    sample = np.round((values - mean) / unit, 7)
    grid, kurtosis = _Grid(sample, family, 3), max(float((sample**4).mean()) - 3, 0.05)
    rate = float(np.clip(math.log(2.6 / kurtosis) / 2, *_RATES))
    extra = [(-3.0, 3.0), (math.log(0.3), math.log(200))] * (family == "kr")
    bounds = [(-1.0, 1.0), (-5.0, 5.0), (0.02, 1.98), _RATES, _RATES, *extra]
    starts = [np.array([0, 0, alpha, rate, rate, 0, 2][: len(bounds)]) for alpha in (0.4, 0.9, 1.4)]
    options = {"ftol": 1e-12, "gtol": 2e-7, "eps": 2e-7, "maxiter": 300, "maxcor": 20}
    found = minimize(grid.cost, min(starts, key=grid.cost), method="L-BFGS-B", bounds=bounds, options=options)
    finer = _Grid(sample, family, 12)
    cost, doubts = finer.cost(found.x), []
    inward = [slope for x, slope, (low, high) in zip(found.x, found.jac, bounds, strict=True) if low < x < high]
    if not np.abs(inward).max(initial=0) < 2e-3:
        doubts.append("the fit did not converge: the likelihood was still rising.")
    if abs(cost - found.fun) > 5e-3 or finer.unresolved > 0.05:
        doubts.append(
            "the fit did not converge: its density is too peaked or long-tailed to resolve. Are many losses equal?"
        )
    law = TemperedStable(family, log=log, **_in_money(_parameters(family, found.x), mean, unit))
    return LossFit(law, -len(values) * (cost + math.log(unit)), not doubts, tuple(doubts), values)


def _parameters(family: str, x: FloatArray) -> dict[str, float]:
    """From mean, log variance, α and the logs of the right and left tempering rates, which are nearly independent."""
    right, left = math.exp(x[3]), math.exp(x[4])
    if family == "kr":
        power = math.exp(x[6]) - x[2]  # one for both tails, as in the paper
        shape = {"r_plus": 1 / right, "r_minus": 1 / left, "p_plus": power, "p_minus": power}
        sizes = {"k_plus": right ** x[2] * math.exp(x[5]), "k_minus": left ** x[2] * math.exp(-x[5])}
    elif family == "nts":
        shape, sizes = {"lambda": (left + right) / 2, "beta": (left - right) / 2}, {"c": 1.0}
    else:
        shape, sizes = {"lambda_plus": right, "lambda_minus": left}, {"c": 1.0}
    shape |= {"m": x[0], "alpha": x[2]}
    scale = math.exp(x[1]) / FAMILIES[family].variance(shape | sizes)
    return shape | {name: size * scale for name, size in sizes.items()}


def _in_money(parameters: dict[str, float], mean: float, unit: float) -> dict[str, float]:
    powers = {"m": 1, "r": 1, "lambda": -1, "beta": -1, "c": parameters["alpha"]}
    scaled = {name: value * unit ** powers.get(name.split("_")[0], 0) for name, value in parameters.items()}
    return scaled | {"m": scaled["m"] + mean}


class _Grid:
    """One grid for a whole search, so that the likelihood is smooth. Its period is `room` times the sample's range."""

    def __init__(self, sample: FloatArray, family: str, room: int) -> None:
        self._family, self.unresolved = family, 0.0
        period = room * float(np.ptp(sample))
        step = max(float(np.subtract(*np.quantile(sample, [0.75, 0.25]))), 0.02) / 60
        self._cells = min(2 ** math.ceil(math.log2(period / step)), 2**13 * room)
        self._step, self._u = period / self._cells, 2 * math.pi / period * np.arange(self._cells // 2 + 1)
        cell, t = np.divmod(sample / self._step, 1)
        self._near = (cell.astype(int) + np.arange(-1, 3)[:, None]) % self._cells
        self._cubic = np.array(
            [-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6]
        )

    def cost(self, x: FloatArray) -> float:
        """The mean negative log likelihood."""
        parameters, u = _parameters(self._family, x), self._u
        # The cumulant function is smooth in log u, so beyond the first points it is interpolated from a few.
        knots = np.geomspace(u[_DIRECT - 4], u[-1], 70)
        values = FAMILIES[self._family].cumulant(1j * np.r_[u[1:_DIRECT], knots], parameters)
        alive = np.searchsorted(u, knots[min(int((values[_DIRECT - 1 :].real > -40).sum()), 69)], side="right")
        spline = CubicSpline(np.log(knots), values[_DIRECT - 1 :] / knots ** parameters["alpha"])
        exponents = np.r_[
            0, values[: _DIRECT - 1], spline(np.log(u[_DIRECT:alive])) * u[_DIRECT:alive] ** parameters["alpha"]
        ]
        self.unresolved = math.exp(values[-1].real)
        phi = np.exp(exponents + 1j * u[: len(exponents)] * parameters["m"])
        density = np.fft.irfft(phi.conj(), self._cells) / self._step
        return float(-np.log(np.hypot((density[self._near] * self._cubic).sum(axis=0), 1e-13)).mean())
