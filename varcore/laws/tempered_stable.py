"""The five tempered stable families of Kim, Rachev, Bianchi and Fabozzi, by their cumulant functions.

Each function takes complex s and returns log E exp(s(X − m)), where m is the mean.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import gamma, hyp1f1, hyp2f1

from varcore.arrays import ComplexArray

Parameters = Mapping[str, float]
_NEAR_ONE = 2e-5
_KR_NODES = np.arange(-3.2, 3.8, 0.125)


def _power_remainder(z: ComplexArray, alpha: float) -> ComplexArray:
    """(1 − z)^α less its first two Taylor terms."""
    return np.expm1(alpha * np.log(1 - z)) + alpha * z


def _sides(p: Parameters, name: str) -> tuple[tuple[int, float], tuple[int, float]]:
    return (1, p[f"{name}_plus"]), (-1, p[f"{name}_minus"])


def _cts(s: ComplexArray, alpha: float, p: Parameters) -> ComplexArray:
    one, other = (rate**alpha * _power_remainder(sign * s / rate, alpha) for sign, rate in _sides(p, "lambda"))
    return p["c"] * gamma(-alpha) * (one + other)


def _mts(s: ComplexArray, alpha: float, p: Parameters) -> ComplexArray:
    total = np.zeros_like(s)
    for sign, rate in _sides(p, "lambda"):
        # Beyond −1 both parts have a cut that their sum lacks; just above the axis they take the same side of it.
        z = sign * (s + 1e-14j * np.abs(s)) / rate
        even = math.sqrt(math.pi) / 2 * gamma(-alpha / 2) * np.expm1(alpha / 2 * np.log(1 - z * z))
        odd = gamma((1 - alpha) / 2) * z * (hyp2f1(1, (1 - alpha) / 2, 1.5, z * z) - 1)
        total += rate**alpha * (even + odd)
    return p["c"] * 2 ** (-(alpha + 1) / 2) * total


def _nts(s: ComplexArray, alpha: float, p: Parameters) -> ComplexArray:
    """With the α in the drift that the paper's Table 1 drops."""
    room = p["lambda"] ** 2 - p["beta"] ** 2
    shape = np.expm1(alpha / 2 * np.log(1 - s * (2 * p["beta"] + s) / room)) + alpha * p["beta"] * s / room
    return p["c"] * 2 ** (-(alpha + 1) / 2) * math.sqrt(math.pi) * gamma(-alpha / 2) * room ** (alpha / 2) * shape


def _kr(s: ComplexArray, alpha: float, p: Parameters) -> ComplexArray:
    """∫ t^(p−1)·remainder(zt) dt over (0, 1). The paper's ₂F₁ is that, but loses its digits at whole p or p + α."""
    total = np.zeros_like(s)
    for side, sign in (("plus", 1), ("minus", -1)):
        power = p[f"p_{side}"] + 2
        # In v = −log t, on a double-exponential grid, as the integrand falls like exp(−power·v) or faster.
        v = np.exp(_KR_NODES - np.exp(-_KR_NODES)) / power
        weights = v * (1 + np.exp(-_KR_NODES)) * (_KR_NODES[1] - _KR_NODES[0]) * np.exp(-power * v)
        t = np.exp(-v)
        z = (sign * p[f"r_{side}"] * s)[..., None]
        zt = z * t
        series = (
            alpha
            * (alpha - 1)
            / 2
            * (1 + zt * (2 - alpha) / 3 * (1 + zt * (3 - alpha) / 4 * (1 + zt * (4 - alpha) / 5)))
        )
        small = np.abs(zt) < 2e-3
        exact = _power_remainder(zt, alpha) / np.where(small, 1, zt * zt)
        total += p[f"k_{side}"] * z[..., 0] ** 2 * (np.where(small, series, exact) @ weights)
    return gamma(-alpha) * total


def _rdts(s: ComplexArray, alpha: float, p: Parameters) -> ComplexArray:
    total = np.zeros_like(s)
    for sign, rate in _sides(p, "lambda"):
        z = sign * s / rate
        even = gamma(-alpha / 2) * (_kummer(-alpha / 2, 0.5, z * z / 2) - 1)
        odd = math.sqrt(2) * z * gamma((1 - alpha) / 2) * (_kummer((1 - alpha) / 2, 1.5, z * z / 2) - 1)
        total += rate**alpha * (even + odd)
    return p["c"] * 2 ** (-alpha / 2 - 1) * total


def _kummer(a: float, b: float, z: ComplexArray) -> ComplexArray:
    """M(a, b, z). Far to the left SciPy's complex version overflows, and the asymptotic series is exact to rounding."""
    far, values = z.real < -36, np.empty_like(z)
    values[~far] = hyp1f1(a, b, z[~far])
    term = total = np.ones(far.sum(), complex)
    for k in range(24):
        term = term * ((a + k) * (a - b + 1 + k) / (k + 1)) / -z[far]
        total = total + term
    values[far] = gamma(b) / gamma(b - a) * (-z[far]) ** -a * total
    return values


@dataclass(frozen=True)
class Family:
    """`strip` gives the real s between which the cumulant function is finite."""

    names: tuple[str, ...]
    function: Callable[[ComplexArray, float, Parameters], ComplexArray]
    strip: Callable[[Parameters], tuple[float, float]]

    def cumulant(self, s: ComplexArray, p: Parameters) -> ComplexArray:
        """At α = 1 the formulas are 0 × ∞, though the laws are smooth there: interpolate across it."""
        share = (p["alpha"] - 1 + _NEAR_ONE) / (2 * _NEAR_ONE)
        if not 0 < share < 1:
            return self.function(s, p["alpha"], p)
        return (1 - share) * self.function(s, 1 - _NEAR_ONE, p) + share * self.function(s, 1 + _NEAR_ONE, p)

    def variance(self, p: Parameters) -> float:
        rates = [abs(p[name]) for name in self.names if name.startswith("lambda")]
        step = 0.02 * min(-self.strip(p)[0], self.strip(p)[1], *rates)
        near, far = -2 * self.cumulant(1j * step * np.array([1.0, 2.0]), p).real / (step * np.array([1, 2])) ** 2
        return float((4 * near - far) / 3)


_TWO_RATES = ("m", "alpha", "c", "lambda_plus", "lambda_minus")
FAMILIES = {
    "cts": Family(_TWO_RATES, _cts, lambda p: (-p["lambda_minus"], p["lambda_plus"])),
    "mts": Family(_TWO_RATES, _mts, lambda p: (-p["lambda_minus"], p["lambda_plus"])),
    "nts": Family(
        ("m", "alpha", "c", "lambda", "beta"), _nts, lambda p: (-p["lambda"] - p["beta"], p["lambda"] - p["beta"])
    ),
    "kr": Family(
        ("m", "alpha", "k_plus", "k_minus", "r_plus", "r_minus", "p_plus", "p_minus"),
        _kr,
        lambda p: (-1 / p["r_minus"], 1 / p["r_plus"]),
    ),
    "rdts": Family(_TWO_RATES, _rdts, lambda p: (-12 * p["lambda_minus"], 12 * p["lambda_plus"])),
}
