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
_RATIO_STEPS = 16  # American boundaries are solved for at this many volatilities between zero and today's
# Now, then a Gauss rule over an option's life in t = sin²θ, which smooths the square roots at both ends.
_NODES, _SPANS = np.polynomial.legendre.leggauss(12)
_TIMES = np.append(0, np.sin(np.pi / 4 * (_NODES + 1)) ** 2)
_WEIGHTS = np.append(0, _SPANS * np.pi / 4 * np.sin(np.pi / 2 * (_NODES + 1)))

# By path: the spot, its logarithm, the factor on every volatility, and one over that.
Paths = tuple[FloatArray, FloatArray, FloatArray, FloatArray]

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
def _boundaries(terms: FloatArray, volatility: float) -> FloatArray:
    """The exercise boundary's log distance from the strike at each of `_TIMES`. Empty if there is no single one.

    One more entry scales the premium, so that the value meets the payoff at today's boundary. That removes most
    of the error that an approximate boundary leaves.
    """
    earned, forgone = (terms[6], terms[5]) if terms[1] > 0 else (terms[5], terms[6])
    if not (earned > 0 or (earned == 0 and forgone < 0)) or terms[3] <= 0 or terms[2] <= 0:
        return np.empty(0)
    found, volatility = np.ones(len(_TIMES) + 1), max(volatility, 1e-3)
    # The boundary starts here at expiry, and moves into the money as the time left grows.
    nearest = x = math.log(forgone / earned) if forgone > earned > 0 else 0.0
    for k in range(len(_TIMES) - 1, -1, -1):
        time = terms[3] * (1 - _TIMES[k])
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
    for k in range(1, len(_TIMES)):
        time = terms[3] * _TIMES[k]
        spread = max(volatility * math.sqrt(time), 1e-30)
        d1 = (
            math.log(max(spot, 1e-300) / strike) - sign * boundaries[k] + (rate - dividend) * time
        ) / spread + spread / 2
        asset = dividend * spot * math.exp(-dividend * time) * _normal(sign * d1)
        total += _WEIGHTS[k] * (asset - rate * strike * math.exp(-rate * time) * _normal(sign * (d1 - spread)))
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
        spot, centre = spots[k], _boundaries(terms[k], volatility)
        premium = _waiting_premium(terms[k], spot, volatility, centre)
        value = _european(sign, spot, strike, time, volatility, rate, dividend)[0] + premium
        if 0 < sign * (spot - strike) >= value or (len(centre) and sign * math.log(spot / strike) >= centre[0]):
            out[7, k] = 1
        elif len(centre) and spot > 0:
            ds, dv = 2e-3 * spot * max(min(volatility * math.sqrt(time), 1.0), 1e-3), 2e-3 * max(volatility, 1e-3)
            for i in range(3):
                bumped = volatility + (i - 1) * dv
                boundaries = centre if i == 1 else _boundaries(terms[k], bumped)
                for j in range(3):
                    grid[i, j] = _waiting_premium(terms[k], spot + (j - 1) * ds, bumped, boundaries)
            delta, gamma = (grid[1, 2] - grid[1, 0]) / (2 * ds), (grid[1, 2] + grid[1, 0] - 2 * premium) / ds**2
            theta = rate * premium - (rate - dividend) * spot * delta - (volatility * spot) ** 2 * gamma / 2
            out[0, k], out[1, k], out[2, k], out[3, k] = premium, delta, gamma, theta
            out[4, k], out[5, k] = (grid[2, 1] - grid[0, 1]) / (2 * dv), (grid[2, 1] + grid[0, 1] - 2 * premium) / dv**2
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
    if len(_boundaries(terms, volatility)):
        places = np.minimum(ratios, 16.0) * _RATIO_STEPS
        first = int(places.min())
        table = np.zeros((len(_TIMES) + 1, int(places.max()) - first + 2))
        for step in range(first, math.ceil(places.max()) + 1):
            table[:, step - first] = _boundaries(terms, volatility * step / _RATIO_STEPS)
        for k in range(len(_TIMES) - 1, -1, -1):
            for p in range(len(out)):
                cell, share = int(places[p]) - first, places[p] - int(places[p])
                adjusted[p] = logs[p] - sign * (table[k, cell] + share * (table[k, cell + 1] - table[k, cell]))
            time, span = life * _TIMES[k], life * _WEIGHTS[k]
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
        out[p] += discounted * (gain * _normal(gain / spread) + bump)


@_exact
def add_options(terms: FloatArray, spots: FloatArray, ratios: FloatArray, out: FloatArray) -> None:
    """Add the options' total value at each spot, with volatilities scaled by `ratios`."""
    logs, inverses = np.empty(len(spots)), np.empty(len(spots))
    for p in range(len(spots)):
        logs[p], inverses[p] = math.log(max(spots[p], 1e-300)), 1 / max(ratios[p], 1e-30)
    _add_options(terms, (spots, logs, ratios, inverses), out)


@_exact
def _add_options(terms: FloatArray, paths: Paths, out: FloatArray) -> None:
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
                _add_options(terms[first:tabulated], (spots, logs, ratios, inverses), value)
            else:
                _add_options(terms[first:tabulated], (spots, logs, ones, ones), value)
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
