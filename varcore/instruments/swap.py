"""Overnight swaps: a bond, less a leg that earns the curve's shortest rate. A positive notional receives fixed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.legs import LegTable
from varcore.instruments.positions import CALENDAR_DAYS, Fault
from varcore.instruments.terms import MATURITY, OWN_CURVE, Coupons
from varcore.market.curves import NIGHTS

_COUPONS = Coupons(frequency=1, day_count="act/360", has_start=True)


@dataclass(frozen=True)
class Swap(CashFlows):
    terms = (MATURITY, OWN_CURVE, _COUPONS)

    coupon: FloatArray
    frequency: IntArray
    day_count: IntArray
    start: IntArray

    def faults(self) -> Iterator[Fault]:
        yield Fault(self.frequency == 0, "frequency", lambda at: "a swap pays at least once a year. Write 1 or more.")
        yield Fault(self.start >= self.maturity, "start", lambda at: "it is not before the maturity. Correct either.")

    def legs(self) -> list[LegTable]:
        """The overnight leg is worth par when a period begins, and has been compounded since."""
        fixed = self.leg(coupon=self.coupon, frequency=self.frequency, day_count=self.day_count, start=self.start)
        began, today = fixed.periods(self.curves)[0], self.curves.today
        earned, shortest = np.zeros((len(self.curves.each) + 1, NIGHTS + 1)), np.zeros(len(self.curves.each) + 1)
        for at, curve in enumerate(self.curves.each):
            if curve.nights:
                earned[at, 1:], shortest[at] = np.cumsum(curve.nights[::-1]) / CALENDAR_DAYS, curve.rates[0]
        amount = (
            -self.exchange_rate * np.exp(earned[self.curve, np.maximum(today - began, 0)]) * (self.maturity > today)
        )
        growth = shortest[self.curve] * (began <= today)
        return [fixed, self.leg(amount=amount, maturity=np.maximum(began, today), growth=growth)]
