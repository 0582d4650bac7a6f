"""What all instruments share that are dated amounts on curves."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray, runs
from varcore.instruments.black_scholes import Greeks
from varcore.instruments.flows import Flows
from varcore.instruments.legs import LegTable
from varcore.instruments.positions import CALENDAR_DAYS, TRADING_DAYS, Positions, Quotes
from varcore.market.curves import Curves
from varcore.portfolio.sensitivities import Sensitivities

BASIS_POINT = 1e-4
_DAY = 1 / TRADING_DAYS


class Worth(NamedTuple):
    """Of one unit of each position, in the results' currency."""

    value: FloatArray
    theta: FloatArray  # the gain over one trading day
    dv01: FloatArray
    first_leg: FloatArray  # the value of that


@dataclass(frozen=True)
class CashFlows(Positions):
    """A position's `factor` is the first tenor of its `curve`, and its spot is 1. It hangs on all of its curves."""

    curve_roles: ClassVar[tuple[str, ...]] = ("curve",)  # the fields that hold curves

    curves: Curves
    maturity: IntArray  # days since 1970
    curve: IntArray

    @abstractmethod
    def legs(self) -> list[LegTable]:
        """Of one unit of each position, in the results' currency."""

    def exposure(self, worth: Worth) -> FloatArray:
        """What a unit adds to a book's `long` or `short`."""
        return np.zeros(len(self))

    def leg(self, **columns: np.ndarray | float) -> LegTable:
        """A unit at maturity, in its own currency and on its own curve, unless the `columns` say otherwise."""
        own = {name: getattr(self, name) for name in ("maturity", "curve", "currency_factor", "currency_scale")}
        return LegTable.of(len(self), **({"amount": self.exchange_rate} | own | columns))

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        return self.changed(**{one.name: getattr(self, one.name)[rows] for one in fields(self) if one.name != "curves"})

    def renumbered(self, new: Callable[[IntArray], IntArray]) -> Self:
        return replace(super().renumbered(new), curves=self.curves.renumbered(new))

    @cached_property
    def worth(self) -> Worth:
        legs = np.array([leg.values(self.curves, _DAY) for leg in self.legs()])
        now, then, slope = legs.sum(axis=0)
        return Worth(now, then - now, slope * BASIS_POINT, legs[0, 0])

    def greeks(self) -> Greeks:
        worth, rate = self.worth, self.exchange_rate
        return replace(
            Greeks.linear(worth.value / rate, self.exposure(worth) / rate), theta=worth.theta * TRADING_DAYS / rate
        )

    def flows(self, days: int) -> Flows:
        """Netted by book, today and so many trading days on."""
        legs = LegTable.joined([replace(leg, amount=leg.amount * self.units) for leg in self.legs()])
        return legs.netted(self.curves, self.book[legs.position], days / TRADING_DAYS)

    def sensitivities(self) -> Sensitivities:
        return self.flows(1).sensitivities()

    @property
    def curve_columns(self) -> list[IntArray]:
        return [getattr(self, role) for role in self.curve_roles]

    def at_maturity(self, curve: IntArray) -> FloatArray:
        """The rate of a curve for each, or zero for none."""
        years, found = (self.maturity - self.curves.today) / CALENDAR_DAYS, np.zeros(len(self))
        for at in np.unique(curve[curve >= 0]).tolist():
            found[curve == at] = self.curves.each[at].at(years[curve == at])
        return found

    def later(self, quotes: Quotes) -> Self:
        """A position on a curve that the `quotes` lack by that name has −1 for it."""
        known = {curve.name: at for at, curve in enumerate(quotes.curves.each) if curve.rates}
        number = np.array([*(known.get(curve.name, -1) for curve in self.curves.each), -1])
        moved = super().later(quotes).changed(**{role: number[getattr(self, role)] for role in self.curve_roles})
        units, factor = self.units * (self.maturity > quotes.curves.today), quotes.curves.first_factors(moved.curve)
        return replace(moved, curves=quotes.curves, spot=self.spot, units=units, factor=factor)

    def factor_sets(self) -> Iterator[IntArray]:
        """The factors of the live positions, once for each choice of curves and currencies."""
        live, currencies = self.units != 0, [one for role, one in self.factors.items() if role != "factor"]
        if not live.any():
            return
        columns = [column[live] for column in (*self.curve_columns, *currencies)]
        order, starts = runs(*columns)
        for row in np.array([column[order[starts]] for column in columns]).T.tolist():
            curves, others = row[: -len(currencies)], row[-len(currencies) :]
            tenors = [factor for curve in curves if curve >= 0 for factor in self.curves.each[curve].factors]
            yield np.array(list(dict.fromkeys([*tenors, *(factor for factor in others if factor >= 0)])), int)

    def held(self) -> IntArray:
        return np.concatenate([np.empty(0, int), *self.factor_sets()])
