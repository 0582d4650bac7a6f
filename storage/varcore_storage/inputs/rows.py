"""Positions that have left their file for the chunk of their underlying, and how to speak of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from varcore.arrays import BoolArray, Columnar, FloatArray, IntArray
from varcore.errors import PROBLEMS_LISTED
from varcore.instruments.chains import Carries
from varcore.instruments.holdings import Inventory
from varcore.instruments.option import Option
from varcore.instruments.positions import Fault, Positions
from varcore.instruments.stakes import daily_deviation, daily_risk
from varcore.words import quoted
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import Listing, Remark, marked
from varcore_storage.inputs.universe import Universe


@dataclass(frozen=True)
class Cells(Columnar):
    """What a position's row said, beyond its terms."""

    line: IntArray  # the row's number
    price: FloatArray
    quote: FloatArray  # the same, where a volatility or a carry is to come from it
    has_volatility: BoolArray
    free: BoolArray  # whether the market's prices may set its carry
    has_multiplier: BoolArray
    has_strike: BoolArray
    has_currency: BoolArray
    proxied: BoolArray  # whether its series only stands in


@dataclass(frozen=True)
class Peers:
    """Positions that are not among some rows, and that those are to be judged beside."""

    carries: Carries = field(default_factory=dict)
    on: Callable[[IntArray], list[Option]] = lambda factors: []  # at least the options on these underlyings
    foreign: list[int] = field(default_factory=list)  # underlyings that are held in another currency
    inclusive: bool = False  # whether these stand for the rows themselves too


@dataclass(frozen=True)
class Rows:
    name: str  # of the input
    inventory: Inventory
    cells: Cells
    ids: pa.Array
    facts: Mapping[str, str]  # of the whole input
    universe: Universe
    problems: Problems

    def where(self, wanted: Callable[[Positions], BoolArray | bool]) -> BoolArray:
        return self.inventory.gathered(wanted, bool)

    def daily(self, positions: Positions) -> FloatArray:
        return daily_deviation(positions, self.universe.volatility)

    def risk(self, rows: BoolArray) -> FloatArray:
        """A day's deviation of each of these rows' loss."""
        return self.inventory.take(rows).gathered(lambda table: daily_risk(table, self.daily(table)))

    def listed(self, rows: IntArray) -> Listing:
        """With each one's id or underlying."""
        factor = self.inventory.gathered(lambda table: table.factor if table.has_underlying else -1, int)

        def label(place: int) -> str:
            at = rows[place]
            name = self.ids[at].as_py() or (self.universe.names[factor[at]] if factor[at] >= 0 else "cash")
            return f"{marked(self.cells.line[at])} ({name})"

        return Listing.of(self.cells.line[rows], label).shown_as("rows")

    def remark(self, kind: str, *parts: str | Listing) -> None:
        self.problems.remarks.append(Remark(kind, [f"{self.name}: ", *parts]))

    def suspect(self, kind: str, rows: IntArray, stakes: FloatArray | None, *parts: str | Listing) -> None:
        """`stakes` says how far a day's deviation of each row's loss may be off."""
        owners, places = np.unique(self.inventory.gathered(lambda table: table.book, int)[rows], return_inverse=True)
        sums = [None] * len(owners) if stakes is None else np.bincount(places, stakes).tolist()
        by_book = dict(zip((self.inventory.books[owner] for owner in owners), sums, strict=True))
        self.problems.remarks.append(Remark(kind, [f"{self.name}: ", *parts], by_book))

    def refuse(self, table: Positions, fault: Fault) -> None:
        faulty, title = np.flatnonzero(fault.rows), quoted(self.facts.get(f"title {fault.column}", fault.column))
        for at in faulty[:PROBLEMS_LISTED].tolist():
            row = int(self.cells.line[table.row[at]])
            self.problems.add(self.name, row, f"{self.name}, row {marked(row)}, column {title}: {fault.why(at)}")
        self.problems.count += max(len(faulty) - PROBLEMS_LISTED, 0)
