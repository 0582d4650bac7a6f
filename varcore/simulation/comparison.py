"""How far a delta-gamma VaR is from full revaluation under the same law."""

import numpy as np

from varcore.arrays import BoolArray, FloatArray

_TOLERATED = 0.05


def compare(quadratic: FloatArray, full: FloatArray, error: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The gap, and whether it is over 5% of VaR and more than twice the simulation's error, so no accident."""
    gap = quadratic - full
    return gap, np.abs(gap) > np.maximum(_TOLERATED * np.abs(full), 2 * error + 1e-9 * np.abs(full).max(initial=0))
