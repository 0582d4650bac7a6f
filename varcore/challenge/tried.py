"""What the trials of the second opinion found. It adds up over chunks, so a trade only adds a chunk."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import FloatArray
from varcore.portfolio.sensitivities import Sensitivities
from varcore.portfolio.tree import places


@dataclass(frozen=True)
class Tried:
    """`values` are by node.

    Counts: entries that are `curved`, or `blind` for want of history; `options`, and those `expiring`.
    Losses by path: `daily` of the deltas, `plain` of the quadratic, and `past_N` and `drawn_N` by order.
    """

    nodes: list[str]
    values: dict[str, FloatArray]
    exposures: Sensitivities  # to the series that have suspects

    @classmethod
    def merged(cls, parts: Iterable[Self], nodes: list[str]) -> Self:
        """Of only these nodes. The parts are taken one at a time."""
        sums, exposures = dict[str, FloatArray](), []
        for part in parts:
            rows = places(part.nodes, nodes)
            known = slice(None) if rows.min(initial=0) >= 0 else rows >= 0
            for name, values in part.values.items():
                if name not in sums:
                    sums[name] = np.zeros((len(nodes), *values.shape[1:]))
                sums[name][rows[known]] += values[known]
            exposures.append(part.exposures.reassigned(rows))
        return cls(nodes, sums, Sensitivities.joined(exposures).netted())
