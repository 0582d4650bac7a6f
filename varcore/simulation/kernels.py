"""Compiled revaluation of whole books over many paths.

Numba's cache notices changes only to this file: touch it after changing a kernel that it calls.
"""

from typing import NamedTuple

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.compiling import compiled
from varcore.instruments.kernels import add_on_paths, add_options, fill_logs

_exact = compiled()
_vectorised = compiled("contract", "nnan", "nsz", "ninf")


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
                fill_logs(spots, logs)
            if volatility >= 0 and volatility != scaled:
                scaled = volatility
                for p in range(paths):
                    ratios[p] = max(1 + groups.scales[g, 0] * moves[volatility, p], 0.0)
                    inverses[p] = 1 / max(ratios[p], 1e-30)
            if volatility >= 0:
                add_on_paths(terms[first:tabulated], (spots, logs, ratios, inverses), value)
            else:
                add_on_paths(terms[first:tabulated], (spots, logs, ones, ones), value)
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
