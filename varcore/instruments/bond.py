"""Bonds with fixed coupons, and bills. A unit is one of face."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.cash_flows import CashFlows, Worth
from varcore.instruments.legs import LegTable
from varcore.instruments.positions import Fault
from varcore.instruments.terms import CREDIT, MATURITY, OWN_CURVE, Coupons

_COUPONS = Coupons(frequency=2, day_count="act/act", has_start=False)


@dataclass(frozen=True)
class Bond(CashFlows):
    terms = (MATURITY, OWN_CURVE, _COUPONS, CREDIT)
    curve_roles = ("curve", "spread_curve")
    marks = ("spread",)
    outright = True

    coupon: FloatArray
    frequency: IntArray
    day_count: IntArray
    spread_curve: IntArray
    spread: FloatArray  # constant, over its curves

    def faults(self) -> Iterator[Fault]:
        yield Fault(self.coupon < 0, "coupon", lambda at: f"{self.coupon[at]:g} is negative. Put the sign in quantity.")
        unpaid = (self.frequency == 0) & (self.coupon > 0)
        yield Fault(unpaid, "frequency", lambda at: "0 is for a bill, and this has a coupon. Give its coupons a year.")

    def legs(self) -> list[LegTable]:
        own = ("coupon", "frequency", "day_count", "spread_curve", "spread")
        return [self.leg(**{name: getattr(self, name) for name in own})]

    def exposure(self, worth: Worth) -> FloatArray:
        return worth.value

    def at_prices(self, clean: FloatArray) -> Self:
        """With the spreads that give one unit these prices. NaN leaves a bond as it is."""
        spread, rows = self.spread.copy(), np.flatnonzero(~np.isnan(clean))
        if len(rows):
            spread[rows] += self.take(rows).legs()[0].spreads_at(self.curves, clean[rows])
        return replace(self, spread=spread)
