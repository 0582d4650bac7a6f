"""Nodes beside a benchmark that is scaled to the NAV of each."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from varcore.arrays import FloatArray
from varcore.portfolio.books import ROOT
from varcore.portfolio.sensitivities import Ledger, Sensitivities


def less_benchmark(own: Iterable[Ledger], benchmark: Iterable[Ledger], scales: Mapping[str, float]) -> Ledger:
    """Of one chunk: the nodes that have `scales`, each short of so many times the benchmark's total."""
    nodes, whole = list(scales), Sensitivities.joined([ledger.among([ROOT]) for ledger in benchmark])
    owner = np.repeat(np.arange(len(nodes)), len(whole))
    copies, size = whole.take(np.tile(np.arange(len(whole)), len(nodes))), -np.array(list(scales.values()))[owner]
    short = replace(
        copies, owner=owner, delta=size * copies.delta, gamma=size * copies.gamma, theta=size * copies.theta
    )
    return Ledger(nodes, Sensitivities.joined([*(ledger.among(nodes) for ledger in own), short]).netted())


def tracking(own: FloatArray, benchmark: FloatArray, active: FloatArray, nav: FloatArray) -> dict[str, FloatArray]:
    """From the variances over a year of each node, of its benchmark, and of their difference."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"tracking_error": np.sqrt(active) / nav, "beta": (own + benchmark - active) / (2 * benchmark)}
