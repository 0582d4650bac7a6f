"""Compiled pricing: one option at a time, and whole books over many paths.

An option's `terms` are a row of model, sign, strike, time to expiry, volatility, rate, dividend yield and units.
Numba's cache only notices changes to this file, so the kernels call nothing outside it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from varcore.arrays import FloatArray, IntArray

BLACK_SCHOLES, BACHELIER, AMERICAN = 0, 1, 2
_TILE = 512  # paths that stay in the first-level cache while a group's options pass over them
_exact = njit(cache=True, nogil=True, error_model="numpy")
_vectorised = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nnan", "nsz", "ninf"})


@_exact
def _normal(x: float) -> float:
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
    delta, cash_share = sign * carry * _normal(sign * d1), sign * _normal(sign * (d1 - spread))
    decay = spot * carry * math.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi) * spread / (2 * time)
    return spot * delta - cash * cash_share, delta, decay - dividend * spot * delta + rate * cash * cash_share


@_exact
def _boundary(
    sign: float, strike: float, time: float, volatility: float, rate: float, dividend: float, guess: float
) -> tuple[float, float, float, float, float]:
    """Ju and Zhong's (1999) critical price, the premium there, its exponent and the two corrections.

    The critical price is zero where there is no single boundary. `guess` is a nearby one, or zero.
    """
    earned, forgone = (dividend, rate) if sign > 0 else (rate, dividend)
    if not (earned > 0 or (earned == 0 and forgone < 0)) or volatility * math.sqrt(time) < 1e-6 or strike <= 0:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    variance, spread = volatility * volatility, volatility * math.sqrt(time)
    pull = 2 / variance * (rate / -math.expm1(-rate * time) if rate else 1 / time)
    drift = 2 * (rate - dividend) / variance - 1
    root = math.sqrt(drift * drift + 4 * pull)
    power = (sign * root - drift) / 2
    # Newton's method in x, the log distance from the strike into the money, inside a shrinking bracket.
    low, high, x = 0.0, 30.0, abs(math.log(guess / strike)) if guess > 0 else min(spread, 1.0)
    for _ in range(100):
        critical = strike * math.exp(sign * x)
        value, delta, ageing = _european(sign, critical, strike, time, volatility, rate, dividend)
        premium = sign * (critical - strike) - value
        miss = premium - (sign - delta) * critical / power
        d1 = (sign * x + (rate - dividend) * time) / spread + spread / 2
        curvature = math.exp(-dividend * time - d1 * d1 / 2) / (math.sqrt(2 * math.pi) * spread)
        step = miss / (sign * critical * ((sign - delta) * (1 - 1 / power) + curvature / power))
        if abs(step) < 1e-12 or high - low < 1e-13:
            break
        low, high = (x, high) if miss < 0 else (low, x)
        x = x - step if low < x - step < high else (low + high) / 2
    if not premium > 1e-12 * strike:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    left = math.exp(-rate * time) * pull
    linear = -sign / root * (2 * ageing / (variance * premium) + left * (1 - pull / root**2))
    return critical, premium, power, linear, -left * pull / (2 * root**2)


@_exact
def _premium(spot: float, boundary: tuple[float, float, float, float, float]) -> float:
    """What early exercise adds to the European value, on the side of the boundary where the holder waits."""
    critical, premium, power, linear, square = boundary
    if critical == 0 or spot <= 0:
        return 0.0
    x = math.log(spot / critical)
    return premium * math.exp(min(power * x, 50.0)) / max(1 - x * (linear + square * x), 0.25)


@_exact
def _value(
    terms: FloatArray, spot: float, volatility: float, boundary: tuple[float, float, float, float, float]
) -> float:
    model, sign, strike, time, rate, dividend = terms[0], terms[1], terms[2], terms[3], terms[5], terms[6]
    if model == BACHELIER:
        gain, spread = sign * (spot * math.exp((rate - dividend) * time) - strike), volatility * math.sqrt(time)
        if spread <= 0:
            return math.exp(-rate * time) * max(gain, 0.0)
        bump = spread * math.exp(-0.5 * (gain / spread) ** 2) / math.sqrt(2 * math.pi)
        return math.exp(-rate * time) * (gain * _normal(gain / spread) + bump)
    if boundary[0] > 0 and sign * (spot - boundary[0]) >= 0:
        return sign * (spot - strike)
    value = _european(sign, spot, strike, time, volatility, rate, dividend)[0]
    return max(value + _premium(spot, boundary), sign * (spot - strike)) if model == AMERICAN else value


@_exact
def _boundary_of(terms: FloatArray, volatility: float, guess: float) -> tuple[float, float, float, float, float]:
    if terms[0] != AMERICAN:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    return _boundary(terms[1], terms[2], terms[3], volatility, terms[5], terms[6], guess)


@_exact
def option_values(terms: FloatArray, spots: FloatArray) -> FloatArray:
    """The value of one unit of each option at its own spot."""
    values = np.empty(len(terms))
    for k in range(len(terms)):
        values[k] = _value(terms[k], spots[k], terms[k, 4], _boundary_of(terms[k], terms[k, 4], 0.0))
    return values


@_exact
def american_corrections(terms: FloatArray, spots: FloatArray) -> FloatArray:
    """Rows that turn European greeks into American ones: value, delta, gamma, theta, vega, volga and vanna.

    They are differences of the premium alone, never across the boundary. An eighth row is 1 where the option is
    best exercised now, and so has the greeks of its payoff.
    """
    out, grid = np.zeros((8, len(terms))), np.empty((3, 3))
    for k in range(len(terms)):
        sign, strike, time, volatility, rate, dividend = (
            terms[k, 1],
            terms[k, 2],
            terms[k, 3],
            terms[k, 4],
            terms[k, 5],
            terms[k, 6],
        )
        spot, centre = spots[k], _boundary_of(terms[k], volatility, 0.0)
        if 0 < sign * (spot - strike) >= _value(terms[k], spot, volatility, centre):
            out[7, k] = 1
        elif centre[0] > 0:
            ds, dv, dt = 1e-3 * spot * min(volatility * math.sqrt(time), 1.0), 1e-3 * volatility, 1e-3 * time
            for i in range(3):
                boundary = _boundary_of(terms[k], volatility + (i - 1) * dv, centre[0])
                for j in range(3):
                    grid[i, j] = _premium(spot + (j - 1) * ds, boundary)
            sooner = _premium(spot, _boundary(sign, strike, time - dt, volatility, rate, dividend, centre[0]))
            later = _premium(spot, _boundary(sign, strike, time + dt, volatility, rate, dividend, centre[0]))
            out[0, k], out[3, k] = grid[1, 1], (sooner - later) / (2 * dt)
            out[1, k], out[2, k] = (
                (grid[1, 2] - grid[1, 0]) / (2 * ds),
                (grid[1, 2] + grid[1, 0] - 2 * grid[1, 1]) / ds**2,
            )
            out[4, k], out[5, k] = (
                (grid[2, 1] - grid[0, 1]) / (2 * dv),
                (grid[2, 1] + grid[0, 1] - 2 * grid[1, 1]) / dv**2,
            )
            out[6, k] = (grid[2, 2] - grid[2, 0] - grid[0, 2] + grid[0, 0]) / (4 * ds * dv)
    return out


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


@_vectorised
def _add_black_scholes(
    terms: FloatArray, spots: FloatArray, logs: FloatArray, ratios: FloatArray, inverses: FloatArray, out: FloatArray
) -> None:
    """Add one option's units × value on each path. `ratios` scale its volatility, and `inverses` are 1/ratios."""
    sign, time, units = terms[1], terms[3], terms[7]
    carry, cash = units * math.exp(-terms[6] * time), units * terms[2] * math.exp(-terms[5] * time)
    spread = max(terms[4] * math.sqrt(time), 1e-30)
    shift, inverse = (terms[5] - terms[6]) * time - math.log(max(terms[2], 1e-280)), 1 / spread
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
def add_options(terms: FloatArray, spots: FloatArray, ratios: FloatArray, out: FloatArray) -> None:
    """Add the options' total value at each spot, with volatilities scaled by `ratios`."""
    logs, inverses = np.empty(len(spots)), np.empty(len(spots))
    for p in range(len(spots)):
        logs[p], inverses[p] = math.log(max(spots[p], 1e-300)), 1 / max(ratios[p], 1e-30)
    _add_options(terms, spots, logs, ratios, inverses, out)


@_exact
def _add_options(
    terms: FloatArray, spots: FloatArray, logs: FloatArray, ratios: FloatArray, inverses: FloatArray, out: FloatArray
) -> None:
    for start in range(0, len(out), _TILE):
        tile = slice(start, start + _TILE)
        tiled = spots[tile], logs[tile], ratios[tile], inverses[tile], out[tile]
        for k in range(len(terms)):
            if terms[k, 0] == BLACK_SCHOLES:
                _add_black_scholes(terms[k], *tiled)
    for k in range(len(terms)):
        if terms[k, 0] != BLACK_SCHOLES:
            ratio, boundary = 1.0, _boundary_of(terms[k], terms[k, 4], 0.0)
            for p in range(len(out)):
                if ratios[p] != ratio:
                    ratio = ratios[p]
                    boundary = _boundary_of(terms[k], terms[k, 4] * ratio, boundary[0])
                out[p] += terms[k, 7] * _value(terms[k], spots[p], terms[k, 4] * ratio, boundary)


class Groups(NamedTuple):
    """Positions that share an owner, an underlying, a volatility factor and a currency, sorted by underlying.

    A group's loss is `before` − exchange rate × (`constant` + `linear` × spot + its options).
    """

    owner: IntArray
    rows: IntArray  # (n, 3) of the moves: underlying, volatility and currency; −1 for none
    spot: FloatArray
    kind: IntArray  # how the underlying moves: 0 relative, 1 absolute, 2 relative but stored inverted
    scales: FloatArray  # (n, 2) the relative change of volatility and exchange rate for a unit move
    exchange_rate: FloatArray
    before: FloatArray
    constant: FloatArray
    linear: FloatArray
    bounds: IntArray  # (n, 3) in `terms`: the first option, the first that is in the table, and the end
    table: IntArray  # (n, 2) in `cubics`: the first cell and their number, which is 0 without a table
    reach: FloatArray  # (n, 2) the table's lowest spot, and cells a unit of spot


@_exact
def _add_table(
    cubics: FloatArray, low: float, density: float, spots: FloatArray, out: FloatArray, outside: IntArray
) -> int:
    """Add tabulated values, and list the paths that lie outside the table."""
    count = 0
    for p in range(len(spots)):
        x = (spots[p] - low) * density
        if 0 <= x < len(cubics):
            cell = np.uint64(x)
            t = x - cell
            out[p] += cubics[cell, 0] + t * (cubics[cell, 1] + t * (cubics[cell, 2] + t * cubics[cell, 3]))
        else:
            outside[count] = p
            count += 1
    return count


@_exact
def add_losses(groups: Groups, terms: FloatArray, cubics: FloatArray, moves: FloatArray, losses: FloatArray) -> None:
    """Add each group's loss to its owner's row of `losses`. `moves` is (n_rows, n_paths)."""
    paths = moves.shape[1]
    spots, logs, value, outside = np.empty(paths), np.empty(paths), np.empty(paths), np.empty(paths, np.int64)
    ratios, inverses, ones = np.empty(paths), np.empty(paths), np.ones(paths)
    moved, logged, scaled, spot = -2, -2, -2, 0.0
    for g in range(len(groups.owner)):
        row, volatility, currency = groups.rows[g, 0], groups.rows[g, 1], groups.rows[g, 2]
        if row != moved or groups.spot[g] != spot:
            moved, logged, spot, move = row, -2, groups.spot[g], moves[row]
            if groups.kind[g] == 1:
                for p in range(paths):
                    spots[p] = spot + move[p]
            elif groups.kind[g] == 2:
                for p in range(paths):
                    spots[p] = spot / max(1 + move[p], 1e-6)
            else:
                for p in range(paths):
                    spots[p] = spot * max(1 + move[p], 0.0)
        constant, linear = groups.constant[g], groups.linear[g]
        for p in range(paths):
            value[p] = constant + linear * spots[p]

        first, tabulated, end = groups.bounds[g, 0], groups.bounds[g, 1], groups.bounds[g, 2]
        if tabulated > first:
            if logged != row:
                logged = row
                for p in range(paths):
                    logs[p] = math.log(max(spots[p], 1e-300))
            if volatility >= 0 and volatility != scaled:
                scaled = volatility
                for p in range(paths):
                    ratios[p] = max(1 + groups.scales[g, 0] * moves[volatility, p], 0.0)
                    inverses[p] = 1 / max(ratios[p], 1e-30)
            if volatility >= 0:
                _add_options(terms[first:tabulated], spots, logs, ratios, inverses, value)
            else:
                _add_options(terms[first:tabulated], spots, logs, ones, ones, value)
        if end > tabulated:
            cells = cubics[groups.table[g, 0] : groups.table[g, 0] + groups.table[g, 1]]
            count = _add_table(cells, groups.reach[g, 0], groups.reach[g, 1], spots, value, outside)
            if count:
                far, far_spots = np.zeros(count), np.empty(count)
                for at in range(count):
                    far_spots[at] = spots[outside[at]]
                add_options(terms[tabulated:end], far_spots, ones[:count], far)
                for at in range(count):
                    value[outside[at]] += far[at]

        loss, before, rate = losses[groups.owner[g]], groups.before[g], groups.exchange_rate[g]
        if currency >= 0:
            for p in range(paths):
                loss[p] += before - rate * max(1 + groups.scales[g, 1] * moves[currency, p], 0.0) * value[p]
        else:
            for p in range(paths):
                loss[p] += before - rate * value[p]


@_vectorised
def add_quadratic_losses(indices: IntArray, greeks: FloatArray, moves: FloatArray, losses: FloatArray) -> None:
    """The same for sensitivities. `indices` has rows of owner and two rows of moves, `greeks` of δ, ½γ or Γ, and θ."""
    for k in range(indices.shape[1]):
        loss, first, second = losses[indices[0, k]], moves[indices[1, k]], moves[indices[2, k]]
        delta, gamma, theta = greeks[0, k], greeks[1, k], greeks[2, k]
        for p in range(len(loss)):
            loss[p] -= theta + first[p] * (delta + gamma * second[p])
