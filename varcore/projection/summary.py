"""A node's P&L on a set of factors, in a size that does not grow with them. Summaries merge in any order.

Each private noise eᵢ enters the P&L as eᵢ·wᵢ·(1, z) + ½μᵢeᵢ², with z the common drivers. The noises of largest
|μ| are kept as they are, and the others only through sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, Columnar, FloatArray, IntArray
from varcore.projection.exposure import Exposure

_SLAB = 1500  # rows that stay in the cache through several products


@dataclass(frozen=True)
class Noises(Columnar):
    """Private noises, one by one."""

    curvature: FloatArray  # μ: (n,)
    coupling: FloatArray  # w: (n, 1 + n_drivers)
    label: IntArray  # (n,) a factor's number, which settles ties alike however the factors are chunked

    def __len__(self) -> int:
        return len(self.curvature)


@dataclass(frozen=True)
class Pool:
    """Private noises, as sums."""

    gram: FloatArray  # Σwwᵀ
    curved_gram: FloatArray  # Σμwwᵀ
    spread: FloatArray  # the diagonal of Σμ²wwᵀ
    powers: FloatArray  # the count of μ ≠ 0, then Σμ to Σμ⁴

    @classmethod
    def of(cls, noises: Noises) -> Self:
        curvature, coupling = noises.curvature, noises.coupling
        bent = curvature[:, None] * coupling
        return cls(coupling.T @ coupling, bent.T @ coupling, np.einsum("ij,ij->j", bent, bent), _powers(curvature))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.gram + other.gram,
            self.curved_gram + other.curved_gram,
            self.spread + other.spread,
            self.powers + other.powers,
        )


@dataclass(frozen=True)
class Summary:
    """θ + slopeᵀz + ½zᵀ·hessian·z, and the private noises. A model without those has no `pool`."""

    theta: float
    slope: FloatArray  # Bᵀδ
    hessian: FloatArray  # BᵀΓB
    kept: Noises  # largest |μ| first
    pool: Pool | None

    @classmethod
    def of(cls, exposure: Exposure, keep: int) -> Self:
        common, private = exposure.loadings.common, exposure.loadings.private
        kept, pool = Noises(np.empty(0), np.empty((0, 1 + common.shape[1])), np.empty(0, np.int64)), None
        if len(exposure.cross):
            bent = exposure.gamma_times(common)
            hessian = common.T @ bent
            if private.any():
                kept, pool = _select(_noises(exposure, bent), keep)
        elif private.any():
            hessian, kept, pool = _untied(exposure, keep)
        else:
            (hessian,) = _signed_grams(common, exposure.gamma)
        return cls(exposure.theta, exposure.delta @ common, hessian, kept, pool)

    @classmethod
    def merged(cls, parts: Sequence[Self], keep: int) -> Self:
        """The summary of parts that share no private noise."""
        first, others = parts[0], parts[1:]
        kept, pool = first.kept, first.pool
        if others and (pools := [part.pool for part in parts if part.pool is not None]):
            columns = zip(*((part.kept.curvature, part.kept.coupling, part.kept.label) for part in parts), strict=True)
            kept, pool = _select(Noises(*(np.concatenate(column) for column in columns)), keep)
            pool = sum(pools, pool)
        return cls(
            sum(part.theta for part in parts),
            sum((part.slope for part in others), first.slope),
            sum((part.hessian for part in others), first.hessian),
            kept,
            pool,
        )

    def without(self, exposure: Exposure) -> Self:
        """This summary less factors that it holds, none of them tied to another's private noise.

        Fewer noises are kept than before: the next largest cannot be got back from the pool.
        """
        gone = type(self).of(exposure, len(exposure.factors) + 1)
        pool, stays = self.pool, ~np.isin(self.kept.label, exposure.factors)
        if pool and gone.pool:
            pooled = gone.pool + Pool.of(gone.kept.take(np.flatnonzero(~np.isin(gone.kept.label, self.kept.label))))
            pool = pool + Pool(-pooled.gram, -pooled.curved_gram, -pooled.spread, -pooled.powers)
        kept = self.kept.take(np.flatnonzero(stays))
        return type(self)(self.theta - gone.theta, self.slope - gone.slope, self.hessian - gone.hessian, kept, pool)

    def flattened(self) -> FloatArray:
        """All of it as one vector."""
        head = [self.theta, len(self.slope), len(self.kept), self.pool is not None]
        pieces = [self.slope, _packed(self.hessian), self.kept.curvature, self.kept.coupling, self.kept.label]
        if self.pool is not None:
            pieces += [_packed(self.pool.gram), _packed(self.pool.curved_gram), self.pool.spread, self.pool.powers]
        return np.concatenate([head, *(piece.ravel() for piece in pieces)])

    @classmethod
    def unflattened(cls, vector: FloatArray) -> Self:
        drivers, kept, pooled = (int(number) for number in vector[1:4])
        wide = drivers + 1
        sizes = [4, drivers, drivers * wide // 2, kept, kept * wide, kept, *[wide * (wide + 1) // 2] * 2, wide]
        _, slope, hessian, curvature, coupling, label, gram, curved, spread, powers = np.split(vector, np.cumsum(sizes))
        return cls(
            float(vector[0]),
            slope,
            _unpacked(hessian, drivers),
            Noises(curvature, coupling.reshape(kept, wide), label.astype(np.int64)),
            Pool(_unpacked(gram, wide), _unpacked(curved, wide), spread, powers) if pooled else None,
        )


@lru_cache(4)
def _lower(size: int) -> BoolArray:
    return np.tri(size, dtype=bool)


def _packed(symmetric: FloatArray) -> FloatArray:
    return symmetric[_lower(len(symmetric))]


def _unpacked(triangle: FloatArray, size: int) -> FloatArray:
    symmetric, lower = np.empty((size, size)), _lower(size)
    symmetric[lower] = symmetric.T[lower] = triangle
    return symmetric


def _signed_grams(rows: FloatArray, weights: FloatArray, *further: FloatArray) -> FloatArray:
    """Σ weight·row·rowᵀ, and then the same with the weights multiplied by each of the `further` ones in turn.

    Those must have the weights' signs, or be zero. Symmetric products take half the work of general ones.
    """
    totals = np.zeros((1 + len(further), rows.shape[1], rows.shape[1]))
    for sign in (1, -1):
        chosen = np.flatnonzero(sign * weights > 0)
        for slab in (chosen[start : start + _SLAB] for start in range(0, len(chosen), _SLAB)):
            scaled = rows.take(slab, axis=0)
            for power, (total, factor) in enumerate(zip(totals, (weights, *further), strict=True), 1):
                scaled *= np.sqrt(sign * factor[slab, None])
                (np.add if sign**power > 0 else np.subtract)(total, scaled.T @ scaled, out=total)
    return totals


def _untied(exposure: Exposure, keep: int) -> tuple[FloatArray, Noises, Pool]:
    """The Hessian, and what `_select` makes of `_noises`. Without cross-gammas a coupling is just σ(δ, γB)."""
    common, private, gamma = exposure.loadings.common, exposure.loadings.private, exposure.gamma
    curvature, linear, scale = gamma * private**2, private * exposure.delta, private * gamma
    largest = _largest(curvature, exposure.factors, keep)
    coupling = np.column_stack([linear[largest], scale[largest, None] * common[largest]])
    kept = Noises(curvature[largest], coupling, exposure.factors[largest])
    curvature[largest] = linear[largest] = 0
    hessian, *inner = _signed_grams(common, gamma, curvature, curvature)
    grams, weights = np.empty((2, common.shape[1] + 1, common.shape[1] + 1)), np.array([linear, curvature * linear])
    grams[:, 1:, 1:], grams[:, 0, 0] = inner, weights @ linear
    grams[:, 0, 1:] = grams[:, 1:, 0] = (weights * scale) @ common
    spread = np.append(weights[1] @ weights[1], (curvature * scale) ** 2 @ (common * common))
    return hessian, kept, Pool(grams[0], grams[1], spread, _powers(curvature))


def _powers(curvature: FloatArray) -> FloatArray:
    square = curvature * curvature
    return np.array([np.count_nonzero(curvature), curvature.sum(), square.sum(), square @ curvature, square @ square])


def _select(noises: Noises, keep: int) -> tuple[Noises, Pool]:
    """Keep the largest and pool the others. Overwrites `noises`."""
    kept = noises.take(largest := _largest(noises.curvature, noises.label, keep))
    noises.curvature[largest], noises.coupling[largest] = 0, 0
    return kept, Pool.of(noises)


def _largest(curvature: FloatArray, label: IntArray, keep: int) -> IntArray:
    # Single precision, so that curvatures which are equal but for rounding are ranked by their labels.
    mantissa, exponent = np.frexp(np.abs(curvature))
    size = np.ldexp(mantissa.astype(np.float32).astype(float), exponent)
    threshold = np.partition(size, -keep)[-keep] if len(size) > keep else 0.0
    rivals = np.flatnonzero((size >= threshold) & (size > 0))
    return rivals[np.lexsort((label[rivals], -size[rivals]))[:keep]]


def _noises(exposure: Exposure, bent: FloatArray) -> Noises:
    """The private noises, rotated within each block of tied factors so that no two multiply. `bent` is ΓB."""
    private = exposure.loadings.private
    coupling = np.empty((len(private), 1 + bent.shape[1]))
    coupling[:, 0] = private * exposure.delta
    np.multiply(bent, private[:, None], out=coupling[:, 1:])
    curvature = exposure.gamma * private**2
    ties = exposure.cross * private[exposure.pairs].prod(axis=0)
    if ties.any():
        _rotate_blocks(curvature, coupling, exposure.pairs[:, ties != 0], ties[ties != 0])
    return Noises(curvature, coupling, exposure.factors)


def _rotate_blocks(curvature: FloatArray, coupling: FloatArray, pairs: IntArray, ties: FloatArray) -> None:
    """Diagonalise σΓσ in place, all blocks of one size at once."""
    from varcore.projection.blocks import blocks_of

    block = blocks_of(pairs, len(curvature))
    sizes = np.bincount(block)[block]
    order = np.argsort(block, kind="stable")
    for size in np.unique(sizes[sizes > 1]):
        members = order[sizes[order] == size].reshape(-1, size)
        which, place = np.zeros((2, len(curvature)), int)
        which[members], place[members] = np.arange(len(members))[:, None], np.arange(size)
        matrices = np.zeros((len(members), size, size))
        matrices[which[members], place[members], place[members]] = curvature[members]
        inside = sizes[pairs[0]] == size
        one, other = pairs[:, inside]
        matrices[which[one], place[one], place[other]] = matrices[which[one], place[other], place[one]] = ties[inside]
        curvature[members], vectors = np.linalg.eigh(matrices)
        coupling[members] = vectors.transpose(0, 2, 1) @ coupling[members]
