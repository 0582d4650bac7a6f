"""Reads the terms of bonds, swaps and forwards. Each gives fields over all rows, blank where not `needed`."""

import re
from difflib import get_close_matches

import numpy as np
import pyarrow.compute as pc

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.legs import NO_START
from varcore.instruments.schedules import ACTUAL_360, ACTUAL_365, ACTUAL_ACTUAL, LONGEST_YEARS, THIRTY_360
from varcore.instruments.terms import Coupons, Credit, OnCurves, OwnCurve, Pair
from varcore.market.pairs import CODES, exchange_rate, is_exchange_rate, plain_pair
from varcore.words import quoted, some
from varcore_storage.inputs.columns import Columns, categories
from varcore_storage.inputs.currencies import currency_factor
from varcore_storage.inputs.dates import NO_DATE, day_number, iso
from varcore_storage.inputs.statements.other_rows import filled, matching
from varcore_storage.inputs.terms import Conventions, Fields, yearly
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import plain

_HIGHEST_COUPON = 0.2499  # so that a quarter of a percent is not taken for 25%
_FREQUENCIES = {
    0: "0 zero none z bullet",
    1: "1 annual annually yearly a 1y 12m",
    2: "2 semiannual semiannually semi s sa 6m",
    3: "3 4m",
    4: "4 quarterly q 3m",
    6: "6 2m",
    12: "12 monthly m 1m",
}
_DAY_COUNTS = {
    ACTUAL_ACTUAL: "act/act act/act-icma act/act-isma act/act-bond a/a icma",
    THIRTY_360: "30/360 30/360-bond-basis bond-basis 30a/360 30/360-isda 360/360",
    ACTUAL_360: "act/360 a/360",
    ACTUAL_365: "act/365 act/365f act/365-fixed a/365 a/365f",
}
_BILL = r"(?i)\b(t-?)?bills?\b|\bzero\b|\bstrips?\b"


def maturities(columns: Columns, needed: BoolArray) -> IntArray:
    """From their own column, or that of expiries."""
    own = needed & filled(columns.text("maturity")) if "expiry" in columns else needed
    days = columns.days("maturity", own)
    return np.where(own, days, columns.days("expiry", needed & ~own)) if "expiry" in columns else days


def read_maturity(columns: Columns, needed: BoolArray, as_of: str | None) -> tuple[Fields, BoolArray]:
    """Also the rows that end today."""
    days, today = maturities(columns, needed), day_number(as_of) if as_of else 0
    own, known = filled(columns.text("maturity")), (days != NO_DATE) & bool(as_of)

    def why(at: int) -> str:
        if days[at] > today:
            return f"{iso(days[at])} is too far off. Perpetual bonds are not modelled."
        return (
            f"{iso(days[at])} is before the run's date, {as_of}, so it has matured. "
            "Remove the row, or correct the date."
        )

    faulty = known & ((days < today) | (days > today + 365 * LONGEST_YEARS))
    columns.refuse(faulty & own, "maturity", why)
    columns.refuse(faulty & ~own, "expiry", why)
    ended = known & (days == today)
    columns.remark("expired", "rows ", columns.listed(ended), " mature on the run's date, and carry no risk.")
    return {"maturity": np.where(known, np.clip(days, today, today + 365 * LONGEST_YEARS), today)}, ended


def curve_names(columns: Columns, universe: Universe, currency: str | None) -> tuple[IntArray, list[str]]:
    """Each row's `curve`, else its currency, else that of the results, else the only curve of rates."""
    rates = [curve.name for curve in universe.curves.each if not curve.is_spread]
    (own, names), (other, codes) = columns.categories("curve"), columns.categories("currency")
    default = currency or (rates[0] if len(rates) == 1 else "")
    given = np.array(list(map(bool, names)), bool)[own]
    return np.where(given, own, len(names) + other), [*names, *(code.upper() or default for code in codes)]


def curve_numbers(names: list[str], universe: Universe) -> IntArray:
    each = list(enumerate(universe.curves.each))
    number = {curve.name.upper(): at for at, curve in each} | {curve.name: at for at, curve in each}
    return np.array([number.get(name, number.get(name.upper(), -1)) for name in names], int)


def read_on_curves(
    columns: Columns, term: OnCurves, needed: BoolArray, universe: Universe, rules: Conventions
) -> Fields:
    _refuse_misspelt(columns, term)
    match term:
        case OwnCurve():
            return {"curve": _curves(columns, *curve_names(columns, universe, rules.currency), needed, universe, False)}
        case Coupons():
            return _coupons(columns, term, needed)
        case Credit():
            codes, names = columns.categories("spread_curve")
            names = [
                name if name not in ("", "-") else columns.source.options.get("spread_curve", "") for name in names
            ]
            given = needed & np.array([name.lower() not in ("", "none") for name in names], bool)[codes]
            spread_curve = _curves(columns, codes, names, given, universe, True)
            return {"spread_curve": spread_curve, "spread": np.zeros(len(columns)), "clean": _prices(columns, needed)}
        case Pair():
            return _base_currencies(columns, needed, universe, rules.currency)
    raise TypeError(f"There is no reader for {type(term).__name__}.")


def _refuse_misspelt(columns: Columns, term: OnCurves) -> None:
    """A misspelt "frequency" must not quietly become the default."""
    absent = [column for column in term.columns if column not in columns]
    for header in columns.unread():
        for column in get_close_matches(plain(header), {plain(one): one for one in absent}, n=1, cutoff=0.84):
            meant = next(one for one in absent if plain(one) == column)
            key = columns.source.setting(f"ignore = [{quoted(header)}]")
            columns.remark(
                "fault", f'the column {quoted(header)} is unknown. Did you mean "{meant}"? Rename it, or set {key}.'
            )
            columns.suggest(f"columns.{meant}", quoted(header))


def _curves(
    columns: Columns, codes: IntArray, names: list[str], needed: BoolArray, universe: Universe, of_spreads: bool
) -> IntArray:
    """The numbers of the curves with these names. What is wrong with one is said once, of all its rows."""
    numbers, curves = curve_numbers(names, universe), universe.curves
    for code in np.flatnonzero(np.bincount(codes[needed])).tolist() if not universe.unreadable else []:
        name, curve, fault = names[code], curves.each[numbers[code]] if numbers[code] >= 0 else None, ""
        if not name:
            fault = 'no curve or currency is named. Set currency = "USD" in the run file, or add either column.'
        elif not curve:
            others = f" The run file has {some([one.name for one in curves.each])}." * bool(curves)
            others += ' A row without a "currency" is in that of the results.' * (
                name in CODES and "currency" not in columns
            )
            fault = (
                f"there is no curve {quoted(name)}. Add a table [curves.{name}] with its file, or name another in "
                f'the column "{"spread_" * of_spreads}curve".{others}'
            )
            if not of_spreads:
                columns.suggest("missing", '"skip"  # or "proxy"')
        elif curve.is_spread != of_spreads:
            kinds = "rates" if of_spreads else "spreads", "curve" if of_spreads else "spread_curve"
            fault = (
                f'the curve {quoted(name)} has {kinds[0]}. Name it in the column "{kinds[1]}", or correct its quotes.'
            )
        elif not curve.rates:
            fault = f"the curve {quoted(name)} has no quotes up to {iso(curves.today)}. Give its history."
        elif not universe.modelled[curve.factors].all():
            lacking = [universe.names[factor] for factor in curve.factors if not universe.modelled[factor]]
            fault = f"{universe.model_file} lacks {some(lacking)}. Add all tenors of the curve there."
        if fault:
            columns.remark("fault", "for ", columns.listed(needed & (codes == code)).shown_as("rows"), f" {fault}")
            numbers[code] = -1
    return np.where(needed, numbers[codes], -1)


def _chosen(columns: Columns, column: str, table: dict[int, str], needed: BoolArray, remedy: str) -> IntArray:
    """Whatever the case and the punctuation. An empty cell is −2."""

    def key(word: str) -> str:
        return re.sub(r"[\W_]", "", re.sub(r"\.0$", "", word.lower()).replace("actual", "act"))

    words = {key(word): value for value, own in table.items() for word in own.split()} | {"": -2}
    names = columns.categories(column)[1]
    spelt = {
        name.lower(): words[key(name)] + 2
        for name in names
        if key(name) in words and not re.match(r"-\d|\d\.[1-9]", name)
    }
    return np.maximum(columns.choices(column, spelt, needed, remedy), 0) - 2


def _coupons(columns: Columns, term: Coupons, needed: BoolArray) -> Fields:
    frequency = _chosen(
        columns, "frequency", _FREQUENCIES, needed, "Write the coupons a year: 1, 2, 4, 12, or 0 for none."
    )
    day_count = _chosen(columns, "day_count", _DAY_COUNTS, needed, "Write act/act, 30/360, act/360 or act/365.")
    coupon = yearly(columns, "coupon", needed, np.nan, _HIGHEST_COUPON)
    blank = needed & np.isnan(coupon) & ~columns.faulty("coupon")
    if (unsaid := blank & (frequency < 0) & (not term.has_start)).any():
        frequency[unsaid & (matching(columns.text("type"), _BILL) | matching(columns.text("name"), _BILL))] = 0
    columns.require(
        blank & (frequency != 0) & ~columns.faulty("frequency"), "coupon", "a number, or for a bill a frequency of 0"
    )
    usual = next(number for number, words in _DAY_COUNTS.items() if words.split()[0] == term.day_count)
    fields = {"coupon": coupon, "frequency": np.where(frequency < 0, term.frequency, frequency)}
    fields["day_count"] = np.where(day_count < 0, usual, day_count)
    if term.has_start:
        start = (
            columns.days("start", needed & matching(columns.text("start"), r"\w"))
            if "start" in columns
            else np.full(len(columns), NO_DATE)
        )
        fields["start"] = np.where(start == NO_DATE, NO_START, start)
    return fields


def _prices(columns: Columns, needed: BoolArray) -> FloatArray:
    """Clean, for one of face."""
    price = columns.numbers("price", needed, np.nan)
    if not np.isnan(price).all():
        price = np.where(columns.in_percent("price") | columns.is_percent("price"), price, price / 100)
    why = "is no bond's price for 100 of face. Write such as 98.5, or empty the cell to go by the curves."
    columns.refuse(odd := (price < 0.02) | (price > 4), "price", lambda at: f"{100 * price[at]:g} {why}")
    return np.where(odd, np.nan, price)


def pairs_in(columns: Columns, rows: BoolArray) -> tuple[IntArray, list[str]]:
    """Such as EURUSD, and empty for a cell that is no pair."""
    own = columns.text("pair")
    codes, names = categories(pc.if_else(rows, pc.if_else(pc.equal(own, ""), columns.text("underlying"), own), ""))
    pairs = [plain_pair(name.upper().replace(" CURNCY", "")) or "" for name in names]
    return codes, [pair if is_exchange_rate(pair) and pair[:3] != pair[3:] else "" for pair in pairs]


def _base_currencies(columns: Columns, needed: BoolArray, universe: Universe, currency: str | None) -> Fields:
    (codes, pairs), column = pairs_in(columns, needed), "pair" if "pair" in columns else "underlying"
    known = needed & np.array(list(map(bool, pairs)), bool)[codes]
    if column not in columns:
        columns.require(needed, column, "a pair")
    else:
        columns.refuse(
            needed & ~known,
            column,
            lambda at: f"{quoted(columns.cell(column, at))} is no currency pair. Write such as EURUSD.",
        )
    # Without a currency in the run file, the results are in the only one that the rows have.
    factor = np.array([currency_factor(pair[:3], universe, currency or pair[3:]) if pair else -1 for pair in pairs])[
        codes
    ]
    columns.refuse(
        known & (factor == -2) & (not universe.unreadable),
        column,
        lambda at: (
            f"{pairs[codes[at]][:3]} has no exchange rate. "
            f"Add the series {pairs[codes[at]][:3]}{currency or pairs[codes[at]][3:]} to the prices."
        ),
    )
    factor = np.where(known, np.maximum(factor, -1), -1)
    return {
        "base_curve": _curves(columns, codes, [pair[:3] for pair in pairs], known, universe, False),
        "base_factor": factor,
        "base_scale": universe.scale(factor),
        "base_rate": exchange_rate(factor, universe.spot, universe.inverted),
    }
