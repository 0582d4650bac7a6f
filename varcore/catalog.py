"""The tables of methods and covariance estimators. Free of heavy imports, so that run files are checked at once."""

import math
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType
from typing import Any, Protocol


class Setting(Protocol):
    """The rule for one value that a user gives."""

    def fault(self, value: Any) -> str | None:
        """What to write instead, or None if the value is good."""


@dataclass(frozen=True)
class Number:
    """A finite number within bounds. `above` and `below` exclude the bound itself."""

    above: float = -math.inf
    below: float = math.inf
    at_least: float = -math.inf
    at_most: float = math.inf
    whole: bool = False

    def fault(self, value: Any) -> str | None:
        numeric = isinstance(value, int | float) and not isinstance(value, bool)
        inside = numeric and self.above < value < self.below and self.at_least <= value <= self.at_most
        if inside and (not self.whole or value == int(value)):
            return None
        bounds = {"above": self.above, "at least": self.at_least, "below": self.below, "at most": self.at_most}
        rule = " and ".join(f"{words} {bound:,.12g}" for words, bound in bounds.items() if math.isfinite(bound))
        return f"Write a {'whole ' * self.whole}number{', ' * bool(rule)}{rule}."


@dataclass(frozen=True)
class Choice:
    """One of a few words."""

    words: tuple[str, ...]

    def fault(self, value: Any) -> str | None:
        if value in self.words:
            return None
        near = get_close_matches(str(value).lower(), self.words, n=1)
        return f'Did you mean "{near[0]}"?' if near else f"Write one of: {', '.join(map(repr, self.words))}."


class Flag:
    """True or false."""

    def fault(self, value: Any) -> str | None:
        return None if isinstance(value, bool) else "Write true or false."


@dataclass(frozen=True)
class Method:
    """A way to measure risk. `varcore.methods` says what its module provides."""

    module: str
    parameters: dict[str, Setting]
    fitted: tuple[str, ...] = ()  # the parameters that come from prices when they are left out

    def load(self) -> ModuleType:
        return import_module(f"varcore.methods.{self.module}")


@dataclass(frozen=True)
class Estimator:
    """A way to get loadings from moves: a function of `varcore.market.estimators`."""

    function: str
    needs_drivers: bool = False
    has_private_noise: bool = False
    follows_volatility: bool = True


DOF = Number(above=2)
SCALE = Number(above=0)
WEIGHT = Number(above=0, at_most=1)
RATIO = Number(at_least=1)

METHODS = {
    "delta-normal": Method("delta_normal", {}),
    "normal": Method("normal", {}),
    "student-t": Method("student_t", {"dof": DOF, "scale": SCALE}, fitted=("dof",)),
    "mixture": Method("mixture", {"weight": WEIGHT, "ratio": RATIO, "scale": SCALE}, fitted=("weight", "ratio")),
}

ESTIMATORS = {
    "sample": Estimator("sample", follows_volatility=False),
    "ewma": Estimator("ewma"),
    "factor": Estimator("factor", needs_drivers=True, has_private_noise=True),
}
