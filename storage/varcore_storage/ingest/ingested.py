"""A run's checked inputs. Runs record them, so these fields are part of the store's format."""

from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Self

import numpy as np
from msgspec import Struct

from varcore.arrays import FloatArray, IntArray
from varcore.doubts import Concern, Doubt
from varcore.errors import Notice
from varcore.instruments.chains import Carries
from varcore.instruments.holdings import Holdings, Inventory
from varcore.market.curves import Curves
from varcore.market.loadings import Loadings
from varcore.market.series import Factors, SeriesChunk, Witnessed
from varcore.portfolio.sensitivities import Ledger
from varcore.portfolio.tree import Tree
from varcore.projection.ties import Ties
from varcore.results import StressTable
from varcore_storage.inputs.remarks import FILE_STEP
from varcore_storage.store.runs import InputFile
from varcore_storage.store.stored import Derived, Stored, later

SHOWN = ""  # the column of labels with a row's own name, where that of its series will not do


@dataclass(frozen=True)
class SeriesNotes:
    """What is wrong with each of a chunk's series, held or not. Each entry begins with its factor."""

    faults: list[tuple[int, str]]
    doubts: list[tuple[int, str, str]]  # with the kind and the text of a warning


@dataclass(frozen=True)
class Labels:
    """A chunk's row numbers, and its ids joined by zero bytes. Apart from the terms, a new row moves only these."""

    positions_row: IntArray | None = None
    positions_ids: np.ndarray | None = None
    sensitivities_row: IntArray | None = None
    sensitivities_ids: np.ndarray | None = None
    files: dict[str, list[str]] = field(default_factory=dict)  # of each input that is a folder
    columns: list[str] = field(default_factory=list)  # the headers of the positions' cells that are kept
    codes: IntArray | None = None  # (n_columns, n_positions) among the `texts`
    texts: np.ndarray | None = None

    def cells(self, column: str) -> list[str]:
        """Of the positions. They are blank if the column is not there."""
        if self.codes is None or self.texts is None or column not in self.columns:
            return [""] * (0 if self.positions_row is None else len(self.positions_row))
        texts = self.texts.tobytes().decode().split("\0")
        return [texts[code] for code in self.codes[self.columns.index(column)].tolist()]

    def ids(self, role: str) -> list[str]:
        """None at all if no row has one."""
        joined = getattr(self, f"{role}_ids")
        return [] if joined is None or not len(joined) else joined.tobytes().decode().split("\0")

    def names(self) -> list[str]:
        """For the positions and then the sensitivities: each one's id, else its place in its file."""
        names = []
        for role in ("positions", "sensitivities"):
            if (rows := getattr(self, f"{role}_row")) is not None:
                ids, files = self.ids(role), self.files.get(role, [role])
                places = (f"{files[row // FILE_STEP]} row {row % FILE_STEP}" for row in rows.tolist())
                names += [name or place for place, name in zip_longest(places, ids, fillvalue="")]
        return names


CarryRows = list[tuple[int, float, float, float]]  # an underlying and years to expiry, with their rate and yield


def carry_rows(carries: Carries) -> CarryRows:
    return [(*chain, *carry) for chain, carry in carries.items()]


def carries_from(rows: CarryRows) -> Carries:
    return {(factor, time): (rate, gain) for factor, time, rate, gain in rows}


@dataclass(frozen=True)
class Precedent:
    """What reading a run's positions found out, so that trades are read as if they stood in the same files."""

    carries: CarryRows
    file: str | None = None  # this and the rest are the books file's
    books: list[str] | None = None
    ids: list[str] | None = None
    codes: IntArray | None = None


class Chunk(Struct, frozen=True, omit_defaults=True):
    """What is held on one chunk of the factors, or a piece of that: a crowded chunk has several in a row."""

    chunk: int
    positions: Stored[Inventory] | None = None
    sensitivities: Stored[Ledger] | None = None
    labels: Stored[Labels] | None = None

    @property
    def holdings(self) -> Stored[Holdings]:
        """Without the labels, which no number depends on."""
        return Derived(Holdings.of, later(self.positions), later(self.sensitivities))


@dataclass(frozen=True)
class Portfolio:
    chunks: list[Chunk]  # those that hold any
    nodes: Stored[Tree]
    ties: Stored[Ties] | None
    concerns: list[Concern] = field(default_factory=list)
    rows: int = 0  # of its files, where that is known
    uncovered: dict[str, float] = field(default_factory=dict)  # by book: the gross value that is left out


@dataclass(frozen=True)
class Benchmark:
    portfolio: Portfolio
    weighted: bool


@dataclass(frozen=True)
class Recent:
    """The window that ends on a run's date."""

    dates: list[str]
    history: list[Stored[SeriesChunk]]


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """What runs and backtests both have. A field with a default is not in every format."""

    as_of: str | None
    files: dict[str, InputFile]  # by role
    notices: list[Notice]
    left_out: list[str] = field(default_factory=list)  # default methods that the history does not allow


@dataclass(frozen=True, kw_only=True)
class Ingested(Inputs):
    factors: Stored[Factors]
    factor_count: int
    dates: list[str]  # of the window's moves
    lengths: list[tuple[int, int]] = field(default_factory=list)  # the place and trading days of each of several
    history: list[Stored[SeriesChunk]]  # this and the next three: by chunk of the factors that have prices
    doubts: list[Stored[SeriesNotes]]
    gappy: list[bool]  # whether any series has missing history
    witnesses: list[Stored[Witnessed]] = field(default_factory=list)
    given: list[Stored[Loadings]]  # by chunk: a model that the user gave
    given_private: bool
    holdings: list[Chunk]
    nodes: Stored[Tree]
    ties: Stored[Ties] | None
    concerns: list[Concern] = field(default_factory=list)
    held: int  # factors
    rows: int = 0
    uncovered: dict[str, float] = field(default_factory=dict)
    weighted: bool = False  # whether the positions' sizes are weights
    columns: list[str] = field(default_factory=list)  # of the positions, that they can be grouped by
    currency: str | None = None  # the run file's, or else the only one that the holdings name
    precedent: Stored[Precedent] | None = None
    curves: Curves = field(default_factory=Curves)  # as of its date
    benchmark: Benchmark | None = None
    recent: Recent | None = None  # if the window is a stressed one
    stress: Stored[StressTable] | None = None  # under the run file's scenarios
    stress_doubts: list[Doubt] = field(default_factory=list)

    @property
    def portfolio(self) -> Portfolio:
        return Portfolio(self.holdings, self.nodes, self.ties, self.concerns, self.rows, self.uncovered)

    def holding(self, other: Portfolio) -> Self:
        """The same market, and no word yet of anything."""
        changed = replace(self, holdings=other.chunks, nodes=other.nodes, ties=other.ties, concerns=other.concerns)
        return replace(changed, held=len(other.nodes.load().held), uncovered=other.uncovered, notices=[])


@dataclass(frozen=True)
class Year:
    """A backtest's prices lie a calendar year to a dataset, so that later prices never touch earlier work."""

    price: FloatArray  # (n_factors, n_days)
    days: list[str]


@dataclass(frozen=True, kw_only=True)
class Period(Inputs):
    """A backtest's inputs."""

    years: list[tuple[str, Stored[Year]]]  # each year's chunks of the factors, in order
    days: list[str]  # the trading days
    places: list[int]  # among them, of those to forecast from
    splits: list[tuple[int, str, float]] = field(default_factory=list)  # each one's series, date and ratio
    mended: list[tuple[int, str, str]] = field(default_factory=list)  # a series, and the warning of what was done to it
    base: Ingested  # of one day, which numbers the factors
    holdings: list[Portfolio]  # one, or one for each place
