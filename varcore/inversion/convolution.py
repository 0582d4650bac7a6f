"""The sum of independent terms bT + ½λT², each with its own unit-variance Student t, by FFT (Chen and Lü 2012).

The paper's grid is a fixed interval of cell probabilities. Here the grid is sized from the tails and padded against
wrap-around, spreading onto it keeps each term's mean and variance, what lies beyond it is added to AVaR, and the
largest term stays off the grid, in closed form.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from varcore.arrays import FloatArray

_MOST_CELLS = 2**18


@dataclass(frozen=True)
class Term:
    """bT + ½λ(T² − 1), which has mean zero, `copies` times over."""

    linear: float
    curvature: float
    dof: float
    copies: int = 1

    @property
    def size(self) -> float:
        return math.sqrt(self.copies * (self.linear**2 + self.curvature**2 / 2))

    def reach(self, probability: float) -> float:
        """A size that one of the copies exceeds with no more than this probability."""
        t = -stdtrit(self.dof, min(probability / self.copies, 0.5) / 2) * math.sqrt(1 - 2 / self.dof)
        return abs(self.linear) * t + abs(self.curvature) / 2 * max(t * t, 1)

    def beyond(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """P(term > x) and E(term − x)₊, from the roots of its parabola."""
        dof, unit = self.dof, math.sqrt(1 - 2 / self.dof)
        a, b, c = self.curvature * unit**2 / 2, abs(self.linear) * unit, -self.curvature / 2 - x
        peak = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)) / math.sqrt(dof * math.pi)

        def above(t: FloatArray) -> FloatArray:
            """The probability and the expected excess, integrated from t upwards."""
            tail, first = stdtr(dof, -t), peak * dof / (dof - 1) * (1 + t * t / dof) ** ((1 - dof) / 2)
            second = ((dof - 1) * t * first + dof * tail) / (dof - 2)
            return np.array([tail, a * second + b * first + c * tail])

        if a == 0:
            probability, excess = above(-c / b)
            return probability, excess
        square = b * b - 4 * a * c
        half = -(b + np.sqrt(np.maximum(square, 1e-300))) / 2
        low, high = np.sort([half / a, np.where(square > 0, c / half, half / a)], axis=0)
        if a < 0:
            probability, excess = above(low) - above(high)
        else:
            mirrored = above(-low)
            mirrored[1] -= 2 * b * peak * dof / (dof - 1) * (1 + low * low / dof) ** ((1 - dof) / 2)
            probability, excess = above(high) + mirrored
        return probability, excess


def convolved_tail(terms: list[Term], levels: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """VaR and AVaR of the sum, and VaR's error from a grid of half the resolution. The first term has one copy."""
    # The two grids can agree by chance, hence the floor.
    fine, coarse = _tail(terms, levels, 1), _tail(terms, levels, 2)
    return (
        fine[0],
        fine[1],
        2 * np.abs(fine[0] - coarse[0])
        + 5e-5 * (len(terms) > 1) * (np.abs(fine[0]) + terms[0].size)
        + 1e-10 * terms[0].size,
    )


def _tail(terms: list[Term], levels: FloatArray, coarseness: int) -> FloatArray:
    largest, others = terms[0], terms[1:]
    size, tail = math.hypot(*(term.size for term in terms)), 1 - levels.max()
    # Clamping matters only if a second term pulls the sum back, so the square of the chance of it must be small.
    reach = max(
        12 * size, *(max(term.reach(3e-4 * math.sqrt(tail)), 4 * term.reach(tail)) for term in terms[:20] + terms[-1:])
    )
    points, masses, lost = np.zeros(1), np.ones(1), 0.0
    if others:
        points, masses, lost = _sum_on_grid(others, reach, size / 60 * coarseness, coarseness)
    found = np.empty((2, len(levels)))
    for at, level in enumerate(levels):
        var = brentq(
            lambda x, p=level: masses @ largest.beyond(x - points)[0] - (1 - p), -reach, 2 * reach, xtol=1e-11 * size
        )
        found[:, at] = var, var + (masses @ largest.beyond(var - points)[1] + lost) / (1 - level)
    return found


def _sum_on_grid(terms: list[Term], reach: float, step: float, coarseness: int) -> tuple[FloatArray, FloatArray, float]:
    """Grid points, their probabilities, and the expected excess of the terms over `reach`."""
    step = max(step, 5 * reach * coarseness / _MOST_CELLS)
    cells = fft.next_fast_len(int(5 * reach / step), real=True)
    spectrum, lost = np.ones(cells // 2 + 1, complex), 0.0
    for term in terms:
        # A small term is smoothed by the others, and needs fewer nodes.
        nodes = (6000 if term.size > 2 * step else 600) // coarseness
        u = np.linspace(-1, 1, nodes) * math.asinh(-stdtrit(term.dof, 1e-13 / term.copies))
        weights = np.cosh(u) * np.exp(-(term.dof + 1) / 2 * np.log1p(np.sinh(u) ** 2 / term.dof))
        t = np.sinh(u) * math.sqrt(1 - 2 / term.dof)
        places = np.clip(term.linear * t + term.curvature / 2 * (t * t - 1), -reach, reach) / step
        cell = np.rint(places)
        offset, weights = places - cell, weights / weights.sum()
        shares = offset * (offset - 1) / 2, 1 - offset * offset, offset * (offset + 1) / 2
        indices = (cell.astype(int) + np.array([[-1], [0], [1]])) % cells
        spectrum *= fft.rfft(np.bincount(indices.ravel(), (weights * shares).ravel(), cells)) ** term.copies
        lost += term.copies * float(term.beyond(np.array([reach]))[1][0])
    masses, points = fft.irfft(spectrum, cells), np.fft.fftfreq(cells) * cells * step
    felt = np.abs(masses) > 1e-15
    return points[felt], masses[felt], lost
