"""Compiled pricing of options over many paths.

An option's `terms` are a row of model, sign, strike, time to expiry, volatility, rate, dividend yield and units.
Numba's cache notices changes only to this file: touch it after changing `american`.
"""

import math

import numpy as np
from numba import njit

from varcore.arrays import FloatArray
from varcore.compiling import compiled
from varcore.instruments.american import TIMES, WEIGHTS, exercise_boundary, normal_cdf

BLACK_SCHOLES, BACHELIER, AMERICAN = 0, 1, 2
_TILE = 512  # paths that stay in the first-level cache while a group's options pass over them
_RATIO_STEPS = 16  # American boundaries are solved for at this many volatilities between zero and today's
_ONE, _ROOT_HALF = np.array([1, math.sqrt(0.5)]).view(np.uint64)  # as bits
_FRACTION = np.uint64(2**52 - 1)
# By path: the spot, its logarithm, the factor on every volatility, and one over that.
Paths = tuple[FloatArray, FloatArray, FloatArray, FloatArray]

_exact = compiled()
_vectorised = compiled("contract", "nnan", "nsz", "ninf")


@njit(inline="always")
def _tail_base(x: float) -> float:
    """P(Z > x) = 1 / (2·this) for 0 ≤ x ≤ 8, to 9e-9: a minimax polynomial to the 16th power, so no exponential."""
    p = 4.913848966827738e-05 + x * (8.08784703941465e-06 + x * (-1.247161748998761e-06 + x * 1.6738806026436867e-07))
    p = 0.021137064310554777 + x * (0.003286968221407698 + x * (3.026697642417186e-05 + x * p))
    p = 1 + x * (0.04986783519659015 + x * p)
    p *= p
    p *= p
    p *= p
    return p * p


@compiled("contract", "nsz")
def fill_logs(spots: FloatArray, logs: FloatArray) -> None:
    """To the last digit or so, and of at least 1e-300. The library's logarithm would take one path at a time.

    A spot is 2ᵉ·m with m between √½ and √2, and log m is twice the inverse hyperbolic tangent of (m − 1)/(m + 1).
    """
    for p in range(len(spots)):
        bits = np.float64(1e-300 if spots[p] < 1e-300 else spots[p]).view(np.uint64) + (_ONE - _ROOT_HALF)
        mantissa = np.uint64((bits & _FRACTION) + _ROOT_HALF).view(np.float64)
        ratio = (mantissa - 1) / (mantissa + 1)
        square, fourth = ratio**2, ratio**4
        odd = 2 / 3 + fourth * (2 / 7 + fourth * (2 / 11 + fourth * (2 / 15 + fourth * (2 / 19))))
        series = square * odd + fourth * (2 / 5 + fourth * (2 / 9 + fourth * (2 / 13 + fourth * (2 / 17))))
        logs[p] = (np.float64(np.int32(bits >> np.uint64(52))) - 1023) * math.log(2) + (2 * ratio + ratio * series)


@_vectorised
def _add_claim(
    sign: float, carry: float, cash: float, shift: float, spread: float, paths: Paths, out: FloatArray
) -> None:
    """Add sign·(carry·S·N(sign·d₁) − cash·N(sign·d₂)) on each path, where d = (log S + shift)/spread ± spread/2."""
    spots, logs, ratios, inverses = paths
    spread = max(spread, 1e-30)
    inverse = 1 / spread
    for p in range(len(out)):
        middle, half = (logs[p] + shift) * (inverse * inverses[p]), 0.5 * spread * ratios[p]
        d1, d2 = middle + half, middle - half
        base1, base2 = _tail_base(min(abs(d1), 8.0)), _tail_base(min(abs(d2), 8.0))
        scale = 0.5 / (base1 * base2)
        # N(d) = ½ + copysign(½ − tail, d), and a put's −N(−d) is one less.
        share1 = 0.5 * sign + math.copysign(0.5 - base2 * scale, d1)
        share2 = 0.5 * sign + math.copysign(0.5 - base1 * scale, d2)
        out[p] += carry * spots[p] * share1 - cash * share2


@_exact
def _add_european(terms: FloatArray, units: float, paths: Paths, out: FloatArray) -> None:
    sign, strike, time, volatility, rate, dividend = terms[1], terms[2], terms[3], terms[4], terms[5], terms[6]
    carry, cash = units * math.exp(-dividend * time), units * strike * math.exp(-rate * time)
    shift = (rate - dividend) * time - math.log(max(strike, 1e-280))
    _add_claim(sign, carry, cash, shift, volatility * math.sqrt(time), paths, out)


@_exact
def _add_american(terms: FloatArray, paths: Paths, out: FloatArray) -> None:
    """Each point of the premium's integral is one more claim. The boundary is interpolated in the volatility."""
    sign, strike, life, volatility, rate, dividend, units = terms[1:]
    spots, logs, ratios, inverses = paths
    value, adjusted = np.zeros(len(out)), np.empty(len(out))
    if len(exercise_boundary(terms, volatility)):
        places = np.minimum(ratios, 16.0) * _RATIO_STEPS
        first = int(places.min())
        table = np.zeros((len(TIMES) + 1, int(places.max()) - first + 2))
        for step in range(first, math.ceil(places.max()) + 1):
            table[:, step - first] = exercise_boundary(terms, volatility * step / _RATIO_STEPS)
        for k in range(len(TIMES) - 1, -1, -1):
            for p in range(len(out)):
                cell, share = int(places[p]) - first, places[p] - int(places[p])
                adjusted[p] = logs[p] - sign * (table[k, cell] + share * (table[k, cell + 1] - table[k, cell]))
            time, span = life * TIMES[k], life * WEIGHTS[k]
            carry, cash = span * dividend * math.exp(-dividend * time), span * rate * strike * math.exp(-rate * time)
            shift = (rate - dividend) * time - math.log(strike)
            _add_claim(
                sign, carry, cash, shift, volatility * math.sqrt(time), (spots, adjusted, ratios, inverses), value
            )
        for p in range(len(out)):
            cell, share = int(places[p]) - first, places[p] - int(places[p])
            value[p] *= table[-1, cell] + share * (table[-1, cell + 1] - table[-1, cell])
            if sign * (adjusted[p] - math.log(strike)) >= 0:
                value[p] = -1e200  # exercised: the payoff wins below
    _add_european(terms, 1.0, paths, value)
    for p in range(len(out)):
        out[p] += units * max(value[p], sign * (spots[p] - strike))


@_exact
def _add_bachelier(terms: FloatArray, paths: Paths, out: FloatArray) -> None:
    sign, strike, time, volatility, rate, dividend, units = terms[1:]
    growth, discounted = math.exp((rate - dividend) * time), units * math.exp(-rate * time)
    for p in range(len(out)):
        gain, spread = sign * (paths[0][p] * growth - strike), max(volatility * math.sqrt(time) * paths[2][p], 1e-100)
        bump = spread * math.exp(-0.5 * (gain / spread) ** 2) / math.sqrt(2 * math.pi)
        out[p] += discounted * (gain * normal_cdf(gain / spread) + bump)


@_exact
def add_options(terms: FloatArray, spots: FloatArray, ratios: FloatArray, out: FloatArray) -> None:
    """Add the options' total value at each spot, with volatilities scaled by `ratios`."""
    logs, inverses = np.empty(len(spots)), np.empty(len(spots))
    for p in range(len(spots)):
        logs[p], inverses[p] = math.log(max(spots[p], 1e-300)), 1 / max(ratios[p], 1e-30)
    add_on_paths(terms, (spots, logs, ratios, inverses), out)


@_exact
def add_on_paths(terms: FloatArray, paths: Paths, out: FloatArray) -> None:
    for start in range(0, len(out), _TILE):
        tile = slice(start, start + _TILE)
        tiled, part = (paths[0][tile], paths[1][tile], paths[2][tile], paths[3][tile]), out[tile]
        for k in range(len(terms)):
            if terms[k, 0] == BLACK_SCHOLES:
                _add_european(terms[k], terms[k, 7], tiled, part)
    for k in range(len(terms)):
        if terms[k, 0] == AMERICAN:
            _add_american(terms[k], paths, out)
        elif terms[k, 0] == BACHELIER:
            _add_bachelier(terms[k], paths, out)
