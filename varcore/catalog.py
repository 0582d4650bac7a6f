"""The tables of methods and covariance estimators. Free of heavy imports, so that run files are checked at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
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
        words = {word.lower(): word for word in self.words}
        near = get_close_matches(str(value).lower(), words, n=1)
        return f'Did you mean "{words[near[0]]}"?' if near else f"Write one of: {', '.join(map(repr, self.words))}."


class Flag:
    """True or false."""

    def fault(self, value: Any) -> str | None:
        return None if isinstance(value, bool) else "Write true or false."


@dataclass(frozen=True)
class Either:
    one: Setting
    other: Setting
    remedy: str

    def fault(self, value: Any) -> str | None:
        return self.remedy if self.one.fault(value) and self.other.fault(value) else None


@dataclass(frozen=True)
class Method:
    """A way to measure risk, and what the stages must prepare for it. `varcore.methods` describes its module."""

    module: str
    parameters: dict[str, Setting]
    fitted: tuple[str, ...] = ()  # the parameters that come from prices when they are left out
    model: str | None = "plain"  # the loadings that it reads: plain, traced, marginals or copula
    paths: str | None = None  # the scenarios that it revalues under, instead of inverting: past, filtered or drawn
    fewest_days: int = 0  # of prices, if it cannot do without them
    fewest_beyond: int = 0  # paths beyond a level, below which a run warns
    defaults: Callable[[int], dict[str, Any]] = lambda factors: {}  # given the number of factors held
    contributions: bool = False
    law: str | None = None  # the method whose parameters its law takes
    variant: Callable[[dict[str, Any]], dict[str, Any]] = lambda given: {}  # fields that depend on the parameters
    conflict: Callable[[dict[str, Any]], str | None] = lambda given: None

    def load(self) -> ModuleType:
        return import_module(f"varcore.methods.{self.module}")

    def planned(self, given: dict[str, Any]) -> "Method":
        return replace(self, **self.variant(given))


@dataclass(frozen=True)
class Estimator:
    """A way to get loadings from moves: a function of `varcore.market.estimators`."""

    function: str
    needs_drivers: bool = False
    has_private_noise: bool = False
    follows_volatility: bool = True
    fewest_days: int = 2
    prepare: str | None = None  # a function that looks at the whole market first, and gives `Market.prepared`


class Text:
    def fault(self, value: Any) -> str | None:
        return None if isinstance(value, str) and value.strip() else "Write text in quotes."


DOF = Number(above=2)
SCALE = Number(above=0)
WEIGHT = Number(above=0, at_most=1)
RATIO = Number(at_least=1)
ALPHA = Number(at_least=0.2, at_most=2)
DIMENSION = Number(at_least=1, at_most=10**7, whole=True)
FAMILIES = ("cts", "mts", "nts", "kr", "rdts")
FEWEST_DAYS = 30  # to fit a law, a density or a volatility filter to

_LAPLACE: dict[str, Setting] = {"alpha": ALPHA, "dimension": DIMENSION, "scale": SCALE}
_MONTE_CARLO: dict[str, Setting] = {
    "paths": Number(at_least=100, at_most=100_000_000, whole=True),
    "seed": Number(at_least=0, below=2**63, whole=True),
    "law": Choice(("normal", "student-t", "mixture", "laplace", "copula")),
    "revaluation": Choice(("full", "delta-gamma")),
    "importance": Either(Flag(), Text(), 'Write true, false, or the node to tilt towards, such as "equity/us".'),
    "tabulate": Flag(),
}


def _laplace_defaults(factors: int) -> dict[str, Any]:
    return {"dimension": max(factors, 1)}


def _monte_carlo_defaults(factors: int) -> dict[str, Any]:
    return {"paths": 100_000, "seed": 0, "law": "normal", "revaluation": "full", "importance": False}


def _laplace_conflict(given: dict[str, Any]) -> str | None:
    if "dimension" in given and "alpha" not in given:
        return "a fitted alpha carries its own dimension. Give alpha too, or leave dimension out."
    return None


def _convolution_variant(given: dict[str, Any]) -> dict[str, Any]:
    return {} if "dof" in given else {"model": "traced", "fewest_days": FEWEST_DAYS}


def _monte_carlo_variant(given: dict[str, Any]) -> dict[str, Any]:
    law = given.get("law", "normal")
    return {"model": "copula", "fewest_days": FEWEST_DAYS} if law == "copula" else {"law": law}


def _monte_carlo_conflict(given: dict[str, Any]) -> str | None:
    if given.get("importance") and given.get("law", "normal") not in ("normal", "student-t"):
        return f"importance sampling is for the laws normal and student-t, not {given['law']}. Leave it out."
    return None


METHODS = {
    "delta-normal": Method("delta_normal", {}),
    "normal": Method("normal", {}, contributions=True),
    "student-t": Method("student_t", {"dof": DOF, "scale": SCALE}, fitted=("dof",), contributions=True),
    "mixture": Method(
        "mixture", {"weight": WEIGHT, "ratio": RATIO, "scale": SCALE}, fitted=("weight", "ratio"), contributions=True
    ),
    "laplace": Method("laplace", _LAPLACE, fitted=("alpha",), defaults=_laplace_defaults, conflict=_laplace_conflict),
    "laplace-asymptotic": Method(
        "laplace_asymptotic", _LAPLACE, fitted=("alpha",), defaults=_laplace_defaults, conflict=_laplace_conflict
    ),
    "convolution": Method("convolution", {"dof": DOF, "epsilon": Number(at_least=0)}, variant=_convolution_variant),
    "delta-gamma-q": Method("normal", {}, model="marginals", fewest_days=FEWEST_DAYS),
    "cornish-fisher": Method("cornish_fisher", {}),
    "moment-normal": Method("moment_normal", {}),
    "tempered-stable": Method(
        "tempered_stable",
        {"family": Choice(FAMILIES)},
        model=None,
        paths="past",
        fewest_days=50,
        defaults=lambda factors: {"family": "cts"},
    ),
    "historical": Method(
        "historical", {}, model=None, paths="past", fewest_days=2, fewest_beyond=5, contributions=True
    ),
    "filtered-historical": Method(
        "historical",
        {"fast_share": Number(at_least=0, at_most=1)},
        defaults=lambda factors: {"fast_share": 0.3},
        model=None,
        paths="filtered",
        fewest_days=FEWEST_DAYS,
        fewest_beyond=5,
        contributions=True,
    ),
    "monte-carlo": Method(
        "monte_carlo",
        _MONTE_CARLO,
        paths="drawn",
        fewest_beyond=10,
        contributions=True,
        defaults=_monte_carlo_defaults,
        variant=_monte_carlo_variant,
        conflict=_monte_carlo_conflict,
    ),
}

ESTIMATORS = {
    "sample": Estimator("sample", follows_volatility=False),
    "ewma": Estimator("ewma"),
    "ledoit-wolf": Estimator(
        "ledoit_wolf", needs_drivers=True, has_private_noise=True, follows_volatility=False, prepare="shrinkage"
    ),
    "factor": Estimator("factor", needs_drivers=True, has_private_noise=True),
    "ogarch": Estimator(
        "ogarch", needs_drivers=True, has_private_noise=True, fewest_days=100, prepare="garch_forecasts"
    ),
}
