"""From a node's summary to its diagonal loss, keeping as few private noises as the tolerance allows.

This extends the projection of Chen and Lü (2012), which drops what it does not keep, mean and all. Here the
pooled noises are projected on the span of their couplings, and what is still left keeps three cumulants.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import FloatArray
from varcore.projection.quadratic import Leftover, QuadraticLoss
from varcore.projection.summary import Noises, Pool, Summary

MOST_KEPT = 2048

# A loss's VaRs at fixed levels, and their projection errors.
Probe = Callable[[QuadraticLoss], tuple[FloatArray, FloatArray]]


def always_exact(drivers: int, private: bool) -> int:
    """Up to this many factors with gamma, an exact loss is no larger than a projected one."""
    return 2 * drivers + 32 if private else 3 * drivers // 4


def usual_keep(drivers: int) -> int:
    """How many private noises a summary keeps at first: a rung of the ladder, and some that a what-if may take."""
    return max(256 + 16, always_exact(drivers, private=True))


@dataclass(frozen=True)
class Projection:
    """A node's loss, and its projection error as a share of VaR."""

    loss: QuadraticLoss
    relative_error: float = 0.0
    kept: int = 0  # private noises, one by one


def reduce(summary: Summary, tolerance: float, probe: Probe) -> Projection:
    """The first projection on a fixed ladder of sizes that meets the tolerance, or else the largest."""
    if summary.pool is None:
        return Projection(QuadraticLoss.of_profit(summary.theta, summary.slope, summary.hessian))
    for kept in _ladder(summary, summary.pool):
        pool = summary.pool + Pool.of(summary.kept.take(slice(kept, None)))
        span, leftover, _ = split(pool)
        slope, hessian = assemble(summary, summary.kept.take(slice(kept)), span)
        if kept < len(summary.kept):
            # The variances are known before the eigenvalues are, and often show that this size cannot do.
            outline = QuadraticLoss(0.0, slope, np.array([np.linalg.norm(hessian)]), leftover)
            if outline.projection_error(0.999) > tolerance * 4 * outline.deviation:
                continue
        loss = replace(QuadraticLoss.of_profit(summary.theta, slope, hessian), leftover=leftover)
        error = _relative_error(loss, probe)
        if error <= tolerance:
            break
    return Projection(loss, error, kept)


def _ladder(summary: Summary, pool: Pool) -> Iterator[int]:
    available = len(summary.kept)
    if available + pool.powers[0] > always_exact(len(summary.slope), private=True):
        yield from (size for size in (16, 32, 64, 128, 256, 512, 1024) if size < available)
    yield available


def _relative_error(loss: QuadraticLoss, probe: Probe) -> float:
    if not loss.leftover.variance:
        return 0.0
    var, error = probe(loss)
    # Theta can put VaR near zero, where no relative error can be met; a tenth of a deviation then stands for it.
    return float((error / np.maximum(np.abs(var), 0.1 * loss.deviation)).max())


def split(pool: Pool) -> tuple[Noises, Leftover, FloatArray]:
    """The few combinations of pooled noises that are coupled to anything, and a stand-in for all others.

    Also the matrix whose columns give each combination's weights as `coupling @ column`.
    """
    unit = np.sqrt(np.maximum(pool.gram.diagonal(), 0))
    unit[unit == 0] = 1
    values, vectors = np.linalg.eigh(pool.gram / unit / unit[:, None])
    vectors, values = vectors[:, values > 1e-10], values[values > 1e-10]
    whiten = vectors / np.sqrt(values) / unit[:, None]
    curvature, rotation = np.linalg.eigh(whiten.T @ pool.curved_gram @ whiten)
    coupling = rotation.T @ (vectors * np.sqrt(values) * unit[:, None]).T
    span = Noises(curvature, coupling, np.zeros(len(curvature), np.int64))

    inside = Pool.of(span)
    first, second, third, fourth = pool.powers[1:] - inside.powers[1:]
    missed = 12 * np.maximum(pool.spread - inside.spread, 0)
    if second <= 1e-12 * pool.powers[2]:
        return span, Leftover(-first / 2), whiten @ rotation
    largest = abs(pool.powers[4]) ** 0.25
    repeated = float(np.clip(third / second, -largest, largest))
    missed_by_gamma = 3 * abs(fourth - third * repeated) + missed[1:].sum()
    return (
        span,
        Leftover(-first / 2, second / 2, -repeated, missed[0], missed_by_gamma, missed[1:].max(initial=0)),
        whiten @ rotation,
    )


def assemble(summary: Summary, kept: Noises, span: Noises) -> tuple[FloatArray, FloatArray]:
    """The P&L's slope and Hessian in the common drivers followed by these noises."""
    coupling, drivers = np.vstack([kept.coupling, span.coupling]), len(summary.slope)
    hessian = np.diag(np.concatenate([np.zeros(drivers), kept.curvature, span.curvature]))
    hessian[:drivers, :drivers] = summary.hessian
    hessian[drivers:, :drivers] = coupling[:, 1:]
    hessian[:drivers, drivers:] = coupling[:, 1:].T
    return np.concatenate([summary.slope, coupling[:, 0]]), hessian
