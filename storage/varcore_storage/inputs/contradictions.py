"""Positions whose cells, each readable, do not agree with one another."""

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.holdings import Inventory
from varcore.instruments.positions import Positions
from varcore.instruments.stock import Stock
from varcore.words import quoted
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.remarks import Listing
from varcore_storage.inputs.rows import Cells, Peers, Rows
from varcore_storage.inputs.terms import QUOTED
from varcore_storage.inputs.vocabulary import plain

# The facts of a whole input that these checks go by.
NAMED, BLANK, FOREIGN, TRADES = "currency", "no currency", "foreign currency", "joins a run"
_SPLIT = 1.2  # the least ratio of prices that suggests one


def noted_cells(
    columns: Columns, inventory: Inventory, proxied: BoolArray, quote: FloatArray, given: BoolArray, free: BoolArray
) -> Cells:
    """What the checks need of a slice's cells. What they need of all slices becomes its evidence."""
    (codes, names), saw = columns.categories("currency"), columns.evidence.saw
    named, multiplier = np.array(list(map(bool, names)), bool)[codes], columns.peek("multiplier")
    saw(NAMED, named.any() and names[codes[named.argmax()]].upper())
    saw(QUOTED, not np.isnan(quote).all())
    saw("title price", "price" in columns and columns.title("price"))
    saw("counted", plain(columns.title("quantity")) in ("contracts", "lots") and columns.title("quantity"))
    stated, linear = ~np.isnan(multiplier), np.zeros(len(columns), bool)
    for table in inventory.tables:
        saw(BLANK, (~named[table.row] & (table.units != 0)).any())
        saw(FOREIGN, (table.currency_factor >= 0).any())
        saw(f"multiplier of {type(table).__name__}", (stated & (multiplier != 1))[table.row].any())
        linear[table.row] = table.has_underlying and not hasattr(table, "strike")
    struck = linear & (columns.peek("strike") > 0)
    return Cells(
        columns.rows.astype(np.int32), columns.peek("price"), quote, given, free, stated, struck, named, proxied
    )


def check_multipliers(file: Rows) -> None:
    counted = file.facts.get("counted")

    def lacks(table: Positions) -> BoolArray | bool:
        expected = table.in_contracts and (counted or f"multiplier of {type(table).__name__}" in file.facts)
        return ~file.cells.has_multiplier[table.row] & (table.units != 0) if expected else False

    if len(rows := np.flatnonzero(lacking := file.where(lacks))):
        reason = f"the quantity is in {quoted(counted)}" if counted else "other contracts have one"
        text = (
            f", though {reason}. Each counts as one unit of its underlying: with the usual 100, its risk is 100 times "
            "as large. Give a multiplier, even if it is 1."
        )
        file.suspect("multiplier", rows, 99 * file.risk(lacking), "there is no multiplier in ", file.listed(rows), text)


def foreign_underlyings(inventory: Inventory) -> IntArray:
    held = [table.factor[table.currency_factor >= 0] for table in inventory.tables if table.has_underlying]
    return np.unique(np.concatenate([np.empty(0, int), *held]))


def check_currencies(file: Rows, currency: str | None, peers: Peers) -> None:
    """Trades join positions that name no currency if there is no `currency` to go by."""
    if not (first := file.facts.get(NAMED)):
        return
    named = file.cells.has_currency
    blank = ~named & file.where(lambda table: table.units != 0)
    if currency is None and (BLANK in file.facts or TRADES in file.facts):
        without = file.listed(np.flatnonzero(blank)) if BLANK in file.facts else "the run's positions"
        text = (
            f". All are taken to be in {first}, with no currency risk. Say which the results are in, such as "
            'currency = "USD" in the run file.'
        )
        parts = "there is no currency in ", without, f", and {first} in ", file.listed(np.flatnonzero(named)), text
        file.suspect("currency", np.flatnonzero(blank | named), None, *parts)
    if BLANK in file.facts and FOREIGN in file.facts:
        foreign = np.union1d(foreign_underlyings(file.inventory), np.array(peers.foreign, int))
        rows = np.flatnonzero(blank & file.where(lambda table: table.has_underlying & np.isin(table.factor, foreign)))
        text = (
            f", which counts as {currency}, though other rows hold the same underlying in another. Give each row its "
            "currency."
        )
        file.suspect("currency", rows, None, "there is no currency in ", file.listed(rows), text)


def check_types(file: Rows) -> None:
    if (struck := file.cells.has_strike).any():
        listed = Listing.of_rows(file.cells.line[struck])
        text = " have a strike, and are priced by their type as no option. Correct the type, or empty the strike."
        file.suspect("type", np.flatnonzero(struck), file.risk(struck), "rows ", listed, text)


def check_strikes(file: Rows) -> None:
    """A stock that goes by its value may be on adjusted prices. The options beside it may not."""
    if "title price" not in file.facts:
        return
    parted = [np.empty(0, int)]
    for stocks in (table for table in file.inventory.tables if isinstance(table, Stock)):
        price, own = (
            file.cells.price[stocks.row],
            (stocks.units != 0) & ~stocks.absolute & ~file.cells.proxied[stocks.row],
        )
        parted.append(
            stocks.factor[own & (price > 0) & (np.fmax(price, stocks.spot) > _SPLIT * np.fmin(price, stocks.spot))]
        )
    struck = file.where(
        lambda table: hasattr(table, "strike") & (table.units != 0) & np.isin(table.factor, np.concatenate(parted))
    )
    if len(rows := np.flatnonzero(struck)):
        text = (
            " are on stocks whose price in the file is far from ours, so their strikes may not fit our prices. Give "
            "prices as they were quoted, with a [[correction]] for each split."
        )
        file.suspect("value", rows, None, "the options in ", file.listed(rows), text)
