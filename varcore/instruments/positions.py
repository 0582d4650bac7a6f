"""Positions as columns, and their sensitivities to the moves of their underlyings."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.black_scholes import black_scholes
from varcore.portfolio.sensitivities import Sensitivities

CALENDAR_DAYS = 365
TRADING_DAYS = 252


class Kind(IntEnum):
    """A position's type. The numbers are part of the store's format."""

    STOCK = 0
    FUTURE = 1
    CALL = 2
    PUT = 3


@dataclass(frozen=True)
class Positions:
    """One entry a position. The option terms are zero for other kinds."""

    kind: IntArray
    book: IntArray
    factor: IntArray  # the underlying, numbered across the whole market
    units: FloatArray  # quantity × multiplier; zero once expired
    strike: FloatArray
    time_to_expiry: FloatArray  # years
    volatility: FloatArray
    rate: FloatArray
    dividend_yield: FloatArray

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: IntArray | BoolArray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_option(self) -> BoolArray:
        return (self.kind == Kind.CALL) | (self.kind == Kind.PUT)


def sensitivities(positions: Positions, spot: FloatArray, absolute: BoolArray) -> Sensitivities:
    """One entry a position, owned by its row. `spot` and `absolute` describe each position's underlying."""
    delta, gamma, theta = np.ones(len(positions)), np.zeros(len(positions)), np.zeros(len(positions))
    rows = positions.is_option
    options = positions.take(rows)
    greeks = black_scholes(
        np.where(options.kind == Kind.CALL, 1.0, -1.0),
        spot[rows],
        options.strike,
        options.time_to_expiry,
        options.volatility,
        options.rate,
        options.dividend_yield,
    )
    delta[rows], gamma[rows], theta[rows] = greeks.delta, greeks.gamma, greeks.theta
    per_move = np.where(absolute, 1.0, spot)
    return Sensitivities(
        owner=np.arange(len(positions)),
        first=positions.factor,
        second=positions.factor,
        delta=positions.units * delta * per_move,
        gamma=positions.units * gamma * per_move**2,
        theta=positions.units * theta / TRADING_DAYS,
    )
