"""How the other factors follow when some are shocked: their conditional mean under the model."""

import numpy as np

from varcore.arrays import FloatArray
from varcore.market.loadings import Loadings


def implied_drivers(shocked: Loadings, moves: FloatArray, doubt: float = 0.0) -> FloatArray:
    """E[z | these factors' moves]. Any other factor's expected move is its common loadings times this.

    `doubt` adds that share of each factor's variance as private noise. With more shocks than drivers, an exact
    fit would chase their noise.
    """
    variance = np.einsum("ij,ij->i", shocked.common, shocked.common) + shocked.private**2
    noise = np.sqrt(shocked.private**2 + (doubt + 1e-14) * variance)
    risky = noise > 0
    left, values, right = np.linalg.svd(shocked.common[risky] / noise[risky, None], full_matrices=False)
    return right.T @ (values / (1 + values**2) * (left.T @ (moves[risky] / noise[risky])))
