"""Rough sizes of risk, which tell if a doubt about a position matters. `daily` is its underlying's deviation."""

from dataclasses import replace

import numpy as np

from varcore.arrays import FloatArray
from varcore.instruments.positions import Positions, unit_greeks

_BAD_DAY = 2.5  # deviations


def _changes(positions: Positions, daily: FloatArray) -> FloatArray:
    """(2, n) what each position gains on a bad day down and up, for each deviation of the move."""
    step = _BAD_DAY * np.where(positions.absolute, daily, positions.spot * np.minimum(daily, 0.3))
    now, down, up = (unit_greeks(replace(positions, spot=positions.spot + side * step)).value for side in (0, -1, 1))
    return positions.units * positions.exchange_rate * np.array([down - now, up - now]) / _BAD_DAY


def daily_risk(positions: Positions, daily: FloatArray) -> FloatArray:
    return np.abs(_changes(positions, daily)).max(axis=0)


def stake_of_volatility(positions: Positions, other: FloatArray, daily: FloatArray) -> FloatArray:
    """How much of that risk hangs on each option's volatility being what it is, and not the `other`."""
    return np.abs(_changes(positions, daily) - _changes(replace(positions, volatility=other), daily)).max(axis=0)
