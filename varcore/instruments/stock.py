"""Shares, and anything else that is held outright."""

from dataclasses import dataclass

import numpy as np

from varcore.instruments.black_scholes import Greeks
from varcore.instruments.positions import Horizon, Positions, Replica


@dataclass(frozen=True)
class Stock(Positions):
    outright = True

    def greeks(self) -> Greeks:
        return Greeks.linear(self.spot, np.ones(len(self)))

    def replica(self, horizon: Horizon) -> Replica:
        return Replica(underlying=self.units)
