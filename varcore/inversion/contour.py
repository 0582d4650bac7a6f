"""Compiled contour integrals for the tail of a quadratic loss under a normal scale mixture.

Let the loss less its constant be √W·Σbⱼ Xⱼ + W·(½ΣλⱼXⱼ² + leftover), with normal X. Its excess over y has the
sign of Y = (loss − y)/W, and

    E exp(sY) = exp(D(s)) · E exp((A(s) − sy)/W),
    D(s) = −½ Σ log(1 − sλⱼ) + the leftover's cumulant function,    A(s) = ½s² Σ bⱼ²/(1 − sλⱼ).

The last expectation is closed-form for a fixed W and for Student's. P(Y > 0) and E(W·Y₊) are integrals of this
over s and s², up a contour right of zero (Kim, Rachev, Bianchi and Fabozzi, equations 2 and 6). The contour leaves
the real axis at the saddle point, spaces its nodes by sinh and bends to the side where the integrand dies, so
the trapezoid rule converges geometrically even when one factor dominates. D and A do not depend on y: one
contour serves the Newton steps and nearby levels.

Numba's cache only notices changes to this file, so the kernels call nothing outside it.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from varcore.arrays import ComplexArray, FloatArray
from varcore.compiling import compiled

_BEND = 0.4  # radians; a normal's integrand grows beyond π/4
_STEP = 0.05
_MOST_NODES = 4096
_ACCEPTED = 1e-9  # roughness; the sum itself is usually good to the square of it
_NEAR_HIGHEST = np.cos(np.pi * 14 / 15 * np.arange(30))
_compiled = compiled()


class Form(NamedTuple):
    """A quadratic loss without its constant, scaled to unit variance."""

    curvature: FloatArray
    linear_squared: FloatArray
    leftover_mean: float
    leftover_variance: float
    leftover_curvature: float


@_compiled
def _log1p(z: complex) -> complex:
    if abs(z.real) + abs(z.imag) > 0.5:
        return cmath.log(1 + z)
    return complex(0.5 * math.log1p(z.real * (2 + z.real) + z.imag * z.imag), math.atan2(z.imag, 1 + z.real))


@_compiled
def _pivot(form: Form, reach: float) -> float:
    """The slope of A's terms with |λ|·reach > ½. Left in A, it would cancel against y near a bound of the loss."""
    pivot = 0.0
    for j in range(len(form.curvature)):
        if abs(form.curvature[j]) * reach > 0.5:
            pivot -= 0.5 * form.linear_squared[j] / form.curvature[j]
    return pivot


@_compiled
def _exponents(form: Form, s: complex, reach: float) -> tuple[complex, complex]:
    """D(s) and A(s) − s·pivot, for Im s ≥ 0. One logarithm serves all terms: their product's turns are counted."""
    product, turns, log_size = 1 + 0j, 0, 0.0
    near, far = 0j, 0j
    for j in range(len(form.curvature)):
        curvature = form.curvature[j]
        term = complex(1 - s.real * curvature, -s.imag * curvature)
        share = term.conjugate() * (form.linear_squared[j] / (term.real * term.real + term.imag * term.imag))
        if abs(curvature) * reach > 0.5:
            far += share * (1 / curvature)
        else:
            near += share
        above = product.imag >= 0
        product *= term
        if above != (product.imag >= 0) and above == (term.imag > 0):
            turns += 1 if above else -1
        size = abs(product.real) + abs(product.imag)
        if size > 1e100 or size < 1e-100:
            product *= 1 / size
            log_size += math.log(size)
    angle = math.atan2(product.imag + 0.0, product.real) + 2 * math.pi * turns
    determinant = -0.5 * complex(log_size + math.log(abs(product)), angle)
    z, variance = s * form.leftover_curvature, form.leftover_variance
    if abs(z) < 0.01:
        shape = 1 / 2 + z * (1 / 3 + z * (1 / 4 + z * (1 / 5 + z * (1 / 6 + z * (1 / 7 + z * (1 / 8 + z / 9))))))
        determinant += s * (form.leftover_mean + variance * s * shape)
    else:
        offset = variance / form.leftover_curvature
        determinant += s * (form.leftover_mean - offset) - offset / form.leftover_curvature * _log1p(-z)
    return determinant, 0.5 * s * (s * near + far)


@_compiled
def _mixed(a: complex, dof: float) -> tuple[complex, complex]:
    """log E exp(a/W) for a W of mean one, and the factor that weighting by W puts on that expectation."""
    if math.isinf(dof):
        return a, 1 + 0j
    z = a * (-2 / (dof - 2))
    return -0.5 * dof * _log1p(z), 1 + z


@_compiled
def _slopes(form: Form, variance: float, dof: float, y: float, s: float) -> tuple[float, float]:
    """Two derivatives of log(E exp(sY)/s) at a real s; the first is infinite where the expectation is."""
    gap = y - _pivot(form, s)
    left = 1 / (1 - s * form.leftover_curvature)
    if left < 0.5:
        offset = form.leftover_variance / form.leftover_curvature
        first = (form.leftover_mean - offset) + offset * left - 1 / s
    else:
        first = form.leftover_mean + form.leftover_variance * s * left - 1 / s
    second = form.leftover_variance * left * left + 1 / (s * s)
    a, a1, a2 = -s * gap, -gap, 0.0
    for j in range(len(form.curvature)):
        curvature, square = form.curvature[j], form.linear_squared[j]
        inverse = 1 / (1 - s * curvature)
        first += 0.5 * curvature * inverse
        second += 0.5 * (curvature * inverse) ** 2
        if abs(curvature) * s > 0.5:
            a += 0.5 * square / curvature * s * inverse
            a1 += 0.5 * square / curvature * inverse * inverse
        else:
            a += 0.5 * square * s * s * inverse
            a1 += square * s * (1 - 0.5 * s * curvature) * inverse * inverse
        a2 += square * inverse**3
    a, a1, a2 = a / variance, a1 / variance, a2 / variance
    if math.isinf(dof):
        return first + a1, second + a2
    room = dof - 2 - 2 * a
    if room <= 0:
        return math.inf, math.inf
    return first + dof / room * a1, second + dof / room * (a2 + 2 * a1 * a1 / room)


@_compiled
def saddle(form: Form, variance: float, dof: float, y: float) -> tuple[float, float]:
    """The integrand's lowest point on the real axis, and its width there. Infinite if the loss cannot exceed y."""
    top = form.leftover_curvature
    for curvature in form.curvature:
        top = max(top, curvature)
    low, high = 0.0, 1 / top if top > 0 else math.inf
    s = min(2.0, 0.5 * high)
    for _ in range(400):
        first, second = _slopes(form, variance, dof, y, s)
        if first * first < 0.01 * second:
            return s, 1 / math.sqrt(second)
        if first < 0:
            low = s
        else:
            high = s
        following = s - first / second
        if following > 1.5 * s and 8 * s < high:
            following = 8 * s
        elif not low < following < high:
            following = 0.25 * high if low == 0 else 0.5 * (low + high)
        s = following
        if s > 1e60:
            break
    return math.inf, 0.0


@_compiled
def _lay(
    form: Form, variance: float, dof: float, y: float, start: float, width: float, bend: float, step: float,
    nodes: ComplexArray,
) -> int:  # fmt: skip
    """Fill `nodes` with s, log(ds/πs) + D(s) and A(s) until the integrand has died. Zero if it does not."""
    gap = y - _pivot(form, start)
    across, up = 1.2 * width * math.sin(bend), 1.2 * width * math.cos(bend)
    first = lowest = 0.0
    for k in range(_MOST_NODES):
        sinh, cosh = math.sinh(k * step), math.cosh(k * step)
        s = complex(start + across * (cosh - 1), up * sinh)
        determinant, shift = _exponents(form, s, start)
        weight = complex(across * sinh, up * cosh) * s.conjugate() * (step / math.pi / (s.real**2 + s.imag**2))
        nodes[k, 0], nodes[k, 1], nodes[k, 2] = s, determinant + cmath.log(weight), shift
        mixed, tilt = _mixed((shift - s * gap) * (1 / variance), dof)
        size = (nodes[k, 1] + mixed).real
        if k == 0:
            first = size
        lowest = min(lowest, size - first)
        # A hump cancels digits. One that follows a decline lies where the nodes are too sparse to resolve it.
        if not size - first < (9 if lowest > -10 else max(lowest + 1, -28)):
            return 0
        if size < first - 39 and size + math.log(abs(tilt) * start / abs(s)) < first - 36:
            return k + 1
    return 0


@_compiled
def _sum(nodes: ComplexArray, variance: float, dof: float, gap: float) -> tuple[float, float, float, float]:
    """Probability, density and expected excess on a contour, and the probability's roughness.

    Roughness is the relative size of what the nodes barely resolve, or cut off. The first is the integrand's
    spectrum near the highest frequency, at two points because one may pass through zero.
    """
    probability = density = excess = highest = high = gross = size = 0.0
    for k in range(len(nodes)):
        s = nodes[k, 0]
        mixed, tilt = _mixed((nodes[k, 2] - s * gap) * (1 / variance), dof)
        term = cmath.exp(nodes[k, 1] + mixed) * (1.0 if k else 0.5)
        probability += term.imag
        highest += term.imag * (1 - 2 * (k % 2))
        high += term.imag * _NEAR_HIGHEST[k % 30]
        density += (term * s * tilt.conjugate()).imag / (tilt.real**2 + tilt.imag**2)
        excess += (term * tilt * s.conjugate()).imag / (s.real**2 + s.imag**2)
        size = abs(term.real) + abs(term.imag)
        gross += size
    roughness = max(abs(highest), abs(high), 1e4 * size, 1e-14 * gross) / probability
    if not (probability > 0 and roughness < math.inf):
        roughness = math.inf
    return probability, density / variance / (1 - 2 / dof), excess * variance, roughness


@_compiled
def _frailty(nodes: ComplexArray, variance: float, dof: float, gap: float, power: int) -> float:
    """24 times the change of P(loss > y) for a unit of fourth cumulant that grows as W to the `power`, 3 or 4.

    It is a third derivative of a density. The second and fourth stand in where that passes through zero.
    """
    sums = np.zeros(5)
    for k in range(len(nodes)):
        mixed, tilt = _mixed((nodes[k, 2] - nodes[k, 0] * gap) * (1 / variance), dof)
        term = cmath.exp(nodes[k, 1] + mixed) * (1.0 if k else 0.5)
        if power == 3:
            term /= tilt * variance * (1 - 2 / dof)
        for order in range(5):
            term *= nodes[k, 0]
            sums[order] += term.imag
    density = abs(sums[0]) + 1e-300
    return max(abs(sums[3]), density * abs(sums[2] / density) ** 1.5, density * abs(sums[4] / density) ** 0.75)


@_compiled
def _regime_tail(
    form: Form, variance: float, dof: float, y: float, nodes: ComplexArray, laid: FloatArray
) -> tuple[float, float, float, float]:
    """`_sum` for one regime. `laid` holds the node count, pivot and width of the last contour."""
    if laid[0] > 0:
        # It serves only while it starts near the saddle: further off, a wrong sum can look converged.
        first, second = _slopes(form, variance, dof, y, nodes[0, 0].real)
        if first * first < second and 0.6 < second * laid[2] ** 2 < 1.3:
            result = _sum(nodes[: int(laid[0])], variance, dof, y - laid[1])
            if result[3] < _ACCEPTED:
                return result
    laid[0] = 0
    start, width = saddle(form, variance, dof, y)
    if math.isinf(start):
        return 0.0, 0.0, 0.0, 0.0
    laid[1], laid[2] = _pivot(form, start), width
    determinant, shift = _exponents(form, complex(start), start)
    if (determinant + _mixed((shift - start * (y - laid[1])) * (1 / variance), dof)[0]).real < -600:
        return 0.0, 0.0, 0.0, 0.0

    # Far out the integrand behaves as exp(−s·drift), but terms that are nearly linear kill it before they count.
    drift = y
    for j in range(len(form.curvature)):
        if form.linear_squared[j] < 60 * form.curvature[j] ** 2 * variance:
            drift += 0.5 * form.linear_squared[j] / form.curvature[j]
    best = (math.nan, math.nan, math.nan, math.inf)
    for attempt in range(8):
        bend = _BEND if (drift >= 0) == (attempt % 2 == 0) else -_BEND
        count = _lay(
            form, variance, dof, y, start, width, bend / (1 + attempt // 4), _STEP / 2 ** (attempt // 2), nodes
        )
        if count:
            result = _sum(nodes[:count], variance, dof, y - laid[1])
            if result[3] < _ACCEPTED:
                laid[0] = count
                return result
            if result[3] < best[3]:
                best = result
    return best


@_compiled
def _tail(
    form: Form, weights: FloatArray, variances: FloatArray, dof: float, y: float, nodes: ComplexArray, laid: FloatArray
) -> tuple[float, float, float, float]:
    """P(loss > y), the density, E(loss − y)₊ and the error of the first, over all regimes."""
    probability = density = excess = error = 0.0
    for i in range(len(weights)):
        if weights[i] > 0:
            part = _regime_tail(form, variances[i], dof, y, nodes[i], laid[i])
            probability += weights[i] * part[0]
            density += weights[i] * part[1]
            excess += weights[i] * part[2]
            error += weights[i] * part[0] * (part[3] + 1e-13)
    return probability, density, excess, error


@_compiled
def tails(form: Form, weights: FloatArray, variances: FloatArray, dof: float, ys: FloatArray) -> FloatArray:
    """Rows of P(loss > y), the density, E(loss − y)₊ and the error of the first, with a column for each y."""
    nodes, laid = np.empty((len(weights), _MOST_NODES, 3), np.complex128), np.zeros((len(weights), 3))
    out = np.empty((4, len(ys)))
    for k in range(len(ys)):
        out[0, k], out[1, k], out[2, k], out[3, k] = _tail(form, weights, variances, dof, ys[k], nodes, laid)
    return out


@_compiled
def quantiles(
    form: Form, weights: FloatArray, variances: FloatArray, dof: float, levels: FloatArray, bound: float
) -> FloatArray:
    """A column for each level: VaR, AVaR, VaR's error, and VaR's `_frailty` for the powers 3 and 4.

    The loss never exceeds `bound`.
    """
    nodes, laid = np.empty((len(weights), _MOST_NODES, 3), np.complex128), np.zeros((len(weights), 3))
    out = np.zeros((5, len(levels)))
    y = form.leftover_mean + 1.5
    for curvature in form.curvature:
        y += 0.5 * curvature
    y = min(y, bound - 0.1)
    for k in range(len(levels)):
        target = 1 - levels[k]
        low, high, stride, last_miss, error = -math.inf, bound, 1.0, math.inf, math.nan
        probability = density = excess = math.nan
        for _ in range(500):
            probability, density, excess, noise = _tail(form, weights, variances, dof, y, nodes, laid)
            if math.isnan(probability):
                break
            if probability > target:
                low = y
            else:
                high = y
            miss = math.log(probability / target) if probability > 0 else -math.inf
            if abs(miss) < 1e-13 or abs(probability - target) < 1e-3 * noise:
                error = (noise + abs(probability - target)) / density
                break
            if high - low <= 1e-15 * abs(y) + 1e-40:
                error = high - low
                break
            # Newton's step on log P. Near a bound P is a power of the distance, so that is the scale to step on.
            move = miss * probability / density
            if move > 0 and bound < math.inf:
                move = -(bound - y) * math.expm1(-move / (bound - y))
            if math.isinf(high - low):
                stride *= 2
                y += move if 0 < move / miss < math.inf and abs(move) < stride else math.copysign(stride, miss)
            elif low < y + move < high and abs(miss) < 0.7 * last_miss:
                y += move
            else:
                y = 0.5 * (low + high)
            last_miss = abs(miss)
        out[0, k], out[1, k], out[2, k] = y, y + excess / target, error
        for i in range(len(weights) if form.leftover_variance > 0 else 0):
            for power in (3, 4):
                frailty = _frailty(nodes[i, : int(laid[i, 0])], variances[i], dof, y - laid[i, 1], power)
                out[power, k] += weights[i] * frailty / (density + 1e-300)
    return out


@_compiled
def weighted_contour(form: Form, variance: float, dof: float, y: float) -> ComplexArray:
    """Rows of s, and of ds/πs times E exp(sY), E W·exp(sY) and E exp(sY)/W, for one regime.

    The imaginary part of a row's sum is that expectation over the event loss > y.
    """
    nodes, laid = np.empty((_MOST_NODES, 3), np.complex128), np.zeros(3)
    _regime_tail(form, variance, dof, y, nodes, laid)
    out = np.empty((4, int(laid[0])), np.complex128)
    for k in range(int(laid[0])):
        mixed, tilt = _mixed((nodes[k, 2] - nodes[k, 0] * (y - laid[1])) * (1 / variance), dof)
        term = cmath.exp(nodes[k, 1] + mixed) * (1.0 if k else 0.5)
        out[0, k], out[1, k] = nodes[k, 0], term
        out[2, k], out[3, k] = term * tilt * variance, term / (tilt * variance * (1 - 2 / dof))
    return out


@_compiled
def cumulant_function(form: Form, variance: float, dof: float, y: float, points: ComplexArray) -> ComplexArray:
    """log E exp(s(loss − y)/V), where V is Student's variance of mean one, and one for a normal regime."""
    out = np.empty(len(points), np.complex128)
    for k in range(len(points)):
        determinant, shift = _exponents(form, points[k] * variance, 0.0)
        out[k] = determinant + _mixed(shift * (1 / variance) - points[k] * y, dof)[0]
    return out
