"""What the stages hand on: digests of datasets and a few small facts, never arrays."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from varcore.doubts import Doubt


@dataclass(frozen=True)
class Ingested:
    """The checked inputs. Runs record this, so its fields are part of the store's format."""

    as_of: str | None
    files: dict[str, Any]  # by role: location, sha256, and how it was understood
    factors: str  # the dataset of all factors' names
    factor_count: int
    dates: list[str]  # of the window's moves
    history: list[str]  # by chunk of the factors that have prices
    doubts: list[str]  # by the same chunks: what is wrong with each series, held or not
    gappy: list[bool]  # whether each of those has missing history
    given: list[str]  # by chunk: the loadings of a model that the user gave
    given_private: bool
    holdings: list[dict[str, Any]]  # for each chunk that holds any: its number, positions, sensitivities and labels
    nodes: str  # the dataset of all nodes' names, and of the factors held
    held: int
    ties: str | None  # the dataset of pairs of factors that have a cross-gamma
    notices: list[Any]
    currency: str | None = None  # the run file's, or else the only one that the holdings name
    # Records of format 1 have none of these.
    witnesses: list[str] = field(default_factory=list)  # by chunk: the series that stand for the market
    lengths: list[list[int]] = field(default_factory=list)  # the place and trading days of each move of several
    concerns: list[dict[str, Any]] = field(default_factory=list)  # as `varcore.doubts.Concern` has them
    precedent: str | None = None  # the dataset by which trades are read
    left_out: list[str] = field(default_factory=list)  # default methods that the history does not allow

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls(**document)


@dataclass(frozen=True)
class Fitted:
    models: dict[str, str]  # by the names that the catalog gives them
    drivers: str | None  # those that tails are fitted to
    suspects: str | None
    moves: list[str]  # by chunk, with missing history filled
    statistics: list[str]  # by chunk
    parameters: dict[str, dict[str, Any]]  # by method: given, fitted and default
    findings: dict[str, Any]  # what each fit found
    notices: list[Any]
    doubts: list[Doubt]


@dataclass(frozen=True)
class Simulated:
    """One method's losses by path and node."""

    spans: list[dict[str, Any]]  # as `varcore_storage.store.paths` describes them
    paths: int
    dates: list[str]  # on which past scenarios end


@dataclass(frozen=True)
class Produced:
    """A stage's datasets by name, and its warnings."""

    datasets: dict[str, list[str]] = field(default_factory=dict)
    notices: list[Any] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    roots: dict[str, list[Any]] = field(default_factory=dict)  # by model: each batch's nodes and last parts


@dataclass(frozen=True)
class Outcome:
    """What goes into a finished run's record."""

    published: dict[str, str]
    parameters: dict[str, dict[str, Any]]
    fitted: dict[str, Any]
    notices: list[Any]
    doubts: list[Doubt]
    intermediates: dict[str, Any]
