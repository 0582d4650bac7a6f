"""Positions whose cells, each readable, do not agree with one another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.holdings import Inventory
from varcore.instruments.positions import Positions
from varcore.instruments.stakes import daily_deviation, daily_risk
from varcore.words import quoted, some
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import plain

_ROWS_LISTED = 1000


@dataclass(frozen=True)
class Rows:
    """A file's positions, and the way to say that some are suspect."""

    columns: Columns
    inventory: Inventory
    universe: Universe

    def where(self, wanted: Callable[[Positions], BoolArray | bool]) -> BoolArray:
        return self.inventory.gathered(wanted, bool)

    def daily(self, positions: Positions) -> FloatArray:
        return daily_deviation(positions, self.universe.volatility)

    def risk(self, rows: BoolArray) -> FloatArray:
        """A day's deviation of each of these rows' loss."""
        own = Inventory(self.inventory.books, [table.take(rows[table.row]) for table in self.inventory.tables])
        return own.gathered(lambda table: daily_risk(table, self.daily(table)))

    def listed(self, rows: IntArray) -> str:
        names = [
            f"{self.columns.rows[at]} ({self.columns.cell('id', at) or self.columns.cell('underlying', at) or 'cash'})"
            for at in rows[:8]
        ]
        return f"row{'s' * (len(rows) > 1)} {', '.join(names)}" + f" and {len(rows) - 8:,} more" * (len(rows) > 8)

    def suspect(self, kind: str, rows: IntArray, text: str, stakes: FloatArray | None = None) -> None:
        """`stakes` says how far a day's deviation of each row's loss may be off."""
        owners, places = np.unique(self.inventory.gathered(lambda table: table.book, int)[rows], return_inverse=True)
        books = [self.inventory.books[owner] for owner in owners]
        by_book: dict[str, float | None] = dict.fromkeys(books)
        for book, stake in zip(books, [] if stakes is None else np.bincount(places, stakes), strict=False):
            by_book[book] = (by_book[book] or 0.0) + float(stake)
        self.columns.problems.concern(kind, f"{self.columns.source.name}: {text}", by_book)


def check_multipliers(file: Rows) -> None:
    multiplier, quantity = file.columns.peek("multiplier"), file.columns.title("quantity")
    counted = plain(quantity) in ("contracts", "lots")
    reason = f"the quantity is in {quoted(quantity)}" if counted else "other contracts have one"

    def lacks(table: Positions) -> BoolArray | bool:
        own = multiplier[table.row]
        expected = table.in_contracts and (counted or (own[~np.isnan(own)] != 1).any())
        return np.isnan(own) & (table.units != 0) if expected else False

    lacking = file.where(lacks)
    if lacking.any():
        rows = np.flatnonzero(lacking)
        text = (
            f"there is no multiplier in {file.listed(rows)}, though {reason}. Each counts as one unit of its "
            "underlying: with the usual 100, its risk is 100 times as large. Give a multiplier, even if it is 1."
        )
        file.suspect("multiplier", rows, text, 99 * file.risk(lacking))


def check_currencies(file: Rows, currency: str | None, others_blank: bool) -> None:
    """`others_blank` says that these rows join positions which name no currency."""
    if "currency" not in file.columns:
        return
    codes, names = file.columns.categories("currency")
    named = np.array([bool(name) for name in names], bool)[codes]
    blank = ~named & file.where(lambda table: table.units != 0)
    if currency is None and named.any() and (blank.any() or others_blank):
        first, rows = names[codes[named.argmax()]].upper(), np.flatnonzero(blank | named)
        without = file.listed(np.flatnonzero(blank)) if blank.any() else "the run's positions"
        text = (
            f"there is no currency in {without}, and {first} in {file.listed(np.flatnonzero(named))}. "
            "All are taken to be in "
            f'{first}, with no currency risk. Say which the results are in, such as currency = "USD" in the run file.'
        )
        file.suspect("currency", rows, text)
    priced, factor = file.where(lambda table: table.has_underlying), file.inventory.gathered(lambda t: t.factor, int)
    foreign = factor[priced & file.where(lambda table: table.currency_factor >= 0)]
    if len(rows := np.flatnonzero(blank & priced & np.isin(factor, foreign))):
        text = (
            f"there is no currency in {file.listed(rows)}, which counts as {currency}, though other rows hold the same "
            "underlying in another. Give each row its currency."
        )
        file.suspect("currency", rows, text)


def check_types(file: Rows) -> None:
    linear = file.where(lambda table: table.has_underlying and not hasattr(table, "strike"))
    if "strike" in file.columns and (struck := linear & (file.columns.peek("strike") > 0)).any():
        listed = some(file.columns.rows[struck][:_ROWS_LISTED].tolist())
        text = f"rows {listed} have a strike, and are priced by their type as no option."
        file.suspect(
            "type", np.flatnonzero(struck), f"{text} Correct the type, or empty the strike.", file.risk(struck)
        )
