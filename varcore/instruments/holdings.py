"""Positions in any instruments, and sensitivities that are given, with the books that own them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from itertools import compress
from typing import Any, Self, get_type_hints

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.derivative import Derivative
from varcore.instruments.positions import Positions
from varcore.instruments.table import INSTRUMENTS, TYPES
from varcore.market.curves import Curves
from varcore.portfolio.books import lineage, tree_order
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.portfolio.tree import places
from varcore.portfolio.wings import Wing


@dataclass(frozen=True)
class Inventory:
    """Positions: a table for each instrument that is held."""

    books: list[str] = field(default_factory=list)
    tables: list[Positions] = field(default_factory=list)

    @classmethod
    def of(
        cls, books: list[str], types: IntArray, column: Callable[[type[Positions], str], np.ndarray], curves: Curves
    ) -> Self:
        """From each position's number in `TYPES`, and a `column` over all positions for each instrument's field."""
        tables = []
        for instrument in INSTRUMENTS:
            own = {number: entry.fixed for number, entry in TYPES.items() if entry.instrument is instrument}
            rows = np.flatnonzero(np.isin(types, list(own), kind="table"))
            if not len(rows):
                continue
            values: dict[str, Any] = {"row": rows} | ({"curves": curves} if issubclass(instrument, CashFlows) else {})
            for name in next(iter(own.values())):
                values[name] = np.select([types[rows] == number for number in own], [one[name] for one in own.values()])
            rest = [one.name for one in fields(instrument) if one.name not in values]
            taken = slice(None) if len(rows) == len(types) else rows
            tables.append(instrument(**values, **{name: column(instrument, name)[taken] for name in rest}))
        return cls(books, tables)

    def __len__(self) -> int:
        return sum(map(len, self.tables))

    @property
    def curves(self) -> Curves:
        """Those that its positions are on, if any are."""
        return next((table.curves for table in self.tables if isinstance(table, CashFlows)), Curves())

    @cached_property
    def rows(self) -> IntArray:
        """The `row` of each position, in order."""
        return np.sort(np.concatenate([np.empty(0, int), *(table.row for table in self.tables)]), kind="stable")

    @cached_property
    def _places(self) -> list[IntArray]:
        dense = not len(self) or self.rows[-1] == len(self) - 1
        return [table.row if dense else np.searchsorted(self.rows, table.row) for table in self.tables]

    def gathered(self, values: Callable[[Positions], np.ndarray | float], kind: np.dtype | type = float) -> np.ndarray:
        """What a function gives for each table, as one column in the order of the rows."""
        column = np.empty(len(self), kind)
        for table, place in zip(self.tables, self._places, strict=True):
            column[place] = values(table)
        return column

    def types(self) -> IntArray:
        """Each position's number in `TYPES`."""

        def numbers(table: Positions) -> IntArray:
            found = np.zeros(len(table), int)
            for number, entry in TYPES.items():
                if entry.instrument is type(table):
                    found[np.all([getattr(table, name) == value for name, value in entry.fixed.items()], 0)] = number
            return found

        return self.gathered(numbers, int)

    def take(self, wanted: BoolArray) -> Self:
        """By a flag for each `row`."""
        tables = (table.take(wanted[table.row]) for table in self.tables)
        return type(self)(self.books, [table for table in tables if len(table)])

    def columns(self) -> dict[str, np.ndarray]:
        """As one table with the fields of all instruments, and `kind` for the type. `of` undoes it."""

        def column(name: str, kind: type, unused: int) -> np.ndarray:
            own = [getattr(table, name, np.array([unused])) for table in self.tables]
            if own and all((values[0] == values[-1] == own[0][0] and (values == values[0]).all()) for values in own):
                return np.broadcast_to(kind(own[0][0]), len(self))
            return self.gathered(lambda table: getattr(table, name, unused), kind)

        return {name: column(name, *how) for name, how in _fields().items()} | {"kind": self.types().astype(np.int32)}


@cache
def _fields() -> dict[str, tuple[type, int]]:
    """Each with its type, and its value in the rows of instruments that lack it."""
    kinds: dict[object, type] = {FloatArray: np.float64, IntArray: np.int32, BoolArray: np.bool_}
    return {
        name: (kinds[hint], -1 if name in entry.instrument.roles else 0)
        for entry in TYPES.values()
        for name, hint in get_type_hints(entry.instrument).items()
        if hint in kinds and name not in ("row", *entry.fixed)
    }


@dataclass(frozen=True)
class Holdings:
    """Positions and `given` sensitivities, whose owners are numbered in one list of `books`."""

    books: list[str]
    tables: list[Positions] = field(default_factory=list)
    given: Sensitivities = field(default_factory=lambda: Sensitivities.joined([]))

    @classmethod
    def of(cls, positions: Inventory | None, sensitivities: Ledger | None) -> Self:
        parts = [cls(positions.books, positions.tables)] if positions else []
        parts += [cls(sensitivities.owners, given=sensitivities.entries)] if sensitivities else []
        return parts[0] if len(parts) == 1 else cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        books, tables, given, rows = list[str](), list[Positions](), [], 0
        for part in parts:
            tables += [replace(one, book=one.book + len(books), row=one.row + rows) for one in part.tables]
            given.append(replace(part.given, owner=part.given.owner + len(books)))
            books += part.books
            rows += max((int(one.row.max(initial=-1)) + 1 for one in part.tables), default=0)
        return cls(books, tables, Sensitivities.joined(given))

    @property
    def derivatives(self) -> list[Derivative]:
        return [table for table in self.tables if isinstance(table, Derivative)]

    @property
    def cash_flows(self) -> list[CashFlows]:
        return [table for table in self.tables if isinstance(table, CashFlows)]

    @property
    def on_underlyings(self) -> Self:
        """Without the cash flows."""
        return replace(self, tables=[table for table in self.tables if not isinstance(table, CashFlows)])

    def where(self, wanted: Callable[[Positions], BoolArray]) -> Self:
        """With only some of the positions."""
        masks = [(table, wanted(table)) for table in self.tables]
        return replace(self, tables=[table if mask.all() else table.take(mask) for table, mask in masks if mask.any()])

    def live(self) -> Self:
        return self.where(lambda table: table.units != 0)

    def within(self, wing: Wing | None) -> Self:
        """With only the books of a wing, if there is one."""
        if not wing:
            return self
        low, high = tree_order(wing.first), tree_order(wing.last)
        inside = np.array([low <= tree_order(book) <= high for book in self.books], bool)
        number = np.where(inside, np.cumsum(inside) - 1, -1)
        tables = [replace(table, book=number[table.book]) for table in self.where(lambda one: inside[one.book]).tables]
        return type(self)(list(compress(self.books, inside)), tables, self.given.reassigned(number))

    def owned_among(self, nodes: list[str]) -> Self:
        """With the books numbered as in a longer list, and the sensitivities netted."""
        number = places(self.books, nodes)
        tables = [replace(table, book=number[table.book]) for table in self.tables]
        return type(self)(nodes, tables, self.given.reassigned(number).netted())

    def renumbered(self, new: Callable[[IntArray], IntArray]) -> Self:
        """On other factors."""
        tables = [table.renumbered(new) for table in self.tables]
        given = replace(self.given, first=new(self.given.first), second=new(self.given.second))
        return type(self)(self.books, tables, given)

    def quadratic(self) -> Self:
        """With the positions' sensitivities in their place."""
        entries = [table.sensitivities() for table in self.tables]
        return type(self)(self.books, given=Sensitivities.joined([*entries, self.given]))

    def priced(self) -> Ledger:
        """The sensitivities of every node of the books' tree."""
        return Ledger(self.books, self.live().quadratic().given).rolled_up()


def count_factors(chunks: Iterable[Holdings]) -> dict[str, int]:
    """On how many each node has a position or a sensitivity."""
    held = defaultdict(list)
    for chunk in chunks:
        given = chunk.given.take(chunk.given.is_risky | (chunk.given.first > 0))  # a row of only theta is on factor 0
        owned = [(table.book, list(table.factors.values())) for table in chunk.live().on_underlyings.tables]
        given = Sensitivities.joined([given, *(table.sensitivities() for table in chunk.live().cash_flows)])
        for owner, columns in [*owned, (given.owner, [given.first, given.second])]:
            for book in np.unique(owner).tolist():
                factors = np.unique([column[owner == book] for column in columns])
                for node in lineage(chunk.books[book]):
                    held[node].append(factors[factors >= 0])
    return {node: len(np.unique(np.concatenate(factors))) for node, factors in held.items()}
