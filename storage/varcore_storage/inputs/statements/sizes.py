"""How much each row holds: by its quantity, its market value or its weight."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.portfolio.books import lineage
from varcore.words import quoted
from varcore_storage.inputs import numbers
from varcore_storage.inputs.currencies import currency_in
from varcore_storage.inputs.lookup import text_bytes
from varcore_storage.inputs.statements.kinds import Kinds
from varcore_storage.inputs.statements.other_rows import matching
from varcore_storage.inputs.statements.statement import Statement
from varcore_storage.inputs.statements.words import (
    BOND,
    CALL,
    CASH,
    FORWARD,
    FUTURE,
    MONEY_SIGN,
    ON_CURVES,
    PUT,
    STOCK,
    SWAP,
)
from varcore_storage.inputs.terms import Conventions

WEIGHTED = "weighted"  # the fact that sizes are weights
_SIDES = {"": 2, "long": 1, "buy": 1, "b": 1, "l": 1, "short": 0, "sell": 0, "s": 0}
_SIDES |= dict.fromkeys(["receive", "receiver", "receive fixed", "rec", "rcv", "r"], 1)
_SIDES |= dict.fromkeys(["pay", "payer", "pay fixed", "p"], 0)
_LISTED = 100.0
_USUAL = np.array([1, 2, 5, 4.2e4, 3.75e4, 6.25e4, *np.outer([1, 1.25, 2, 2.5, 4, 5], 10 ** np.arange(1, 8)).ravel()])
_SLACK, UNNAMED_SLACK = 0.21, 0.03  # by which weights may miss 1 or 100, and numbers without a name
_MOST_LEVERAGE = 5  # of one weight


@dataclass(frozen=True)
class Figures:
    """What each row says of itself, in its own currency and without a sign. NaN is nothing."""

    quantity: FloatArray
    multiplier: FloatArray
    price: FloatArray
    value: FloatArray  # of a future, its notional

    @property
    def worth(self) -> FloatArray:
        return np.where(np.isnan(self.value), self.quantity * self.multiplier * self.price, self.value)


def read_figures(columns: Statement, kinds: Kinds, currency: str | None, rate: FloatArray) -> Figures:
    """Supplies the multipliers and the options' prices that follow from other cells.

    `rate` turns each row's currency into the results' `currency`.
    """
    if "notional" in columns:
        lacking = np.isin(kinds.types, [SWAP, FORWARD]) & np.isnan(columns.peek("quantity"))
        columns.supply("quantity", np.where(lacking, columns.peek("notional"), np.nan))
    types, (quantity, price, value) = (
        kinds.types,
        (np.abs(columns.peek(one)) for one in ("quantity", "price", "market_value")),
    )
    if (code := currency_in([columns.title("market_value")])) and "currency" in columns:
        codes, names = columns.categories("currency")
        foreign = np.array([name.upper() not in ("", code) for name in names], bool)[codes] & (value > 0)
        if code == currency:
            value = np.where(foreign, value / rate, value)
        else:
            text = f' are in {code}, by their header, and count as in the rows\' own currency. Set currency = "{code}".'
            columns.suspect("currency", "the values of rows ", columns.listed(foreign), text)
    future, option = types == FUTURE, (types == CALL) | (types == PUT)
    blank = np.isnan(columns.peek("multiplier"))
    implied = np.where(blank & kinds.standard, _LISTED, np.nan)
    if "market_value" in columns or "notional" in columns:
        value = np.where(future & ("notional" in columns), np.abs(columns.peek("notional")), value)
        rows = np.flatnonzero((future | option) & ~kinds.standard & (quantity * price > 0) & (value > 0))
        gaps = np.abs(np.log((value[rows] / quantity[rows] / price[rows])[:, None] / _USUAL))
        fits = gaps.min(axis=1) < np.where(future[rows], 0.005, 0.11)
        fits &= future[rows] | (_USUAL[gaps.argmin(axis=1)] >= 10)  # less may be an exchange rate
        implied[rows[fits]] = _USUAL[gaps.argmin(axis=1)[fits]]
        if "notional" not in columns:  # a future's value may be only its gain
            value = np.where(future & (quantity > 0) & np.isnan(implied), np.nan, value)
        text = " have no multiplier, and their values imply none. Each counts as one unit of its underlying. Give one."
        columns.suspect("multiplier", "the futures in rows ", columns.listed(future & blank & np.isnan(implied)), text)
        implied[~blank] = np.nan
        listed = columns.listed(~np.isnan(implied) & ~kinds.standard & (implied != 1))
        columns.remark("reading", "the multipliers of rows ", listed, " follow from their values and prices.")
    columns.supply("multiplier", implied)
    multiplier = columns.numbers("multiplier", default=1.0)
    columns.refuse(
        multiplier <= 0, "multiplier", lambda at: f"{multiplier[at]:g} is not above 0. Put the sign in quantity."
    )
    if (unquoted := option & ~(price > 0) & (value > 0) & (quantity * multiplier > 0)).any():
        columns.supply(
            "price", np.divide(value, quantity * multiplier, out=np.full(len(value), np.nan), where=unquoted)
        )
    return Figures(quantity, multiplier, np.where(types == BOND, price / 100, price), value)


def weighted_amounts(
    columns: Statement, needed: BoolArray, book: IntArray, books: list[str], navs: dict[str, float]
) -> FloatArray:
    """In the results' currency: each weight's share of the NAV that is nearest above its book."""
    columns.evidence.saw(WEIGHTED, True)
    weight, source = columns.numbers("weight", default=np.nan), columns.source
    columns.require(np.isnan(weight) & needed & ~columns.faulty("weight"), "weight", "a number")
    bare = ~columns.in_percent("weight") & (not columns.is_percent("weight"))
    slack = UNNAMED_SLACK if columns.is_guessed else _SLACK
    whole = columns.evidence.whole(float(np.nansum(weight[bare])), slack) if bare.any() else 1
    if columns.is_guessed:
        columns.note("reading", "its numbers have no name, and are read as weights.")
    if whole == 100:
        weight = np.where(bare, weight / 100, weight)
        columns.note("reading", "the weights add up to about 100, and are read as percentages.")
    elif whole <= 0 and columns.is_guessed:
        if not numbers.readings(title := columns.title("weight")) or title == "0":
            columns.suggest("columns.quantity", f'"{title}"  # or columns.weight, or columns.market_value')
        text = "its numbers have no name, and do not add up to 1 or 100. Head them quantity, market_value or weight."
        columns.remark("fault", text)
    elif whole <= 0:
        large = bare & ((np.abs(weight) > _MOST_LEVERAGE) | (whole < 0 and len(navs) < 2))
        start = "the weights do not add up to 100, so they are fractions, and those of rows "
        key = source.setting('percent = ["weight"]')
        end = f" come to several times the NAV. If they are percentages, set {key}."
        columns.suspect("value", start, columns.listed(large), end)
    nav = [next((navs[node] for node in reversed(lineage(name)) if node in navs), 1.0) for name in books]
    return weight * np.array(nav)[book]


def read_units(
    columns: Statement,
    kinds: Kinds,
    figures: Figures,
    amounts: FloatArray | None,
    live: BoolArray,
    by_worth: BoolArray,
    market: dict[str, np.ndarray],
    conventions: Conventions,
) -> tuple[FloatArray, BoolArray]:
    """Quantity × multiplier, and the rows that go by a quantity. `amounts` are those of weights, if sizes are such.

    The rows `by_worth` go by their value whatever the others do.
    """
    types, size = kinds.types, columns.size
    option, has_worth = (types == CALL) | (types == PUT), ~np.isnan(figures.worth)
    if amounts is not None:
        counted, money = np.zeros(len(columns), bool), amounts / market["exchange_rate"]
        lost = columns.listed(live & (types == FUTURE) & (amounts == 0) & (figures.quantity > 0))
        key = columns.source.setting('size = "market_value"')
        columns.suspect("value", "the futures in rows ", lost, f" have a weight of zero, and so no risk. Set {key}.")
    else:
        wished = size == "market_value" or conventions.has_returns
        outright = (types == STOCK) | (types == CASH) | (types == BOND)
        valued = has_worth & (by_worth | (wished & (outright | (types == FUTURE))) | np.isnan(figures.quantity))
        counted = (
            ~valued
            & ("quantity" in columns or ~np.isnan(figures.quantity))
            & ((size == "quantity") | ~outright | (types == CASH))
        )
        columns.numbers("quantity", live & valued & (not wished), np.nan)  # only an empty one gives way
        uncounted = columns.listed(live & valued & ~by_worth & (types != CASH) & (not wished))
        columns.remark("reading", "rows ", uncounted, " have no quantity, and go by their value.")
        written = ~counted & (~np.isnan(figures.value) | ~has_worth) & (types != FUTURE)
        stated = columns.numbers("market_value", live & (written | (~counted & ~has_worth)))
        notional = np.fmin(columns.peek("notional"), columns.peek("market_value"))
        negative = (stated < 0) | (columns.peek("quantity") < 0)
        negative |= (types == FUTURE) & np.isnan(figures.quantity) & (notional < 0)
        money = np.where(negative, -figures.worth, figures.worth)
    units = columns.numbers("quantity", counted & live) * figures.multiplier
    if (valued := live & ~counted & (types >= 0)).any():
        each = np.where(option, columns.peek("price"), market["spot"])
        each[~np.isin(types, [STOCK, FUTURE, CALL, PUT, CASH, BOND])] = np.nan
        why = "this row has no price above zero to turn that into a quantity. Give its quantity, or its price."
        columns.refuse(valued & ~(each > 0), size, lambda at: why)
        units = np.where(valued, money / np.where(each > 0, each, np.nan), units)
    if conventions.has_returns:
        foreign = (market["currency_factor"] >= 0) & (amounts is None)
        why = "returns do not say what this row is worth. Give prices, or for a stock a market value or a weight."
        columns.refuse(
            live & (option | foreign | (counted & ~np.isin(types, [CASH, *ON_CURVES]))), size, lambda at: why
        )
    units = np.where(live, _signed(columns, units, kinds.short), 0.0)
    _check_unread(columns, units > 0, counted & live & (types == STOCK))
    return units, counted


def _check_unread(columns: Statement, long: BoolArray, shares: BoolArray) -> None:
    """What the cells say of a size, and would otherwise go unheard."""
    source = columns.source
    for title, cells in columns.unused().items() if "side" not in columns else ():
        if any(mark in bytes(text_bytes(cells)).lower() for mark in (b"short", b"sell", b"sold", b"pay")):
            sold = columns.listed(
                long & matching(cells, "(?i)^(short|sell|sold|sell short|sell to open|pay|payer|pay fixed)$")
            )
            key, other = f"columns = {{ side = {quoted(title)} }}", source.setting(f"ignore = [{quoted(title)}]")
            text = f" count as long, though the column {quoted(title)} says otherwise. Set {key}, or {other}."
            columns.suspect("value", "rows ", sold, text)
    if columns.has_text("quantity", "$€£¥"):
        title, signed = quoted(columns.title("quantity")), shares & matching(columns.text("quantity"), MONEY_SIGN)
        key = source.setting(f"columns = {{ market_value = {title} }}")
        columns.suspect(
            "value", "rows ", columns.listed(signed), f" have money in {title}, which counts as shares. Set {key}."
        )


def _signed(columns: Statement, units: FloatArray, short: BoolArray) -> FloatArray:
    if "side" in columns:
        side = columns.choices("side", _SIDES, True, "Write long or short.")
        size = columns.size if columns.size in columns else "quantity"
        why = f"it is long, and the {size.replace('_', ' ')} is"
        columns.refuse((side == 1) & (units < 0), "side", lambda at: f"{why} {columns.peek(size)[at]:g}.")
        short = short | (side == 0)
    return np.where(short, -np.abs(units), units)
