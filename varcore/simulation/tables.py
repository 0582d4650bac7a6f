"""Many options on one underlying are one function of its price. It is tabulated once, in cubics, and checked."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray
from varcore.instruments.kernels import add_options

FEWEST_OPTIONS = 4
REACH = 8.0  # deviations of the move on each side
_TOLERANCE = 1e-6  # of the change in value over one deviation
# From the values at 0, ⅓, ⅔ and 1 of a cell to its polynomial.
_TO_CUBIC = np.linalg.inv(np.vander(np.arange(4) / 3, increasing=True)).T


@dataclass(frozen=True)
class Table:
    cubics: FloatArray  # (n_cells, 4) in the share of the cell
    low: float
    density: float  # cells a unit of spot
    error: float  # twice the largest found, at the points where a cubic is worst


def tabulate(terms: FloatArray, low: float, high: float) -> Table | None:
    """The options' total value between these spots, or None if no table of a useful size is accurate enough."""
    for cells in (32, 64, 128, 256, 512):
        spots = np.linspace(low, high, 6 * cells + 1)
        values = np.zeros(len(spots))
        add_options(terms, spots, np.ones(len(spots)), values)
        windows = np.lib.stride_tricks.sliding_window_view(values, 7)[::6]
        cubics = windows[:, ::2] @ _TO_CUBIC
        error = 2 * float(np.abs(cubics @ np.vander(np.array([1, 3, 5]) / 6, 4, True).T - windows[:, 1::2]).max())
        middle = values[len(values) * 3 // 8 : len(values) * 5 // 8]
        # The kernel's own error, 1e-8 of the notional, is no reason to refine.
        floor = 2e-9 * float(np.abs(terms[:, 7]) @ np.abs(terms[:, 2]))
        if error <= _TOLERANCE * float(np.ptp(middle)) / 4 + floor:
            return Table(cubics, low, cells / (high - low), error)
    return None
