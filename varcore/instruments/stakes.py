"""Rough sizes of risk, which tell if a doubt about a position matters. `daily` is its underlying's deviation."""

from dataclasses import replace

import numpy as np

from varcore.arrays import FloatArray
from varcore.instruments.derivative import Derivative
from varcore.instruments.positions import TRADING_DAYS, Positions

_BAD_DAY = 2.5  # deviations


def daily_deviation(positions: Positions, seen: FloatArray) -> FloatArray:
    """Of each one's underlying: as `seen` by factor, else an option's own, and at least 20% a year."""
    own = np.maximum(positions.volatility if isinstance(positions, Derivative) else 0.0, 0.2) / np.sqrt(TRADING_DAYS)
    found = np.append(seen, 0.0)[positions.factor]
    return np.where(found > 0, found, own)


def _changes(positions: Positions, daily: FloatArray) -> FloatArray:
    """(2, n) what each position gains on a bad day down and up, for each deviation of the move."""
    step = _BAD_DAY * np.where(positions.absolute, daily, positions.spot * np.minimum(daily, 0.3))
    now, down, up = (replace(positions, spot=positions.spot + side * step).greeks().value for side in (0, -1, 1))
    return positions.money * np.array([down - now, up - now]) / _BAD_DAY


def daily_risk(positions: Positions, daily: FloatArray) -> FloatArray:
    return np.abs(_changes(positions, daily)).max(axis=0)


def stake_of_volatility(positions: Derivative, other: FloatArray, daily: FloatArray) -> FloatArray:
    """How much of that risk hangs on each option's volatility being what it is, and not the `other`."""
    return np.abs(_changes(positions, daily) - _changes(replace(positions, volatility=other), daily)).max(axis=0)
