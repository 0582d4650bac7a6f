"""The tables of methods and covariance estimators. Free of heavy imports, so that run files are checked at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import Annotated

from msgspec import Meta

from varcore.parameters import FAMILIES, FEWEST_DAYS, Alpha, Dimension, Dof, Parameters, Ratio, Scale, Weight
from varcore.rules import Rule, Text, one_of


@dataclass(frozen=True)
class Method:
    """A way to measure risk, and what the stages must prepare for it. `varcore.methods` describes its module."""

    module: str
    parameters: dict[str, Rule]
    fitted: tuple[str, ...] = ()  # the parameters that come from prices when they are left out
    model: str | None = "plain"  # the loadings that it reads: plain, traced, marginals or copula
    paths: str | None = None  # what it revalues under, instead of inverting: past, filtered, by node or drawn moves
    fewest_days: int = 0  # of prices, if it cannot do without them
    fewest_beyond: int = 0  # paths beyond a level, below which a run warns
    defaults: Callable[[int], Parameters] = lambda factors: {}  # given the number of factors held
    contributions: bool = False
    order: int = 2  # of the approximation that it inverts: 1 takes deltas alone
    law: str | None = None  # the method whose parameters its law takes
    variant: Callable[[Parameters], Parameters] = lambda given: {}  # fields that depend on the parameters
    conflict: Callable[[Parameters], str | None] = lambda given: None

    @property
    def by_node(self) -> bool:
        return self.paths == "by node"

    def load(self) -> ModuleType:
        return import_module(f"varcore.methods.{self.module}")

    def planned(self, given: Parameters) -> "Method":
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


_LAPLACE: dict[str, Rule] = {"alpha": Alpha, "dimension": Dimension, "scale": Scale}
_MONTE_CARLO: dict[str, Rule] = {
    "paths": Annotated[int, Meta(ge=100, le=100_000_000)],
    "seed": Annotated[int, Meta(ge=0, le=2**63 - 1)],
    "law": Annotated[str, one_of(("normal", "student-t", "mixture", "laplace", "copula"))],
    "revaluation": Annotated[str, one_of(("full", "delta-gamma"))],
    "importance": Annotated[
        bool | Text, Meta(description='Write true, false, or the node to tilt towards, such as "equity/us".')
    ],
    "tabulate": bool,
}


def _laplace_defaults(factors: int) -> Parameters:
    return {"dimension": max(factors, 1)}


def _monte_carlo_defaults(factors: int) -> Parameters:
    return {"paths": 100_000, "seed": 0, "law": "normal", "revaluation": "full", "importance": False}


def _laplace_conflict(given: Parameters) -> str | None:
    if "dimension" in given and "alpha" not in given:
        return "a fitted alpha carries its own dimension. Give alpha too, or leave dimension out."
    return None


def _convolution_variant(given: Parameters) -> Parameters:
    return {} if "dof" in given else {"model": "traced", "fewest_days": FEWEST_DAYS}


def _monte_carlo_variant(given: Parameters) -> Parameters:
    law = given.get("law", "normal")
    return {"model": "copula", "fewest_days": FEWEST_DAYS} if law == "copula" else {"law": law}


def _monte_carlo_conflict(given: Parameters) -> str | None:
    if given.get("importance") and given.get("law", "normal") not in ("normal", "student-t"):
        return f"importance sampling is for the laws normal and student-t, not {given['law']}. Leave it out."
    return None


METHODS = {
    "delta-normal": Method("delta_normal", {}, order=1),
    "normal": Method("normal", {}, contributions=True),
    "student-t": Method("student_t", {"dof": Dof, "scale": Scale}, fitted=("dof",), contributions=True),
    "mixture": Method(
        "mixture", {"weight": Weight, "ratio": Ratio, "scale": Scale}, fitted=("weight", "ratio"), contributions=True
    ),
    "laplace": Method("laplace", _LAPLACE, fitted=("alpha",), defaults=_laplace_defaults, conflict=_laplace_conflict),
    "laplace-asymptotic": Method(
        "laplace_asymptotic", _LAPLACE, fitted=("alpha",), defaults=_laplace_defaults, conflict=_laplace_conflict
    ),
    "convolution": Method(
        "convolution", {"dof": Dof, "epsilon": Annotated[float, Meta(ge=0)]}, variant=_convolution_variant
    ),
    "delta-gamma-q": Method("normal", {}, model="marginals", fewest_days=FEWEST_DAYS),
    "cornish-fisher": Method("cornish_fisher", {}),
    "moment-normal": Method("moment_normal", {}),
    "tempered-stable": Method(
        "tempered_stable",
        {"family": Annotated[str, one_of(FAMILIES)]},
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
        {"fast_share": Annotated[float, Meta(ge=0, le=1)]},
        defaults=lambda factors: {"fast_share": 0.3},
        model=None,
        paths="filtered",
        fewest_days=FEWEST_DAYS,
        fewest_beyond=5,
        contributions=True,
    ),
    "garch-historical": Method(
        "historical", {}, model=None, paths="by node", fewest_days=FEWEST_DAYS, fewest_beyond=5, contributions=True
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

# By how they fare in backtests. The first of these that a run has is its headline.
BEST_FIRST = ("garch-historical", "filtered-historical", "student-t", "mixture", "laplace", "historical", "monte-carlo")


def headline_method(methods: Sequence[str]) -> str:
    return next((method for method in BEST_FIRST if method in methods), methods[0])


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
