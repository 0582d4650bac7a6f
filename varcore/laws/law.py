"""What the inverter and the fits need to know of a law."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray
from varcore.errors import InputError
from varcore.rules import Rule, fault


@dataclass(frozen=True)
class Regimes:
    """The law of W in moves √W·N(0, Σ).

    With probability `weights[i]`, W is `variances[i]`, times (dof − 2)/χ²(dof) if `dof` is finite.
    """

    weights: FloatArray
    variances: FloatArray
    dof: float = math.inf
    exact: bool = True  # false for a quadrature rule of a continuous law


class Law(ABC):
    """A law of moves with mean zero."""

    @abstractmethod
    def regimes(self, resolution: float = 1.0, order: int = 6) -> Regimes:
        """The random variance that scales the covariance.

        A continuous one is given as a quadrature rule, of `order` points to each `resolution` of log W.
        """

    def in_dimension(self, factors: int) -> "Law":
        """The law for this many factors, if it depends on that."""
        return self

    def draw_variances(self, random: np.random.Generator, count: int) -> FloatArray:
        regimes = self.regimes()
        variances = random.choice(regimes.variances, count, p=regimes.weights)
        return (
            variances
            if math.isinf(regimes.dof)
            else variances * (regimes.dof - 2) / random.chisquare(regimes.dof, count)
        )

    def _check(self, **rules: Rule) -> None:
        for name, rule in rules.items():
            value = getattr(self, name)
            if remedy := fault(rule, value):
                raise InputError(f"{type(self).__name__}: {name} is {value!r}. {remedy}")
