"""Normal moves."""

from dataclasses import dataclass

import numpy as np

from varcore.laws.law import Law, Regimes


@dataclass(frozen=True)
class Normal(Law):
    """Multivariate normal moves."""

    def regimes(self, resolution: float = 1.0, order: int = 6) -> Regimes:
        return Regimes(np.ones(1), np.ones(1))
