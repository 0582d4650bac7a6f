"""Positions as columns, and their sensitivities to the moves of their underlying, volatility and currency."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.bachelier import bachelier
from varcore.instruments.black_scholes import Greeks, black_scholes
from varcore.portfolio.sensitivities import Sensitivities

CALENDAR_DAYS = 365
TRADING_DAYS = 252


class Kind(IntEnum):
    """A position's type. The numbers are part of the store's format."""

    STOCK = 0
    FUTURE = 1
    CALL = 2
    PUT = 3
    CASH = 4


@dataclass(frozen=True)
class Positions:
    """One entry a position, with today's market. Factors are numbered across the whole market, and −1 is none."""

    kind: IntArray
    book: IntArray
    factor: IntArray  # the underlying; for cash, the currency's factor
    units: FloatArray  # quantity × multiplier; zero once expired
    spot: FloatArray
    absolute: BoolArray  # the underlying moves by differences
    inverted: BoolArray  # the underlying is an exchange rate whose factor is its inverse
    strike: FloatArray  # this and the next four are zero for what is no option
    time_to_expiry: FloatArray  # years
    volatility: FloatArray
    rate: FloatArray
    dividend_yield: FloatArray  # equal to the rate for an option on a future
    american: BoolArray
    volatility_factor: IntArray
    volatility_scale: FloatArray  # the relative change of the volatility for a unit move of that factor
    currency_factor: IntArray
    currency_scale: FloatArray  # the same for the exchange rate
    exchange_rate: FloatArray  # the results' currency for a unit of the position's

    def __len__(self) -> int:
        return len(self.kind)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The positions of all parts, which number their books alike."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_option(self) -> BoolArray:
        return (self.kind == Kind.CALL) | (self.kind == Kind.PUT)

    @property
    def sign(self) -> FloatArray:
        return np.where(self.kind == Kind.PUT, -1.0, 1.0)

    def expires_within(self, days: int) -> BoolArray:
        """Which are options that expire within so many calendar days."""
        return self.is_option & (self.units != 0) & (self.time_to_expiry * CALENDAR_DAYS < days + 0.5)

    def terms(self, elapsed: FloatArray | float = 0.0) -> FloatArray:
        """These options as `varcore.instruments.kernels` takes them, `elapsed` years from now."""
        time = np.maximum(self.time_to_expiry - elapsed, 0)
        columns = self.sign, self.strike, time, self.volatility, self.rate, self.dividend_yield, self.units
        return np.column_stack([self.absolute + 2.0 * self.american, *columns])


def unit_greeks(positions: Positions) -> Greeks:
    """Of one unit of each position, in its own currency. A future's value is zero: only its gain is money."""
    found = np.zeros((len(fields(Greeks)), len(positions)))
    found[0] = np.select([positions.kind == Kind.STOCK, positions.kind == Kind.CASH], [positions.spot, 1.0])
    found[1] = positions.kind != Kind.CASH
    sign = positions.sign
    terms = sign, positions.spot, positions.strike, positions.time_to_expiry, positions.volatility, positions.rate
    for formula, absolute in ((black_scholes, False), (bachelier, True)):
        rows = np.flatnonzero(positions.is_option & (positions.absolute == absolute))
        greeks = formula(*(column[rows] for column in (*terms, positions.dividend_yield)))
        found[:, rows] = [getattr(greeks, field.name) for field in fields(Greeks)]
    if len(rows := np.flatnonzero(positions.american)):
        from varcore.instruments.american import american_corrections

        corrections = american_corrections(positions.take(rows).terms(), positions.spot[rows])
        found[:, rows] += corrections[:-1]
        rows = rows[corrections[-1] == 1]
        found[:, rows] = 0
        found[:2, rows] = sign[rows] * (positions.spot - positions.strike)[rows], sign[rows]
    return Greeks(*found)


def sensitivities(positions: Positions) -> Sensitivities:
    """Each position's entries, owned by its row."""
    greeks, money = unit_greeks(positions), positions.units * positions.exchange_rate
    by_spot = np.where(positions.absolute, 1.0, positions.spot)
    # An inverted rate's spot moves by 1/(1 + R) − 1, which is −R + R² to second order.
    turn = np.where(positions.inverted, -1.0, 1.0)
    delta = money * greeks.delta * by_spot * turn
    gamma = money * greeks.gamma * by_spot**2 - 2 * delta * positions.inverted
    underlying, owner = np.maximum(positions.factor, 0), np.arange(len(positions))
    tables = [Sensitivities(owner, underlying, underlying, delta, gamma, money * greeks.theta / TRADING_DAYS)]

    def add(first: IntArray, second: IntArray | None, delta: FloatArray | float, gamma: FloatArray | float) -> None:
        """Entries for one factor, or for the product of two, which is a square if they are the same."""
        other = first if second is None else second
        twice = 1 if second is None else 1 + (first == second)
        columns = np.broadcast_arrays(owner, first, other, delta, gamma * twice, 0.0)
        tables.append(
            Sensitivities(*columns).take((first >= 0) & (other >= 0) & ((columns[3] != 0) | (columns[4] != 0)))
        )

    by_volatility = positions.volatility * positions.volatility_scale
    vega = money * greeks.vega * by_volatility
    if (positions.volatility_factor >= 0).any():
        add(positions.volatility_factor, None, vega, money * greeks.volga * by_volatility**2)
        add(underlying, positions.volatility_factor, 0.0, money * greeks.vanna * by_spot * turn * by_volatility)
    if (positions.currency_factor >= 0).any():
        add(positions.currency_factor, None, money * greeks.value * positions.currency_scale, 0.0)
        add(underlying, positions.currency_factor, 0.0, delta * positions.currency_scale)
        add(positions.volatility_factor, positions.currency_factor, 0.0, vega * positions.currency_scale)
    return Sensitivities.joined(tables) if len(tables) > 1 else tables[0]


def on_inverses(entries: Sensitivities, inverted: BoolArray) -> Sensitivities:
    """Sensitivities to exchange rates as given, restated for the factors that are `inverted`."""
    first, second = (np.where(inverted[factor], -1.0, 1.0) for factor in (entries.first, entries.second))
    curvature = entries.gamma * first * second + 2 * entries.delta * (first < 0)
    return replace(entries, delta=entries.delta * first, gamma=curvature)
