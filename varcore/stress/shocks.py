"""From a move for some factors to a move for all, and every node's loss under it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.market.loadings import Loadings
from varcore.market.model import Model
from varcore.market.pairs import cross_move
from varcore.market.series import Factors, Moves
from varcore.portfolio.tree import Tree, add_to_parents
from varcore.simulation.revaluation import Revaluation

_SLAB = 5000
_MOST_LEADERS = 20_000  # factors that the others follow


def move_crosses(moves: FloatArray, factors: Factors, shocked: Sequence[int], follow: bool) -> None:
    """In place. A cross goes with a shock to either of its legs. If its other leg is to `follow`, so is it."""
    for cross, legs in enumerate(factors.crosses, factors.priced - len(factors.crosses)):
        series = [leg.series for leg in legs]
        waits = follow and np.isnan(moves[series]).any()
        if cross not in shocked and np.isin(series, shocked).any() and not waits:
            moves[cross] = cross_move(moves, legs)


def move_followers(moves: FloatArray, followers: IntArray, model: Model, doubt: float) -> None:
    """In place: their expected moves, given those that are not NaN. `doubt` is as for `implied_drivers`."""
    leaders = np.flatnonzero(~np.isnan(moves))
    leaders = leaders[:: len(leaders) // _MOST_LEADERS + 1]
    drivers = implied_drivers(model.loadings(leaders), moves[leaders], doubt)
    for slab in np.array_split(followers, len(followers) // _SLAB + 1):
        moves[slab] = model.loadings(slab).common @ drivers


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


@dataclass(frozen=True)
class Stressed:
    loss: FloatArray  # (n_nodes, n_scenarios)


def losses_under(holdings: Holdings, tree: Tree, scenarios: Moves, horizon: Horizon) -> Stressed:
    """By full revaluation. The `scenarios` are columns of moves of all factors."""
    losses = np.zeros((len(tree.nodes), scenarios.moves.shape[1]))
    Revaluation.of(holdings.owned_among(tree.nodes), horizon).add_losses(scenarios.moves.__getitem__, losses)
    return Stressed(add_to_parents(losses, tree.nodes))
