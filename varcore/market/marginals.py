"""Kernel-density marginals, and the probability-conserving transform Y = Φ⁻¹(F(X)) of Date and Bustreo.

Densities are binned, and convolved by FFT. Stretches that no kernel reaches are cut out of the grid, so one
absurd move does not coarsen it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from varcore.arrays import FloatArray
from varcore.market.loadings import Loadings

_CELLS = 8  # to a bandwidth
_REACH = 6 * _CELLS
_SLAB = 256
NORMAL_GRID = np.linspace(-5, 5, 251)  # at which a quantile table is given


def bandwidths(moves: FloatArray) -> FloatArray:
    """Bowman and Azzalini's normal reference rule, on the median absolute deviation unless that all but vanishes."""
    robust = np.median(np.abs(moves - np.median(moves, axis=1, keepdims=True)), axis=1) / 0.6744897501960817
    plain = moves.std(axis=1)
    return np.where(robust > 0.01 * plain, robust, plain) * (4 / 3 / moves.shape[1]) ** 0.2


@dataclass(frozen=True)
class _Binned:
    rows: np.ndarray
    step: FloatArray  # (n, 1) a cell in units of moves
    places: FloatArray  # (n, n_days) each move's place on its grid
    density: FloatArray  # (n, n_cells) probability a cell
    cumulative: FloatArray

    def at_moves(self, values: FloatArray) -> FloatArray:
        cell = self.places.astype(int)
        below, above = np.take_along_axis(values, cell, 1), np.take_along_axis(values, cell + 1, 1)
        return below + (self.places - cell) * (above - below)

    @property
    def normals(self) -> FloatArray:
        return ndtri(self.at_moves(self.cumulative))


def _binned(moves: FloatArray) -> Iterator[_Binned]:
    """The series that vary, a slab at a time."""
    width, days = bandwidths(moves), moves.shape[1]
    varying = np.flatnonzero(width > 1e-12 * np.abs(moves[:, 0]))
    for start in range(0, len(varying), _SLAB):
        rows = varying[start : start + _SLAB]
        step, order = width[rows, None] / _CELLS, np.argsort(moves[rows], axis=1)
        ranked = np.take_along_axis(moves[rows], order, 1)
        gaps = np.minimum(np.diff(ranked, axis=1, prepend=ranked[:, :1]) / step, 2 * _REACH)
        places = np.empty_like(gaps)
        np.put_along_axis(places, order, _REACH + np.cumsum(gaps, axis=1), 1)
        cells = 256 * (int(places.max() + _REACH + 2) // 256 + 1)
        cell = (places.astype(int) + cells * np.arange(len(rows))[:, None]).ravel()
        share = (places % 1).ravel()
        counts = np.bincount(cell, 1 - share, len(rows) * cells) + np.bincount(cell + 1, share, len(rows) * cells)
        # Binning and interpolating back each add a sixth of a cell squared to the kernel's variance.
        kernel = np.exp(-2 * (np.pi * np.fft.rfftfreq(cells)) ** 2 * (_CELLS**2 - 1 / 3))
        density = np.fft.irfft(np.fft.rfft(counts.reshape(len(rows), cells)) * kernel) / days
        cumulative = np.cumsum(density, axis=1) - density / 2 - np.gradient(density, axis=1) / 12
        yield _Binned(rows, step, places, density, cumulative)


def transformed_loadings(moves: FloatArray) -> Loadings:
    """The paper's model as printed: moves D·Y, with D the mean of dX/dY and Y of covariance mean(YYᵀ)."""
    common = np.zeros_like(moves)
    for slab in _binned(moves):
        normals = slab.normals
        slopes = np.exp(-(normals**2) / 2) / np.sqrt(2 * np.pi) * slab.step / slab.at_moves(slab.density)
        common[slab.rows] = slopes.mean(axis=1, keepdims=True) * normals / np.sqrt(moves.shape[1])
    return Loadings(common, np.zeros(len(moves)))


@dataclass(frozen=True)
class Copula(Loadings):
    """Loadings of unit normals with the correlations of Y."""

    quantiles: FloatArray  # each factor's moves at `NORMAL_GRID`


def copula(moves: FloatArray) -> Copula:
    """The marginals have mean zero and the window's variance, which smoothing would otherwise inflate."""
    common, quantiles = np.zeros_like(moves), np.zeros((len(moves), len(NORMAL_GRID)))
    for slab in _binned(moves):
        normals = slab.normals
        common[slab.rows] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        scores = ndtri(np.clip(np.maximum.accumulate(slab.cumulative, axis=1), 1e-12, 1 - 1e-12))
        for at, row in enumerate(slab.rows):
            places, ranked, step = np.sort(slab.places[at]), np.sort(moves[row]), slab.step[at, 0]
            found = np.interp(NORMAL_GRID, scores[at], np.arange(scores.shape[1]))
            nearest = np.searchsorted((places[1:] + places[:-1]) / 2, found)
            quantiles[row] = ranked[nearest] + (found - places[nearest]) * step
    # Moments of the table as it is interpolated, by the midpoint and end values of each cell.
    fine = np.linspace(NORMAL_GRID[0], NORMAL_GRID[-1], 2 * len(NORMAL_GRID) - 1)
    weights = np.exp(-(fine**2) / 2) * (1 + np.arange(len(fine)) % 2)
    values = np.repeat(quantiles, 2, axis=1)
    values = (values[:, :-1] + values[:, 1:]) / 2
    mean = (values @ weights / weights.sum())[:, None]
    spread = np.sqrt((values - mean) ** 2 @ weights / weights.sum())
    scale = np.divide(moves.std(axis=1, ddof=1), spread, out=np.zeros(len(moves)), where=spread > 0)
    return Copula(common, np.zeros(len(moves)), (quantiles - mean) * scale[:, None])


def from_normals(normals: FloatArray, quantiles: FloatArray) -> FloatArray:
    """Moves (n_factors, n_paths) from unit normals, continuing each table's last slope beyond its end."""
    places = (normals - NORMAL_GRID[0]) / (NORMAL_GRID[1] - NORMAL_GRID[0])
    cell = np.clip(places.astype(np.intp), 0, len(NORMAL_GRID) - 2)
    places -= cell
    cell += len(NORMAL_GRID) * np.arange(len(quantiles))[:, None]
    table = quantiles.ravel()
    return table.take(cell) + places * np.diff(table, append=0).take(cell)
