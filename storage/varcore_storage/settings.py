"""The run file's keys: each one's type, bounds, table and default. Free of heavy imports, like its reader."""

from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple, Self, TypedDict

from msgspec import Meta

from varcore.catalog import ESTIMATORS, METHODS, Method, headline_method
from varcore.doubts import KINDS
from varcore.parameters import Parameters
from varcore.portfolio.books import ROOT
from varcore.rules import Text, Unfit, one_of
from varcore_storage.documents import Day, iso_date

INPUTS = ("positions", "sensitivities", "prices", "covariance", "loadings", "books")

BENCHMARK, BUILT_IN, WORST = "benchmark", "built-in", "worst"
CURVE = "curves."  # before its name, a curve's role among the inputs


class Under(NamedTuple):
    """The table that a key stands in."""

    table: str


def _acceptance(value: object) -> object:
    kind, colon, name = str(value).partition(":")
    if not isinstance(value, str) or (colon and not name.strip()):
        raise Unfit((value, 'Write a kind of doubt, or a kind and a series or node, such as "jump:GME".'))
    try:
        one_of(KINDS)(kind.strip())
    except Unfit as unfit:
        raise Unfit((value, unfit.args[0][1])) from None
    return value


def _encoding(value: object) -> object:
    try:
        "".encode(str(value))
    except (LookupError, ValueError):
        raise Unfit((value, 'Write an encoding such as "utf-8", "utf-16", "cp1252" or "gbk".')) from None
    return value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _nav(value: object) -> object:
    amounts = value.values() if isinstance(value, dict) else [value]
    if not all(isinstance(one, int | float) and one is not True and 0 < one < 1e30 for one in amounts):
        raise Unfit((value, 'Write an amount above 0, or a table of those by node, such as { "funds/growth" = 1e8 }.'))
    return value


def _window_end(value: object) -> object:
    try:
        return value if value == WORST else iso_date(value)
    except Unfit:
        raise Unfit((value, 'Write a date such as 2009-03-31, or "worst".')) from None


SIZES = ("quantity", "market_value", "weight")
_Fraction = Annotated[str, one_of(("volatility", "rate", "dividend_yield", "weight", "coupon"))]
_NAMES = Meta(description='Write each name with its series, such as FB = "META". Put a name with a dot in quotes.')
Count = Annotated[int, Meta(ge=1)]
Level = Annotated[float, Meta(gt=0.5, lt=1, extra={"hint": "Levels are confidence levels: the worst 5% is 0.95."})]


class Reading(TypedDict, total=False):
    """A table [read.ROLE]."""

    encoding: Annotated[str, _encoding]
    separator: Annotated[str, one_of((",", ";", "\t", "|", " "))]
    decimal: Annotated[str, one_of((".", ","))]
    date_format: Text
    sheet: Text
    columns: Annotated[dict[str, str], Meta(description='Write a table such as { underlying = "Ticker" }.')]
    ignore: list[Text]
    percent: Annotated[list[_Fraction], Meta(min_length=1), Under("positions")]
    repeated_ids: Annotated[bool, Under("positions")]
    size: Annotated[str, one_of(SIZES), Under("positions")]
    missing: Annotated[str, one_of(("refuse", "skip", "proxy")), Under("positions")]
    book: Annotated[list[Text], Meta(min_length=1), _listed, Under("positions")]
    spread_curve: Annotated[Text, Under("positions")]
    values: Annotated[str, one_of(("prices", "returns")), Under("prices")]
    duplicates: Annotated[str, one_of(("first", "last")), Under("prices")]


class Quoting(TypedDict, total=False):
    """A table [curves.NAME]. Its `file` goes among the inputs, and its keys of `Reading` under `read`."""

    quotes: Annotated[str, one_of(("par", "zero", "spread"))]
    frequency: Annotated[int, one_of((1, 2, 4, 12))]
    unit: Annotated[str, one_of(("percent", "decimal", "bp"))]


class Correction(TypedDict, total=False):
    factor: Text
    date: Day
    split: Annotated[float, Meta(gt=0)]
    drop: bool


_Bound = Annotated[float, Meta(gt=0)]
BOUNDS = ("max", "max_percent", "max_ratio")


class Limit(TypedDict, total=False):
    """A table [[limit]]. Its method and level are by default the headline's."""

    node: Text
    measure: Annotated[str, one_of(("var", "avar"))]
    method: Annotated[str, one_of(METHODS)]
    level: Level
    max: _Bound
    max_percent: _Bound
    max_ratio: _Bound
    near: Annotated[float, Meta(gt=0, le=1, extra={"hint": "0.8 is 80% of the limit."})]


@dataclass(frozen=True)
class Scenario:
    name: str
    episode: tuple[str, str] | None  # the two dates between whose prices every factor moves
    shocks: dict[str, float] = field(default_factory=dict)  # moves by factor, which override the episode's
    follow: bool = False  # whether factors without a shock take their expected move
    days: int = 0  # trading days that pass
    twist: dict[str, float] = field(default_factory=dict)  # moves at some tenors, with straight lines between them
    optional: bool = False  # so that it is left out if the prices do not cover it


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A run file with its defaults filled in. Each field has the name of its key."""

    name: Annotated[str, Meta(pattern=r"\S", max_length=200)] | None = None
    as_of: Day | None = None
    horizon_days: Annotated[int, Meta(ge=1, le=2520)] = 1
    levels: Annotated[list[Level], Meta(min_length=1)] = field(default_factory=lambda: [0.95, 0.99])
    methods: Annotated[list[Annotated[str, one_of(METHODS)]], Meta(min_length=1)]
    rate: Annotated[float, Meta(gt=-1, lt=1, extra={"hint": "5% a year is 0.05."})] = 0.0
    currency: Text | None = None
    nav: Annotated[float | dict[str, float], _nav] | None = None
    aliases: Annotated[dict[str, Text], _NAMES] = field(default_factory=dict)
    inputs: dict[str, str]  # absolute locations
    estimator: Annotated[str, one_of(ESTIMATORS), Under("covariance")] = "ewma"
    window: Annotated[int, Meta(ge=2, le=20_000), Under("covariance")] = 500
    window_end: Annotated[Annotated[str, _window_end] | None, Under("covariance")] = None
    decay: Annotated[float, Meta(gt=0, le=1), Under("covariance")] = 0.94
    drivers: Annotated[Count, Under("covariance")] = 50
    tolerance: Annotated[float, Meta(gt=0, lt=1), Under("projection")] = 1e-4
    chunk_size: Annotated[Count, Under("execution")] = 5000
    bad_price: Annotated[str, one_of(("refuse", "fallback")), Under("options")] = "refuse"
    implied_carry: Annotated[bool, Under("options")] = False
    holidays: Annotated[list[Day], Under("schedule")] = field(default_factory=list)
    lag_days: Annotated[int, Meta(ge=0, le=30), Under("schedule")] = 0
    portfolios_only: Annotated[bool, Under("ore")] = False
    refit_days: Annotated[Count, Under("backtest")] = 21
    absolute: Annotated[list[Text], Under("factors")] = field(default_factory=list)
    accept: Annotated[list[Annotated[str, _acceptance]], Under("doubts")] = field(default_factory=list)
    weekends: Annotated[str, one_of(("auto", "keep", "fold")), Under("calendar")] = "auto"
    correction: list[Correction] = field(default_factory=list)
    limit: list[Limit] = field(default_factory=list)
    benchmark_factor: str | None = None  # this and the next are made of their tables. A benchmark's file is an input
    scenarios: list[Scenario] = field(default_factory=list)
    curves: dict[str, Quoting] = field(default_factory=dict)
    method: dict[str, Parameters] = field(default_factory=dict)
    read: dict[str, Reading] = field(default_factory=dict)
    optional: list[str] = field(default_factory=list)  # no key: the default methods that go if history is lacking
    origin: str = ""  # no key: the run file, or what stands for it

    def without(self, methods: list[str]) -> Self:
        return replace(self, methods=[method for method in self.methods if method not in methods])

    def bare(self) -> Self:
        """With only what decides the figures of the book itself."""
        inputs = {role: location for role, location in self.inputs.items() if role != BENCHMARK}
        return replace(self, name=None, origin="", limit=[], benchmark_factor=None, scenarios=[], inputs=inputs)

    def for_nodes(self, nodes: list[str]) -> Self:
        """For another book. Paths that were tilted towards a node that it lacks are tilted towards its total."""
        lacking = [
            name for name, own in self.method.items() if own.get("importance", True) not in (True, False, *nodes)
        ]
        return replace(self, method=self.method | {name: self.method[name] | {"importance": True} for name in lacking})

    @property
    def has_benchmark(self) -> bool:
        return bool(self.benchmark_factor) or BENCHMARK in self.inputs

    @property
    def headline(self) -> tuple[str, float]:
        """The method and the level that are shown first."""
        return headline_method(self.methods), max(self.levels)

    @property
    def tail_decay(self) -> float | None:
        """Of the volatility that moves are standardised by, before tails are fitted to them."""
        return self.decay if ESTIMATORS[self.estimator].follows_volatility and not self.window_end else None

    @property
    def navs(self) -> dict[str, float]:
        """Those that are given, by node."""
        return self.nav if isinstance(self.nav, dict) else {ROOT: self.nav} if self.nav else {}

    @property
    def has_returns(self) -> bool:
        """In place of prices."""
        return self.read.get("prices", {}).get("values") == "returns"

    @property
    def market_roles(self) -> list[str]:
        """The inputs that have the factors' history."""
        return [role for role in ("prices", *(CURVE + name for name in self.curves)) if role in self.inputs]

    def location(self, role: str) -> str:
        return self.inputs[role].replace("{as_of}", self.as_of or "")

    def given(self, method: str) -> Parameters:
        return self.method.get(method, {})

    def to_fit(self, method: str) -> list[str]:
        return [name for name in METHODS[method].fitted if name not in self.given(method)]

    def takes_dimension_held(self, method: str) -> bool:
        """Whether the method's law depends on the number of factors held."""
        given = self.given(method)
        return "dimension" in METHODS[method].parameters and "alpha" in given and "dimension" not in given

    def plan(self, method: str) -> Method:
        """A stressed window is not filtered."""
        plan = METHODS[method].planned(self.given(method))
        return replace(plan, paths="past") if plan.by_node and self.window_end else plan

    @property
    def laws(self) -> list[str]:
        """The methods whose parameters are needed: those asked for, and those whose laws they draw from."""
        return list(dict.fromkeys([*self.methods, *filter(None, (self.plan(method).law for method in self.methods))]))

    @property
    def models(self) -> list[str]:
        own = [*(self.plan(method).model for method in self.methods), "plain" * self.has_benchmark]
        return list(dict.fromkeys(filter(None, own)))

    @property
    def estimates(self) -> bool:
        """Whether a covariance is estimated from prices."""
        return self.model_source == "prices" and bool({"plain", "traced"} & set(self.models))

    @property
    def uses_history(self) -> bool:
        """Whether each held factor's own past moves enter the results."""
        return self.estimates or any(self.plan(method).fewest_days for method in self.methods)

    @property
    def model_source(self) -> str:
        """The input that the covariance comes from. Curves count as prices."""
        return next((role for role in ("loadings", "covariance") if role in self.inputs), "prices")
