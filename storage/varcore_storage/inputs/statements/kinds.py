"""What each row is, and on which series: from its type, else from its symbol and its other cells."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from varcore.arrays import BoolArray, IntArray
from varcore.instruments.table import TYPES
from varcore.market.pairs import CODES, plain_pair
from varcore.words import quoted
from varcore_storage.inputs.columns import categories
from varcore_storage.inputs.dates import NO_DATE, day_number
from varcore_storage.inputs.remarks import Listing
from varcore_storage.inputs.statements import words
from varcore_storage.inputs.statements.cash_flows import curve_names, curve_numbers, pairs_in
from varcore_storage.inputs.statements.other_rows import filled, matching
from varcore_storage.inputs.statements.statement import Statement
from varcore_storage.inputs.statements.symbols import Contract, contract_of
from varcore_storage.inputs.statements.words import CALL, CASH, FUTURE, OPTION, PUT, SILENT, STOCK, UNKNOWN
from varcore_storage.inputs.terms import Conventions
from varcore_storage.inputs.universe import Named, Universe, ticker_key

_ACCOUNTS = "type of account"  # the fact that the column `type` has any
_AMERICAN_VENUE = re.compile(r" U[SNWQAP]( Equity)?$")  # as Bloomberg writes it
_REFUSED = -100  # in place of a type
_RIGHT = r"(?i)\b(call|put)\b"


@dataclass(frozen=True)
class Kinds:
    types: IntArray  # numbers in `TYPES`, or −1 for a faulty row
    named: Named  # the underlyings
    unmodelled: BoolArray  # warrants, bonds without a curve and the like, which stand here as stocks
    standard: BoolArray  # options whose symbol says that they are on 100 units
    short: BoolArray  # by their type, or the heading above them


def recognise(columns: Statement, universe: Universe, conventions: Conventions) -> Kinds:
    return _Recogniser(columns, universe, conventions).kinds()


class _Recogniser:
    def __init__(self, columns: Statement, universe: Universe, conventions: Conventions) -> None:
        self.columns, self.universe, self.conventions = columns, universe, conventions
        self.column = "type" if "type" in columns else "option_type"
        self.said, self.named = self._meanings(self.column), self._named()
        self.types, self.standard = self.said.copy(), np.zeros(len(columns), bool)

    def kinds(self) -> Kinds:
        columns, types = self.columns, self.types
        codes, names = columns.categories(self.column)
        columns.evidence.saw(_ACCOUNTS, (types == words.ACCOUNT).any())
        if (types == CASH).any():
            types[self._in_a_cash_account()] = SILENT
        if (silent := (types == SILENT) | (types == words.ACCOUNT)).any():
            by_class = self._meanings("asset_class")
            types[silent] = np.where(np.isin(by_class, [UNKNOWN, words.ACCOUNT]), SILENT, by_class)[silent]
        types[types == words.MONEY] = CASH
        self._read_symbols()
        if (types < 0).any():
            self._find_cash()
            self._by_other_cells()
        self._by_other_names()
        self._note_respelt()

        unmodelled = (types == words.UNMODELLED) | self._off_curves()
        types[unmodelled] = np.where((self.said == types) & (self.named.factor >= 0), UNKNOWN, STOCK)[unmodelled]
        known = [entry.words.split()[0] for entry in TYPES.values()]
        remedy = f"Write {', '.join(known[:-1])} or {known[-1]}."
        columns.refuse(types == UNKNOWN, self.column, lambda at: f"{quoted(names[codes[at]])} is unknown. {remedy}")
        if (vague := types == OPTION).any():
            rights = "option_type" if "option_type" in columns else self.column
            types[vague] = columns.choices(rights, words.RIGHTS, vague, "Write call or put.")[vague]
        short = np.array([name.lower() == "short" for name in names], bool)[codes] | columns.short
        return Kinds(np.maximum(types, -1), self.named, unmodelled & (types == STOCK), self.standard, short)

    def _off_curves(self) -> BoolArray:
        """The bonds, swaps and forwards that lack a maturity or a curve, unless they are to be refused for that.

        They count as having no series. A fund of bonds, which has one and no terms, becomes a stock.
        """
        columns, universe, rows = self.columns, self.universe, np.isin(self.types, words.ON_CURVES, kind="table")
        if not rows.any():
            return rows
        dated, has_series, is_said = self._dated(), self.named.factor >= 0, self.said == self.types
        fund = (self.types == words.BOND) & ~is_said & has_series & ~dated & ~(columns.peek("coupon") >= 0)
        self.types[fund], forward = STOCK, self.types == words.FORWARD
        if not universe.curves and not universe.unreadable:
            why = "needs a curve, and the run file has none. Add a table such as [curves.USD], with its file."
            lost = rows & ~fund & (~self.named.given | (has_series & is_said))
            column = self.column if self.column in columns else "coupon"
            columns.refuse(lost, column, lambda at: f"{quoted(columns.cell(self.column, at) or 'a bond')} {why}")
            self.types[lost] = _REFUSED
            return rows & ~fund & ~lost
        pair, pairs = pairs_in(columns, forward)
        known = forward & np.array(list(map(bool, pairs)), bool)[pair]
        columns.rewrite("currency", known, [pairs[at][3:] for at in pair[known].tolist()])
        codes, names = curve_names(columns, universe, self.conventions.currency)
        has_curves = (curve_numbers(names, universe) >= 0)[codes]
        has_curves &= ~forward | (curve_numbers([one[:3] for one in pairs], universe) >= 0)[pair]
        is_refused = columns.source.options.get("missing", "refuse") == "refuse"
        excused = self.named.given & (not is_refused)
        return rows & ~fund & ~(dated & has_curves) & np.where(has_series, ~is_said, excused)

    def _dated(self) -> BoolArray:
        own = [matching(self.columns.text(one), r"\d") for one in ("expiry", "maturity") if one in self.columns]
        return np.any(own, axis=0) if own else np.zeros(len(self.columns), bool)

    def _meanings(self, column: str) -> IntArray:
        codes, names = self.columns.categories(column)
        return np.array(list(map(words.meaning, names)), int)[codes]

    def _named(self, column: str = "underlying") -> Named:
        aliases = self.conventions.aliases
        by_key = {ticker_key(name): series for name, series in aliases.items()}

        def rename(name: str) -> str:
            if not name or (plain_pair(name) and self.universe.find(name) >= 0):
                return name
            if (series := self.universe.respelt(by_key.get(ticker_key(name), name))) != name:
                return series
            bare = _AMERICAN_VENUE.sub("", name)
            return series if bare != name and (series := self.universe.respelt(bare)) in self.universe else name

        return self.universe.named_in(self.columns, column, aliases, rename)

    def _is_worth_par(self) -> BoolArray:
        """As far as the row tells."""
        price, quantity, value = map(self.columns.peek, ("price", "quantity", "market_value"))
        apart = np.abs(np.abs(value) - np.abs(quantity)) > 0.5 * np.abs(quantity)
        return np.where(np.isnan(price), ~apart, (np.abs(price - 1) < 0.01) | (price == 100) | (price == 0))

    def _is_currency(self, rows: BoolArray) -> BoolArray:
        """Or an exchange rate."""
        (codes, names), found = categories(self.columns.text("underlying").filter(rows)), rows.copy()
        found[rows] = np.array([name.upper() in CODES or bool(plain_pair(name)) for name in names], bool)[codes]
        return found

    def _in_a_cash_account(self) -> BoolArray:
        """The securities whose type says cash."""
        columns = self.columns
        rows = (self.types == CASH) & self.named.given & ~self._is_currency(self.types == CASH)
        if not rows.any() or columns.evidence.first(_ACCOUNTS):
            return rows
        self._suspect(
            rows & self._is_worth_par() & (self.named.factor >= 0),
            " have the type cash, and name a series. They count as riskless. If the type is the account's, set "
            + columns.source.setting(f"ignore = [{quoted(columns.title(self.column))}]"),
        )
        return rows & ~self._is_worth_par()

    def _suspect(self, rows: BoolArray, text: str) -> None:
        self.columns.suspect("type", "rows ", self.columns.listed(rows), f"{text}.")

    def _read_symbols(self) -> None:
        """Only of rows whose own cells leave something open."""
        columns, types, unfound = self.columns, self.types, self.named.factor < 0
        vague = np.isin(types, [SILENT, OPTION, words.FUTURE_OPTION], kind="table")
        lacking = ((types == CALL) | (types == PUT)) & np.isnan(columns.peek("strike") + columns.peek("multiplier"))
        wanted = vague | lacking | (unfound & np.isin(types, [STOCK, FUTURE, CALL, PUT], kind="table"))
        which, contracts = np.zeros(len(columns), int), [Contract("")]
        for column in filter(columns.__contains__, ("underlying", "symbol", "name")):
            undated = np.array([one.expiry == NO_DATE for one in contracts])[which]
            rows = np.flatnonzero(wanted & undated & (unfound | (column != "underlying")))
            rows = rows[matching(columns.text(column).take(rows), r"\d.*\D.*\d")]
            codes, symbols = categories(columns.text(column).take(rows))
            found = list(map(contract_of, symbols))
            read = np.array(list(map(bool, found)), bool)[codes]
            which[rows[read]] = len(contracts) + codes[read]
            contracts += [one or contracts[0] for one in found]
        on_future = types == words.FUTURE_OPTION
        types[on_future] = OPTION
        if which.any():
            on_future |= self._take_terms(which, contracts)
        columns.rewrite("on_future", on_future, ["true"] * int(on_future.sum()))

    def _take_terms(self, which: IntArray, contracts: list[Contract]) -> BoolArray:
        """From each row's contract, where its cells lack them. Returns the rows that are on a future."""
        columns, types = self.columns, self.types

        def term(name: str) -> np.ndarray:
            return np.array([getattr(contract, name) for contract in contracts])[which]

        right = np.select([term("right") == "C", term("right") == "P", which > 0], [CALL, PUT, FUTURE], UNKNOWN)
        is_option, strike, expiry = (
            (right == CALL) | (right == PUT),
            columns.peek("strike"),
            columns.peek_days("expiry"),
        )
        stated = np.where((types == CALL) | (types == PUT), types, self._meanings("option_type"))
        clash = ((stated == CALL) | (stated == PUT)) & (stated != right)
        clash |= (strike > 0) & (np.abs(strike - term("strike")) > 1e-3)
        # A symbol may have the Saturday after the last day of trading.
        clash |= (expiry != NO_DATE) & (term("expiry") != NO_DATE) & (np.abs(expiry - term("expiry").astype(int)) > 3)
        self._suspect(clash & is_option, " have a symbol that their other cells contradict. Those cells count")

        types[which > 0] = np.where(is_option & ((stated == CALL) | (stated == PUT)), stated, right)[which > 0]
        days, as_of = term("expiry"), self.conventions.as_of
        if as_of:
            left = columns.peek("days_left")
            days = np.where((days == NO_DATE) & is_option & (left >= 0), day_number(as_of) + np.nan_to_num(left), days)
        columns.supply("strike", np.where(strike > 0, np.nan, term("strike")))
        columns.supply("expiry", np.where(expiry == NO_DATE, days, NO_DATE).astype(int))
        self.standard = term("standard")
        rooted = (which > 0) & (self.named.factor < 0)
        columns.rewrite("underlying", rooted, term("root")[rooted].tolist())
        self.named = self._named()
        return term("on_future")

    def _find_cash(self) -> None:
        columns, unfound = self.columns, self.named.factor < 0
        if not (rows := (self.types == SILENT) & self._is_worth_par()).any():
            return
        symbol = columns.text("underlying")
        coded = self._is_currency(rows & (pc.binary_length(symbol).to_numpy() == 3))
        by_symbol = matching(symbol, words.CASH_NAME) | coded
        by_name, at_par = matching(columns.text("name"), words.CASH_NAME), columns.peek("price") == 1
        by_name |= (
            unfound
            & (at_par | (columns.peek("quantity") == columns.peek("market_value")))
            & matching(columns.text("name"), words.CASH_AT_PAR)
        )
        cash = rows & np.where(
            unfound, (by_symbol & ~coded) | by_name | (coded & self._is_major()), by_symbol & (by_name | at_par)
        )
        self.types[cash] = CASH
        own = cash & coded & ~filled(columns.text("currency"))
        columns.rewrite("currency", own, symbol.filter(own).to_pylist())
        columns.remark("reading", "these rows were taken for cash: ", columns.listed(cash), ".")
        self._suspect(
            rows & ~cash & ~unfound & by_symbol & ~coded,
            " say cash, and count as the series of that name. Give them a type",
        )

    def _is_major(self) -> BoolArray:
        """Many a rarer currency's code is a ticker too."""
        return matching(self.columns.text("underlying"), "^(USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|HKD|SGD|CNY)$")

    def _by_other_cells(self) -> None:
        columns, types = self.columns, self.types
        dated = filled(columns.text("expiry")) & ~matching(columns.text("expiry"), r"^\D*$")
        types[(types == SILENT) & self._dated() & (columns.peek("coupon") >= 0)] = words.BOND
        rights = np.isin(self._meanings("option_type"), [CALL, PUT])
        types[(types == SILENT) & (rights | (columns.peek("strike") > 0))] = OPTION
        types[(types == SILENT) & dated] = FUTURE
        for column in ("symbol", "name"):
            texts, unread = columns.text(column), np.zeros(len(columns), bool)
            for at in np.flatnonzero((types == SILENT) & matching(texts, _RIGHT) & matching(texts, r"\d")).tolist():
                first = re.split(r"\W", texts[at].as_py().upper())[0]
                unread[at] = first in ("CALL", "PUT", columns.cell("underlying", at).upper())
            text = "looks like an option, in a spelling that is unknown. Give its type, strike and expiry in columns."
            columns.refuse(unread, column, lambda at, texts=texts, text=text: f"{quoted(texts[at])} {text}")  # type: ignore[misc]
        types[types == SILENT] = STOCK

    def _by_other_names(self) -> None:
        """A row whose ticker has no series may have one under its ISIN or its name."""
        for column in filter(self.columns.__contains__, ("symbol", "isin", "cusip", "name")):
            if (unfound := (self.named.factor < 0) & (self.types != CASH)).any():
                other = self._named(column)
                rows = unfound & np.where(self.named.given, other.factor >= 0, other.given)
                self.columns.rewrite("underlying", rows, self.columns.text(column).filter(rows).to_pylist())
                self.named = self._named()

    def _note_respelt(self) -> None:
        columns, named, aliases = self.columns, self.named, self.conventions.aliases
        odd = named.inexact[(named.factor[named.inexact] >= 0) & (self.types[named.inexact] != CASH)]
        codes, names = categories(columns.text("underlying").take(odd))
        firsts = odd[np.unique(codes, return_index=True)[1]].tolist()
        pairs = [(at, name, self.universe.names[named.factor[at]]) for at, name in zip(firsts, names, strict=True)]
        items = [
            (float(columns.rows[at]), f"{name} for {series}")
            for at, name, series in pairs
            if name != series and name not in aliases and not plain_pair(name)
        ]
        listed = Listing.of_distinct(items, 50, 10_000)
        columns.remark("reading", "these names were matched to the one series that fits: ", listed, ".")
