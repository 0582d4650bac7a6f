"""Futures. Their value is zero: only the gain is money, so only that has currency risk."""

from dataclasses import dataclass

import numpy as np

from varcore.instruments.black_scholes import Greeks
from varcore.instruments.positions import Horizon, Positions, Replica
from varcore.instruments.terms import Expiry


@dataclass(frozen=True)
class Future(Positions):
    terms = (Expiry(ends=False),)
    in_contracts = True

    def greeks(self) -> Greeks:
        return Greeks.linear(np.zeros(len(self)), np.ones(len(self)))

    def replica(self, horizon: Horizon) -> Replica:
        return Replica(cash=-self.units * self.spot, underlying=self.units)
