"""Money in some currency."""

from dataclasses import dataclass

import numpy as np

from varcore.instruments.black_scholes import Greeks
from varcore.instruments.positions import Horizon, Positions, Replica


@dataclass(frozen=True)
class Cash(Positions):
    has_underlying = False
    outright = True

    def greeks(self) -> Greeks:
        return Greeks.linear(np.ones(len(self)), np.zeros(len(self)))

    def replica(self, horizon: Horizon) -> Replica:
        return Replica(cash=self.units)
