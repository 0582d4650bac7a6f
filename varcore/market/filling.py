"""Moves for the days on which a series has no history.

Zeros would make it look calm and uncorrelated. It gets its regression on its twin, if it has one, and on the
leading drivers instead, plus its own residuals from other days. A missing last price gets no residual: one wild day
of the past must not become today's move.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.moves import LONGEST_BRIDGE, deviation

FEWEST_MOVES = 5  # with fewer, a series says nothing about itself and gets a proxy
FILLING_DRIVERS = 20
_DAYS_A_DRIVER = 10
_RECENT_DAYS = 30
_LATELY = 90  # a series' last moves, which set the size of the residuals for those days
_WILDEST_RECENT = 2.5  # deviations of a residual that is borrowed for one of those days
LONE_VOLATILITY = 0.02  # a day, for a proxy in a market where no relative series moves
FILLING_SEED = 1729


@dataclass(frozen=True)
class Backdrop:
    """The market as the series without gaps show it."""

    drivers: FloatArray  # (n_days, n_drivers), orthonormal
    average: FloatArray  # (n_days,) the mean over series of moves in units of their own volatility
    volatility: float  # the geometric mean over relative series; zero if there is none


def fill(
    moves: FloatArray, names: Sequence[str], backdrop: Backdrop, decay: float, twins: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """`moves` (n_factors, n_days) with every NaN replaced, and the part of that which is a guess.

    A row's result does not depend on the other rows. `twins` has the same shape: the complete moves of each
    row's twin, or zeros.
    """
    filled, guessed = moves.copy(), np.zeros_like(moves)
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
            made = borrowed = np.array(
                [_proxy(series, names[row], backdrop)[~has] for series, row in zip(own, rows, strict=True)]
            )
        else:
            days = np.flatnonzero(has)
            columns = slice(days[0], days[-1] + 1) if days[-1] - days[0] < len(days) else days
            twin = np.zeros((len(rows), len(has))) if twins is None else twins[rows]
            along = _hedge_ratios(own, twin[:, has]) * twin
            donors = ranks[:, columns][~has].argmin(axis=1)
            explained, borrowed = _regressed(own - along[:, has], has, backdrop.drivers, donors, decay)
            made = along[:, ~has] + explained + borrowed
        filled[np.ix_(rows, ~has)], guessed[np.ix_(rows, ~has)] = made, borrowed
    return filled, guessed


def _hedge_ratios(own: FloatArray, twins: FloatArray) -> FloatArray:
    """(n, 1) slopes on the twins, over the days on which neither is wild: a split in one must not set them."""
    if not twins.any():
        return np.zeros((len(own), 1))
    calm = (np.abs(own) <= 5 * deviation(own)[:, None]) & (np.abs(twins) <= 5 * deviation(twins)[:, None])
    return ((own * twins * calm).sum(axis=1) / ((twins**2 * calm).sum(axis=1) + 1e-300))[:, None]


def _regressed(
    own: FloatArray, has: BoolArray, drivers: FloatArray, donors: IntArray, decay: float
) -> tuple[FloatArray, FloatArray]:
    """On the missing days: what the drivers explain, and the residuals that are borrowed."""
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
    overall, lately = ((part**2).mean(axis=1, keepdims=True) for part in (residuals, residuals[:, -_LATELY:]))
    recent, bound = age < _RECENT_DAYS, _WILDEST_RECENT * np.sqrt(overall)
    borrowed[:, recent] = np.clip(borrowed[:, recent], -bound, bound)
    for part, weights, target in ((recent, decay ** age[recent], lately), (~recent, np.ones((~recent).sum()), overall)):
        if part.sum() >= FEWEST_MOVES:
            drawn = (borrowed[:, part] ** 2 @ weights)[:, None] / weights.sum()
            borrowed[:, part] *= np.sqrt(np.divide(target, drawn, out=np.ones_like(drawn), where=drawn > 0))
    if (unquoted := int(has[::-1].argmax())) <= LONGEST_BRIDGE:
        borrowed[:, age < unquoted] = 0
    return slopes @ drivers[~has].T, borrowed


def _proxy(own: FloatArray, name: str, backdrop: Backdrop) -> FloatArray:
    """A typical series: the market's average plus noise, at the typical volatility or its own if that is higher."""
    noise = np.random.default_rng([FILLING_SEED, zlib.crc32(name.encode())]).standard_normal(len(backdrop.average))
    shared = min(float((backdrop.average**2).mean()), 1.0)
    volatility = max(backdrop.volatility or LONE_VOLATILITY, float(np.sqrt((own**2).sum() / max(len(own), 1))))
    return volatility * (backdrop.average + np.sqrt(1 - shared) * noise)
