"""Moves for the days on which a series has no history.

Zeros would make it look calm and uncorrelated. It gets its regression on the leading drivers instead, plus its
own residuals from other days.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray

FEWEST_MOVES = 5  # with fewer, a series says nothing about itself and gets a proxy
FILLING_DRIVERS = 20
_DAYS_A_DRIVER = 10
_RECENT_DAYS = 30
_LONE_VOLATILITY = 0.02  # a day, for a proxy in a market where no relative series moves
FILLING_SEED = 1729


@dataclass(frozen=True)
class Backdrop:
    """The market as the series without gaps show it."""

    drivers: FloatArray  # (n_days, n_drivers), orthonormal
    average: FloatArray  # (n_days,) the mean over series of moves in units of their own volatility
    volatility: float  # the geometric mean over relative series; zero if there is none


def fill(moves: FloatArray, names: Sequence[str], backdrop: Backdrop, decay: float) -> FloatArray:
    """`moves` (n_factors, n_days) with every NaN replaced. A row's result does not depend on the other rows."""
    filled = moves.copy()
    known = ~np.isnan(moves)
    patterns: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(~known.all(axis=1)):
        patterns.setdefault(known[row].tobytes(), []).append(int(row))
    # Each missing day ranks all days as donors, alike for every series. Series that overlap then borrow from
    # the same days, which keeps the correlation of their residuals.
    ranks = np.random.default_rng(FILLING_SEED).random((moves.shape[1],) * 2, dtype=np.float32)
    for rows in patterns.values():
        has = known[rows[0]]
        own = moves[np.ix_(rows, has)]
        if has.sum() < FEWEST_MOVES:
            made = np.array([_proxy(series, names[row], backdrop)[~has] for series, row in zip(own, rows, strict=True)])
        else:
            days = np.flatnonzero(has)
            columns = slice(days[0], days[-1] + 1) if days[-1] - days[0] < len(days) else days
            made = _regressed(own, has, backdrop.drivers, ranks[:, columns][~has].argmin(axis=1), decay)
        filled[np.ix_(rows, ~has)] = made
    return filled


def _regressed(own: FloatArray, has: BoolArray, drivers: FloatArray, donors: IntArray, decay: float) -> FloatArray:
    days = own.shape[1]
    drivers = drivers[:, : min(FILLING_DRIVERS, max(1, days // _DAYS_A_DRIVER))]
    inverse = np.linalg.pinv(drivers[has], rcond=1e-6)
    slopes = own @ inverse.T
    noise = ((own - slopes @ drivers[has].T) ** 2).sum(axis=1, keepdims=True) / (days - drivers.shape[1])
    # A slope that is mostly noise would turn one wild day of its driver into a wild move.
    doubtful = slopes**2 < 4 * noise * (inverse**2).sum(axis=1)
    doubtful[:, :1] = False
    slopes[doubtful] = 0
    residuals = own - slopes @ drivers[has].T
    borrowed = residuals[:, donors]

    # Luck in the draw must not set the volatility, neither of the whole window nor of its heavily weighted end.
    age = (len(has) - 1 - np.arange(len(has)))[~has]
    target = (residuals**2).mean(axis=1, keepdims=True)
    recent = age < _RECENT_DAYS
    for part, weights in ((recent, decay ** age[recent]), (~recent, np.ones((~recent).sum()))):
        if part.sum() >= FEWEST_MOVES:
            drawn = (borrowed[:, part] ** 2 @ weights)[:, None] / weights.sum()
            borrowed[:, part] *= np.sqrt(np.divide(target, drawn, out=np.ones_like(drawn), where=drawn > 0))
    return slopes @ drivers[~has].T + borrowed


def _proxy(own: FloatArray, name: str, backdrop: Backdrop) -> FloatArray:
    """A typical series: the market's average plus noise, at the typical volatility or its own if that is higher."""
    noise = np.random.default_rng([FILLING_SEED, zlib.crc32(name.encode())]).standard_normal(len(backdrop.average))
    shared = min(float((backdrop.average**2).mean()), 1.0)
    volatility = max(backdrop.volatility or _LONE_VOLATILITY, float(np.sqrt((own**2).sum() / max(len(own), 1))))
    return volatility * (backdrop.average + np.sqrt(1 - shared) * noise)
