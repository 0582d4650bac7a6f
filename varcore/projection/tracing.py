"""A node's diagonal loss together with the history of each of its drivers.

The window's moves ride through the projection as extra columns of the loadings, with no variance. A summary's
cross terms then hold FᵀΓR for each day, where F maps drivers to moves, and since FᵀΓF·v = λv, a driver's own
history is vᵀFᵀΓR/λ.
"""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray
from varcore.projection.quadratic import Leftover, QuadraticLoss
from varcore.projection.reduction import assemble, split
from varcore.projection.summary import Noises, Pool, Summary


@dataclass(frozen=True, kw_only=True)
class TracedLoss(QuadraticLoss):
    history: FloatArray  # (n_drivers, n_days), each driver's up to a constant factor


def trace(summary: Summary, days: int) -> TracedLoss:
    """From a summary whose last `days` drivers are the riding moves."""
    drivers = len(summary.slope) - days
    real, riding = slice(drivers + 1), slice(drivers + 1, None)
    kept = Noises(summary.kept.curvature, summary.kept.coupling[:, real], summary.kept.label)
    span = kept.take(slice(0))
    leftover = Leftover()
    pushes = [summary.hessian[:drivers, drivers:], summary.kept.coupling[:, riding]]
    if pool := summary.pool:
        span, leftover, basis = split(
            Pool(pool.gram[real, real], pool.curved_gram[real, real], pool.spread[real], pool.powers)
        )
        pushes.append(basis.T @ pool.gram[real, riding])
    core = Summary(summary.theta, summary.slope[:drivers], summary.hessian[:drivers, :drivers], kept, None)
    slope, hessian = assemble(core, kept, span)

    values, vectors = np.linalg.eigh(hessian)
    linear = slope @ vectors
    curved = np.abs(values) > 1e-9 * max(np.abs(values).max(initial=0), np.linalg.norm(slope))
    history = vectors[:, curved].T @ np.vstack(pushes) / values[curved, None]
    # What the deltas earned each day, less what the curved drivers explain, is the flat direction's.
    flat = summary.slope[drivers:] - linear[curved] @ history
    return TracedLoss(
        constant=-summary.theta,
        linear=np.append(-linear[curved], np.linalg.norm(linear[~curved])),
        curvature=np.append(-values[curved], 0.0),
        leftover=leftover,
        history=np.vstack([history, -flat / (np.linalg.norm(linear[~curved]) or 1.0)]),
    )
