"""What the inverter and the fits need to know of a law."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from varcore.arrays import FloatArray
from varcore.catalog import Setting
from varcore.errors import InputError


@dataclass(frozen=True)
class Regimes:
    """The law of W in moves √W·N(0, Σ).

    With probability `weights[i]`, W is `variances[i]`, times (dof − 2)/χ²(dof) if `dof` is finite.
    """

    weights: FloatArray
    variances: FloatArray
    dof: float = math.inf


class Law(ABC):
    """A law of moves with mean zero."""

    @abstractmethod
    def regimes(self) -> Regimes:
        """The random variance that scales the covariance."""

    def _check(self, **rules: Setting) -> None:
        for name, rule in rules.items():
            value = getattr(self, name)
            if fault := rule.fault(value.item() if hasattr(value, "item") else value):
                raise InputError(f"{type(self).__name__}: {name} is {value!r}. {fault}")
