"""American options, compiled. An option's `terms` are as `varcore.instruments.kernels` describes them."""

import math

import numpy as np

from varcore.arrays import FloatArray
from varcore.compiling import compiled

# Now, then a Gauss rule over an option's life in t = sin²θ, which smooths the square roots at both ends.
_NODES, _SPANS = np.polynomial.legendre.leggauss(12)
TIMES = np.append(0, np.sin(np.pi / 4 * (_NODES + 1)) ** 2)
WEIGHTS = np.append(0, _SPANS * np.pi / 4 * np.sin(np.pi / 2 * (_NODES + 1)))

_exact = compiled()


@_exact
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


@_exact
def _european(
    sign: float, spot: float, strike: float, time: float, volatility: float, rate: float, dividend: float
) -> tuple[float, float, float]:
    """Black-Scholes-Merton: the value, delta and the value's slope in the time to expiry."""
    carry, cash, spread = math.exp(-dividend * time), strike * math.exp(-rate * time), volatility * math.sqrt(time)
    if spread <= 0 or spot <= 0 or cash <= 0:
        gain = sign * (spot * carry - cash)
        return max(gain, 0.0), sign * carry * (gain > 0), 0.0
    d1 = math.log(spot * carry / cash) / spread + spread / 2
    delta, cash_share = sign * carry * normal_cdf(sign * d1), sign * normal_cdf(sign * (d1 - spread))
    decay = spot * carry * math.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi) * spread / (2 * time)
    return spot * delta - cash * cash_share, delta, decay - dividend * spot * delta + rate * cash * cash_share


@_exact
def _pasting(terms: FloatArray, time: float, volatility: float, x: float) -> float:
    """Li's (2010) QD+ condition at a log distance x from the strike into the money; it rises through zero."""
    sign, rate, dividend, variance = terms[1], terms[5], terms[6], volatility * volatility
    pull = 2 / variance * (rate / -math.expm1(-rate * time) if rate else 1 / time)
    drift = 2 * (rate - dividend) / variance - 1
    root, critical = math.sqrt(drift * drift + 4 * pull), math.exp(sign * x)
    value, delta, ageing = _european(sign, critical, 1.0, time, volatility, rate, dividend)
    premium = sign * (critical - 1) - value
    correction = (2 * ageing / variance + premium * math.exp(-rate * time) * pull * (1 - pull / root**2)) / root
    return (root - sign * drift) / 2 * premium - correction - sign * (sign - delta) * critical


@_exact
def exercise_boundary(terms: FloatArray, volatility: float) -> FloatArray:
    """The exercise boundary's log distance from the strike at each of `TIMES`. Empty if there is no single one.

    One more entry scales the premium, so that the value meets the payoff at today's boundary. That removes most
    of the error that an approximate boundary leaves.
    """
    earned, forgone = (terms[6], terms[5]) if terms[1] > 0 else (terms[5], terms[6])
    if not (earned > 0 or (earned == 0 and forgone < 0)) or terms[3] <= 0 or terms[2] <= 0:
        return np.empty(0)
    found, volatility = np.ones(len(TIMES) + 1), max(volatility, 1e-3)
    # The boundary starts here at expiry, and moves into the money as the time left grows.
    nearest = x = math.log(forgone / earned) if forgone > earned > 0 else 0.0
    for k in range(len(TIMES) - 1, -1, -1):
        time = terms[3] * (1 - TIMES[k])
        low, high, last = nearest, nearest + 20, x
        missed, x = _pasting(terms, time, volatility, x), x + 0.2 * volatility * math.sqrt(time)
        for _ in range(60):  # the secant method, inside a shrinking bracket
            miss = _pasting(terms, time, volatility, x)
            low, high = (x, high) if miss < 0 else (low, x)
            step, last, missed = miss * (x - last) / (miss - missed), x, miss
            if abs(step) < 1e-11 or high - low < 1e-11:
                break
            x = (
                x - step
                if low < x - step < high
                else min((low + high) / 2, 2 * low - nearest + volatility * math.sqrt(time))
            )
        found[k] = x
    sign, critical = terms[1], terms[2] * math.exp(terms[1] * x)
    wanted = (
        sign * (critical - terms[2]) - _european(sign, critical, terms[2], terms[3], volatility, terms[5], terms[6])[0]
    )
    premium = _waiting_premium(terms, critical, volatility, found)
    found[-1] = min(max(wanted / premium, 0.5), 2.0) if premium > 1e-9 * terms[2] else 1.0
    return found


@_exact
def _waiting_premium(terms: FloatArray, spot: float, volatility: float, boundaries: FloatArray) -> float:
    """What early exercise adds to the European value (Kim 1990): the carry earned while beyond the boundary."""
    sign, strike, rate, dividend, total = terms[1], terms[2], terms[5], terms[6], 0.0
    if not len(boundaries):
        return 0.0
    for k in range(1, len(TIMES)):
        time = terms[3] * TIMES[k]
        spread = max(volatility * math.sqrt(time), 1e-30)
        d1 = (
            math.log(max(spot, 1e-300) / strike) - sign * boundaries[k] + (rate - dividend) * time
        ) / spread + spread / 2
        asset = dividend * spot * math.exp(-dividend * time) * normal_cdf(sign * d1)
        total += WEIGHTS[k] * (asset - rate * strike * math.exp(-rate * time) * normal_cdf(sign * (d1 - spread)))
    return sign * terms[3] * total * boundaries[-1]


@_exact
def american_corrections(terms: FloatArray, spots: FloatArray) -> FloatArray:
    """Rows that turn European greeks into American ones: value, delta, gamma, theta, vega, volga and vanna.

    They are differences of the premium alone. An eighth row is 1 where the option is best exercised now, and so
    has the greeks of its payoff.
    """
    out, grid = np.zeros((8, len(terms))), np.empty((3, 3))
    for k in range(len(terms)):
        sign, strike, time, volatility, rate, dividend = terms[k, 1:7]
        spot, centre = spots[k], exercise_boundary(terms[k], volatility)
        premium = _waiting_premium(terms[k], spot, volatility, centre)
        value = _european(sign, spot, strike, time, volatility, rate, dividend)[0] + premium
        if 0 < sign * (spot - strike) >= value or (len(centre) and sign * math.log(spot / strike) >= centre[0]):
            out[7, k] = 1
        elif len(centre) and spot > 0:
            ds, dv = 2e-3 * spot * max(min(volatility * math.sqrt(time), 1.0), 1e-3), 2e-3 * max(volatility, 1e-3)
            for i in range(3):
                bumped = volatility + (i - 1) * dv
                boundaries = centre if i == 1 else exercise_boundary(terms[k], bumped)
                for j in range(3):
                    grid[i, j] = _waiting_premium(terms[k], spot + (j - 1) * ds, bumped, boundaries)
            delta, gamma = (grid[1, 2] - grid[1, 0]) / (2 * ds), (grid[1, 2] + grid[1, 0] - 2 * premium) / ds**2
            theta = rate * premium - (rate - dividend) * spot * delta - (volatility * spot) ** 2 * gamma / 2
            out[0, k], out[1, k], out[2, k], out[3, k] = premium, delta, gamma, theta
            out[4, k], out[5, k] = (grid[2, 1] - grid[0, 1]) / (2 * dv), (grid[2, 1] + grid[0, 1] - 2 * premium) / dv**2
            out[6, k] = (grid[2, 2] - grid[2, 0] - grid[0, 2] + grid[0, 0]) / (4 * ds * dv)
    return out
