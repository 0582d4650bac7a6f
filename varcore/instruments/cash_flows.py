"""What all instruments share that are dated amounts on curves."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray, runs
from varcore.instruments.black_scholes import Greeks
from varcore.instruments.flows import Flows
from varcore.instruments.legs import LegTable
from varcore.instruments.positions import TRADING_DAYS, Positions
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
        """All that hold curves."""
        return [self.curve]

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
