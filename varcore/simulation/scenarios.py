"""The moves that holdings are revalued under, a block of paths at a time: past ones, or drawn ones."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.laws.law import Law
from varcore.market.marginals import NORMAL_GRID, from_normals
from varcore.market.model import Model, Rows
from varcore.market.series import Factors
from varcore.portfolio.tree import add_to_parents
from varcore.simulation.draws import BLOCK, Draws
from varcore.simulation.past import filtered, over_horizon
from varcore.simulation.paths import SpanLosses, Weights
from varcore.simulation.revaluation import Revaluation, Scenarios
from varcore.simulation.tilt import Tilt


class Source(Protocol):
    @property
    def paths(self) -> int:
        """In each block."""

    def block(self, number: int) -> Scenarios: ...


@dataclass(frozen=True)
class Past:
    """The window's moves over the horizon. They are all one block."""

    moves: Rows
    factors: Factors
    days: int
    horizon: int
    filtering: tuple[float, float] | None  # the decay and the fast share, if they are put at today's volatility

    @property
    def paths(self) -> int:
        return self.days - self.horizon + 1

    def block(self, number: int) -> Scenarios:
        return lambda factors: self.made_of(self.daily(factors), factors)

    def daily(self, factors: IntArray, once: bool = False) -> FloatArray:
        """One-day moves of sorted factors. One that only a given model has never moves."""
        priced = int(np.searchsorted(factors, self.factors.priced))
        moves = self.moves.take(factors[:priced], once)
        return moves if priced == len(factors) else np.pad(moves, ((0, len(factors) - priced), (0, 0)))

    def made_of(self, daily: FloatArray, factors: IntArray) -> FloatArray:
        return self.over_horizon(filtered(daily, *self.filtering) if self.filtering else daily, factors)

    def over_horizon(self, daily: FloatArray, factors: IntArray) -> FloatArray:
        return over_horizon(daily, self.factors.absolute[factors], self.horizon)


@dataclass(frozen=True)
class Drawn:
    """Random moves under a law, which go through the marginals of a model that is a copula."""

    model: Model
    law: Law
    horizon: int
    seed: int
    tilt: Tilt | None
    paths: int = BLOCK

    def block(self, number: int) -> Scenarios:
        draws, model = self._draws(number), self.model

        def scenarios(factors: IntArray) -> FloatArray:
            if not model.quantiles:
                return draws.moves(factors, model.loadings(factors), self.horizon)
            normals = draws.moves(factors, model.loadings(factors), 1)
            return from_normals(normals, model.quantiles.take(factors) * np.sqrt(self.horizon))

        return scenarios

    def weights(self, blocks: tuple[int, int]) -> Weights:
        return Weights(np.concatenate([self._draws(number).weights() for number in range(*blocks)]))

    def _draws(self, number: int) -> Draws:
        return Draws(self.seed, number, self.model.drivers, self.law, self.tilt)


def deviations(model: Model, horizon: int, factors: IntArray) -> FloatArray:
    """Of the moves that are drawn from a model."""
    if model.quantiles:
        weights = np.exp(-(NORMAL_GRID**2) / 2)
        return np.sqrt(horizon * model.quantiles.take(factors) ** 2 @ weights / weights.sum())
    loadings = model.loadings(factors)
    return np.sqrt(horizon * (np.einsum("ij,ij->i", loadings.common, loadings.common) + loadings.private**2))


def losses_on(source: Source, blocks: tuple[int, int], chunks: Iterable[Revaluation], nodes: list[str]) -> SpanLosses:
    """Of chunks whose owners are the `nodes`, on the blocks from the first up to the second."""
    losses, errors = np.zeros((blocks[1] - blocks[0], len(nodes), source.paths)), np.zeros(len(nodes))
    scenarios = [source.block(number) for number in range(*blocks)]
    for chunk in chunks:
        for moves, block in zip(scenarios, losses, strict=True):
            chunk.add_losses(moves, block)
        for owner, error in chunk.errors:
            errors[owner] += error
    whole = require_finite(np.hstack(list(losses)) if len(losses) > 1 else losses[0])
    return SpanLosses(add_to_parents(whole, nodes), add_to_parents(errors, nodes))


def require_finite(losses: FloatArray) -> FloatArray:
    if not np.isfinite(losses).all():
        raise ArithmeticError("A loss is not finite.")
    return losses
