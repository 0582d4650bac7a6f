"""Tempered stable and normal laws of one loss, by contour integrals of their cumulant functions."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from varcore.arrays import ComplexArray, FloatArray, Shaped
from varcore.errors import InputError
from varcore.inversion.distribution import checked_levels, finite, shaped
from varcore.laws.tempered_stable import FAMILIES, Family
from varcore.rules import fault
from varcore.words import did_you_mean

_NORMAL = Family(
    ("m", "sigma"), lambda s, alpha, p: (p["sigma"] * s) ** 2 / 2, lambda p: (-50 / p["sigma"], 50 / p["sigma"])
)
_ALL = {**FAMILIES, "normal": _NORMAL}
_BLOCK = 64


class TemperedStable:
    """A loss X of one of the families `cts`, `mts`, `nts`, `kr`, `rdts` or `normal`; with `log`, the loss exp(X).

    The parameters are named as in `docs/methods.md`. Each method takes a number or an array, and returns the same.
    """

    def __init__(self, family: str, *, log: bool = False, **parameters: float) -> None:
        if family not in tuple(_ALL):
            raise InputError(f"family is {family!r}. {did_you_mean(family, _ALL)}")
        self.family, self.log, self._family = family, log, _ALL[family]
        if set(parameters) != set(self._family.names):
            raise InputError(f"{family} takes {', '.join(self._family.names)}; got {', '.join(parameters)}.")
        self.parameters = {name: float(finite(name, parameters[name])) for name in self._family.names}
        for name, value in self.parameters.items():
            if remedy := fault(Annotated[float, _bounds(name, self.parameters)], value):
                raise InputError(f"{family}: {name} is {value}. {remedy}")
        self._given = {"alpha": 2.0, **self.parameters}
        self._mean, self._unit = self.parameters["m"], math.sqrt(self._family.variance(self._given))

    def __repr__(self) -> str:
        return f"TemperedStable({self.family!r}, log={self.log}, **{self.parameters})"

    def characteristic_function(self, u: ArrayLike) -> Shaped:
        """E exp(iuX), at real u or inside the strip where it is finite."""
        s = 1j * np.asarray(u, complex)
        return np.exp(self._mean * s + self._family.cumulant(s.ravel(), self._given).reshape(s.shape))[()]

    def cdf(self, loss: ArrayLike) -> Shaped:
        """The probability of losing no more than this."""
        return self._evaluate(loss, lambda x: 1 - self._integrals(x, 1)[0] if x > 0 else self._integrals(-x, -1)[0])

    def pdf(self, loss: ArrayLike) -> Shaped:
        """The density of the loss."""
        density = self._evaluate(loss, lambda x: self._integrals(abs(x), 1 if x > 0 else -1)[1] / self._unit)
        return density / np.maximum(loss, 1e-300) if self.log else density

    def var(self, level: ArrayLike) -> Shaped:
        """Value-at-Risk at a level above 0.5 and below 1."""
        levels = checked_levels(level)
        quantiles = self._mean + self._unit * np.array([self._quantile(p) for p in levels.ravel()])
        return shaped(np.exp(quantiles) if self.log else quantiles, levels)

    def avar(self, level: ArrayLike) -> Shaped:
        """Average VaR. It is infinite for exp(X) if the right tail of X falls no faster than exp(−x)."""
        levels = checked_levels(level)
        return shaped(np.array([self._shortfall(p) for p in levels.ravel()]), levels)

    def normal_scores(self, values: FloatArray) -> FloatArray:
        """Φ⁻¹(P(X ≤ value)), which keeps its digits in both tails."""
        from scipy.special import ndtri

        xs = (values - self._mean) / self._unit
        return np.array(
            [-np.sign(x or 1) * ndtri(max(self._integrals(abs(x), -1 if x < 0 else 1)[0], 1e-300)) for x in xs]
        )

    def _evaluate(self, loss: ArrayLike, function: Callable[[float], float]) -> Shaped:
        losses = finite("loss", loss)
        xs = np.log(np.maximum(losses.ravel(), 1e-300)) if self.log else losses.ravel()
        return shaped(np.array([function(x) for x in (xs - self._mean) / self._unit]), losses)

    def _quantile(self, level: float) -> float:
        """In deviations from the mean. Cantelli's inequality bounds it on both sides."""

        def miss(x: float) -> float:
            return math.log(max(self._integrals(x, 1)[0], 1e-300) / (1 - level))

        high = 2.0
        while miss(high) > 0:
            high *= 2
        return brentq(miss, -1.01, high, xtol=1e-12)

    def _shortfall(self, level: float) -> float:
        x = self._quantile(level)
        var = self._mean + self._unit * x
        if not self.log:
            return var + self._unit * self._integrals(x, 1)[2] / (1 - level)
        if self._family.strip(self._given)[1] <= 1:
            return math.inf
        # Equation 12 of the paper; its later sections misprint two signs.
        return math.exp(var) * (1 + self._unit * self._integrals(x, 1, pole=self._unit)[2] / (1 - level))

    def _integrals(self, x: float, side: int, pole: float = 0.0) -> FloatArray:
        """For Z = side·(X − m)/deviation: P(Z > x), the density, and the integral over s(s − pole).

        The last is E(Z − x)₊ without a pole. The contour is laid as in `varcore.inversion.contour`.
        """

        def exponent(s: ComplexArray) -> ComplexArray:
            return self._family.cumulant(side * s / self._unit, self._given) - s * x

        edge = abs(self._family.strip(self._given)[side > 0]) * self._unit
        trials = pole + (edge - pole) * np.append(
            np.geomspace(1e-3 / max(edge, 1), 0.5, 40), [0.6, 0.7, 0.8, 0.9, 0.95, 0.98]
        )
        with np.errstate(all="ignore"):
            heights = np.nan_to_num(exponent(trials.astype(complex)).real - np.log(trials - pole), nan=np.inf)
        best = int(heights.argmin())
        if heights[best] < -600:
            return np.zeros(3)
        start, walls = trials[best], trials[heights > heights[best] + 1]
        width = min(start - pole, edge - start, *np.abs(walls - start))
        found = np.full(3, np.nan), math.inf
        for step, bend in ((0.06, 0.35), (0.06, -0.35), (0.02, 0.2), (0.02, -0.2), (0.005, 0.05), (0.005, -0.05)):
            with np.errstate(all="ignore"):
                found = min(found, _trapezoid(exponent, start, width, pole, step, bend), key=lambda pair: pair[1])
            if found[1] < 1e-8:
                break
        if not found[1] < 1e-4:
            raise ArithmeticError(f"The contour integral did not converge for {self}.")
        return found[0]


def _trapezoid(
    exponent: Callable[[ComplexArray], ComplexArray], start: float, width: float, pole: float, step: float, bend: float
) -> tuple[FloatArray, float]:
    """The three integrals, and the first one's relative gap to the sum over every other node."""
    nodes, terms = np.empty(0, complex), np.empty(0, complex)
    while not len(terms) or np.abs(terms[-4:]).max() > 1e-15 * abs(terms[0]):
        t = step * np.arange(len(terms), len(terms) + _BLOCK)
        s = start + width * (math.sin(bend) * (np.cosh(t) - 1) + 1j * math.cos(bend) * np.sinh(t))
        slope = width * (math.sin(bend) * np.sinh(t) + 1j * math.cos(bend) * np.cosh(t))
        nodes, terms = np.append(nodes, s), np.append(terms, np.exp(exponent(s)) * slope / s * step / math.pi)
        if len(dead := np.flatnonzero(np.abs(terms) < 1e-17 * abs(terms[0]))):
            nodes, terms = nodes[: dead[0]], terms[: dead[0]]
            break
        if t[-1] > 30 or not np.abs(terms).max() < 1e5 * abs(terms[0]):
            return np.full(3, np.nan), math.inf
    terms[0] /= 2
    sums = np.array([terms.sum(), terms @ nodes, (terms / (nodes - pole)).sum()]).imag
    gap = abs(2 * terms[::2].sum().imag - sums[0]) / sums[0]
    return sums, gap if gap >= 0 else math.inf


def _bounds(name: str, parameters: dict[str, float]) -> Meta:
    if name == "beta":
        return Meta(gt=-parameters["lambda"], lt=parameters["lambda"])
    if name.startswith("p_"):
        return Meta(gt=-parameters["alpha"])
    return {"m": Meta(), "alpha": Meta(gt=0, lt=2)}.get(name, Meta(gt=0))
