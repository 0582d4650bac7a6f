"""Currency forwards. A unit buys one of the pair's base currency, for `strike` of the position's own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.cash_flows import CashFlows, Worth
from varcore.instruments.legs import LegTable
from varcore.instruments.positions import Fault, Quotes
from varcore.instruments.terms import MATURITY, OWN_CURVE, PAIR, STRIKE
from varcore.market.pairs import exchange_rate


@dataclass(frozen=True)
class FxForward(CashFlows):
    terms = (MATURITY, OWN_CURVE, PAIR, STRIKE)
    roles = ("factor", "currency_factor", "base_factor")
    curve_roles = ("curve", "base_curve")

    strike: FloatArray
    base_curve: IntArray  # these four are of the base currency what the others are of its own
    base_factor: IntArray
    base_scale: FloatArray
    base_rate: FloatArray

    def faults(self) -> Iterator[Fault]:
        yield Fault(self.strike <= 0, "strike", lambda at: f"{self.strike[at]:g} is not above 0. Give the agreed rate.")

    def legs(self) -> list[LegTable]:
        bought = self.leg(
            amount=self.base_rate,
            curve=self.base_curve,
            currency_factor=self.base_factor,
            currency_scale=self.base_scale,
        )
        return [bought, self.leg(amount=-self.strike * self.exchange_rate)]

    def later(self, quotes: Quotes) -> Self:
        rate = exchange_rate(self.base_factor, quotes.spot, quotes.inverted)
        return replace(super().later(quotes), base_rate=rate, base_scale=quotes.scale(self.base_factor))

    def exposure(self, worth: Worth) -> FloatArray:
        return worth.first_leg
