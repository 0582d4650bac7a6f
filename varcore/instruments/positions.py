"""What every instrument has: a table of positions in it, and the way from its greeks to the factors' moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from varcore.arrays import BoolArray, Columnar, FloatArray, IntArray
from varcore.instruments.black_scholes import Greeks
from varcore.instruments.terms import Term
from varcore.market.curves import Curves
from varcore.market.pairs import exchange_rate, inverse_move
from varcore.portfolio.sensitivities import Sensitivities

CALENDAR_DAYS = 365
TRADING_DAYS = 252


class Horizon(NamedTuple):
    """The time that passes."""

    days: int  # trading days, each 1/252 of a year
    spanned: int  # calendar days to its last weekday; an option that expires by then has no life left


class Fault(NamedTuple):
    """Rows that break one of an instrument's rules, the column to blame, and the words for one of them."""

    rows: BoolArray
    column: str
    why: Callable[[int], str]


@dataclass(frozen=True)
class Quotes:
    """A later day's market, by factor."""

    spot: FloatArray
    absolute: BoolArray
    inverted: BoolArray
    split: FloatArray  # the units that one has become since
    days: int  # calendar days later
    curves: Curves

    def scale(self, factor: IntArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.append(np.where(self.absolute, 1 / self.spot, 1.0), 0.0)[factor]


class Replica(NamedTuple):
    """Positions as cash, units of the underlying, and calls or puts: what the compiled kernels revalue."""

    cash: FloatArray | float = 0.0
    underlying: FloatArray | float = 0.0
    options: FloatArray | None = None  # (n, 8) as `varcore.instruments.kernels` takes them


@dataclass(frozen=True)
class Positions(Columnar, ABC):
    """Positions in one instrument, with today's market. Factors are numbered across the market, and −1 is none."""

    terms: ClassVar[tuple[Term, ...]] = ()  # the columns that give its own fields
    roles: ClassVar[tuple[str, ...]] = ("factor", "currency_factor")  # the fields that hold factors
    marks: ClassVar[tuple[str, ...]] = ()  # the fields that its row gives, and that change without a trade
    quoted: ClassVar[tuple[str, ...]] = ("spot", "currency_scale", "exchange_rate")  # those that the prices give
    has_underlying: ClassVar[bool] = True
    in_contracts: ClassVar[bool] = False  # so that a missing multiplier is suspect
    outright: ClassVar[bool] = False  # so that its value is what a fund has put into it

    row: IntArray  # its place among the positions in all instruments
    book: IntArray
    factor: IntArray  # the underlying, or without one the currency's factor
    units: FloatArray  # quantity × multiplier; zero once expired
    spot: FloatArray
    absolute: BoolArray  # the underlying moves by differences
    inverted: BoolArray  # the underlying is an exchange rate whose factor is its inverse
    currency_factor: IntArray
    currency_scale: FloatArray  # the relative change of the exchange rate for a unit move of that factor
    exchange_rate: FloatArray  # the results' currency for a unit of the position's

    @abstractmethod
    def greeks(self) -> Greeks:
        """Of one unit of each position, in its own currency."""

    def faults(self) -> Iterator[Fault]:
        """Terms that can be read and cannot be priced."""
        return iter(())

    def replica(self, horizon: Horizon) -> Replica | None:
        """As it stands after the horizon. An instrument that has none is revalued by its `greeks`, more slowly."""
        return None

    def __len__(self) -> int:
        return len(self.row)

    def changed(self, **columns: np.ndarray) -> Self:
        return replace(self, **columns)

    @property
    def factors(self) -> dict[str, IntArray]:
        return {role: getattr(self, role) for role in self.roles}

    def held(self) -> IntArray:
        """All factors that the live positions hang on, with repeats."""
        own = [factor[self.units != 0] for factor in self.factors.values() if factor.max(initial=-1) >= 0]
        found = np.concatenate([np.empty(0, int), *own])
        return found[found >= 0]

    def renumbered(self, new: Callable[[IntArray], IntArray]) -> Self:
        """On other factors."""
        return self.changed(**{role: new(old) for role, old in self.factors.items()})

    @property
    def money(self) -> FloatArray:
        """What turns one unit's value into the position's, in the results' currency."""
        return self.units * self.exchange_rate

    def later(self, quotes: Quotes) -> Self:
        """The same positions on a later day, with their marks as they are."""
        rate, scale = (
            exchange_rate(self.currency_factor, quotes.spot, quotes.inverted),
            quotes.scale(self.currency_factor),
        )
        moved = replace(self, exchange_rate=rate, currency_scale=scale)
        if not self.has_underlying:
            return moved
        return replace(moved, spot=quotes.spot[self.factor], units=self.units * quotes.split[self.factor])

    def after(self, moves: Mapping[str, FloatArray], horizon: Horizon) -> Self:
        """Once the horizon has passed, with one move of each of its factors by role. No price falls below zero."""
        move = np.where(self.inverted, inverse_move(moves["factor"]), moves["factor"])
        spot = np.where(self.absolute, self.spot + move, self.spot * np.maximum(1 + move, 0))
        growth = np.maximum(1 + self.currency_scale * moves["currency_factor"], 0)
        return replace(self, spot=spot, exchange_rate=self.exchange_rate * growth)

    def sensitivities(self) -> Sensitivities:
        """Entries owned by each position's book. All that gains in its own currency gains with that too."""
        greeks, currency, scale = self.greeks(), self.currency_factor, self.currency_scale
        own, *others = self._local_entries(greeks)
        if (currency >= 0).any():
            crosses = [self._product(part.first, currency, part.delta * scale) for part in (own, *others)]
            others += [self._entries(currency, self.money * greeks.value * scale), *crosses]
        return Sensitivities.joined([own, *(part.take(part.is_risky) for part in others)]) if others else own

    @property
    def _spot_change(self) -> FloatArray:
        """For a small move of the underlying's factor."""
        return np.where(self.absolute, 1.0, np.where(self.inverted, -self.spot, self.spot))

    def _local_entries(self, greeks: Greeks) -> list[Sensitivities]:
        """While the exchange rate stands still: tables with an entry for each position, the underlying's first."""
        money, change, factor = self.money, self._spot_change, np.maximum(self.factor, 0)
        delta = money * greeks.delta * change
        # An inverted rate's spot moves by 1/(1 + R) − 1, which is −R + R² to second order.
        gamma = money * greeks.gamma * change**2 - 2 * delta * self.inverted
        return [Sensitivities(self.book, factor, factor, delta, gamma, money * greeks.theta / TRADING_DAYS)]

    def _entries(self, factor: IntArray, delta: FloatArray, gamma: FloatArray | float = 0.0) -> Sensitivities:
        return Sensitivities(*np.broadcast_arrays(self.book, factor, factor, delta, gamma, 0.0))

    def _product(self, one: IntArray, other: IntArray, gain: FloatArray) -> Sensitivities:
        """Of the `gain` times two factors' moves, which is a square if they are the same."""
        return Sensitivities(*np.broadcast_arrays(self.book, one, other, 0.0, gain * (1 + (one == other)), 0.0))
