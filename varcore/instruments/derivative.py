"""What all instruments share that expire, and whose value hangs on a volatility."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.black_scholes import Greeks
from varcore.instruments.positions import CALENDAR_DAYS, TRADING_DAYS, Horizon, Positions, Quotes
from varcore.instruments.terms import CARRY, EXPIRY, VOLATILITY, Term
from varcore.portfolio.sensitivities import Sensitivities


@dataclass(frozen=True)
class Derivative(Positions):
    """Its `greeks` must hold for a time to expiry, a volatility or a spot of zero too."""

    terms: ClassVar[tuple[Term, ...]] = (EXPIRY, CARRY, VOLATILITY)
    roles = ("factor", "volatility_factor", "currency_factor")
    marks = ("volatility", "rate", "dividend_yield")
    quoted = (*Positions.quoted, "volatility_scale")
    in_contracts = True

    time_to_expiry: FloatArray  # years
    volatility: FloatArray
    rate: FloatArray
    dividend_yield: FloatArray
    volatility_factor: IntArray
    volatility_scale: FloatArray  # the relative change of the volatility for a unit move of that factor

    def expires_within(self, horizon: Horizon) -> BoolArray:
        return (self.units != 0) & (self.time_to_expiry * CALENDAR_DAYS < horizon.spanned + 0.5)

    def time_left(self, horizon: Horizon) -> FloatArray:
        years = np.maximum(self.time_to_expiry - horizon.days / TRADING_DAYS, 0)
        return np.where(self.expires_within(horizon), 0.0, years)

    def later(self, quotes: Quotes) -> Self:
        moved, days = super().later(quotes), np.maximum(np.rint(self.time_to_expiry * CALENDAR_DAYS) - quotes.days, 0)
        scale = quotes.scale(self.volatility_factor)
        return replace(
            moved, time_to_expiry=days / CALENDAR_DAYS, units=moved.units * (days > 0), volatility_scale=scale
        )

    def after(self, moves: Mapping[str, FloatArray], horizon: Horizon) -> Self:
        volatility = self.volatility * np.maximum(1 + self.volatility_scale * moves["volatility_factor"], 0)
        return replace(super().after(moves, horizon), volatility=volatility, time_to_expiry=self.time_left(horizon))

    def _local_entries(self, greeks: Greeks) -> list[Sensitivities]:
        entries = super()._local_entries(greeks)
        if (self.volatility_factor < 0).all():
            return entries
        money, change = self.money, self.volatility * self.volatility_scale
        vega = self._entries(self.volatility_factor, money * greeks.vega * change, money * greeks.volga * change**2)
        vanna = self._product(self.factor, self.volatility_factor, money * greeks.vanna * self._spot_change * change)
        return [*entries, vega, vanna]
