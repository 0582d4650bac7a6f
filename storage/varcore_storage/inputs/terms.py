"""Reads the columns that instruments declare. Each gives fields over all rows, blank where they are not `needed`."""

from dataclasses import dataclass, field

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.instruments.positions import CALENDAR_DAYS
from varcore.instruments.terms import Amount, Carry, Expiry, Term, Volatility, Word
from varcore.words import quoted
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.dates import NO_DATE, day_number, iso
from varcore_storage.inputs.remarks import Listing, marked
from varcore_storage.inputs.universe import Universe

_TRUTHS = dict.fromkeys(["", "false", "no", "n", "0", "0.0"], 0) | dict.fromkeys(["true", "yes", "y", "1", "1.0"], 1)
_HIGHEST_VOLATILITY = 5.0

Fields = dict[str, np.ndarray]
QUOTED = "quote"  # the fact that some option has its volatility from elsewhere


@dataclass(frozen=True)
class Conventions:
    """What the run file says about positions. `as_of` is None only if the prices are unreadable."""

    as_of: str | None
    rate: float
    currency: str | None
    bad_price: str
    implied_carry: bool
    aliases: dict[str, str] = field(default_factory=dict)
    navs: dict[str, float] = field(default_factory=dict)  # by node
    has_returns: bool = False  # in place of prices, so that no spot is known


def read_expiry(columns: Columns, term: Expiry, needed: BoolArray, as_of: str | None) -> tuple[Fields, BoolArray]:
    """Also the rows that have ended."""
    if not term.ends:
        if as_of and "expiry" in columns:
            expiry = columns.peek_days("expiry")
            old = columns.listed(needed & (expiry != NO_DATE) & (expiry < day_number(as_of)))
            columns.remark("reading", "rows ", old, " are futures past their expiry, and still carry their full risk.")
        return {}, np.zeros(len(columns), bool)
    expiry, days = columns.days("expiry", needed), np.ones(len(columns), int)
    if as_of:
        days = np.where(expiry == NO_DATE, 1, expiry.astype(int) - day_number(as_of))
    expired = np.flatnonzero(days <= 0)

    def label(place: int) -> str:
        at = expired[place]
        name = columns.cell("id", at) or f"row {marked(columns.rows[at])} on {columns.cell('underlying', at)}"
        return f"{name} ({iso(expiry[at])})"

    columns.remark("expired", "expired options carry no risk: ", Listing.of(columns.rows[expired], label, 1000), ".")
    return {"time_to_expiry": np.where(needed & (days > 0), days / CALENDAR_DAYS, 0.0)}, days <= 0


def read_term(
    columns: Columns, term: Term, needed: BoolArray, market: Fields, universe: Universe, conventions: Conventions
) -> Fields:
    """`market` says which rows are on an `absolute` series, and which are a `vanilla` call or put."""
    absolute = market["absolute"]
    match term:
        case Amount():
            return {term.column: columns.numbers(term.column, needed, term.default)}
        case Word():
            numbers = {word: number for number, word in enumerate(term.meanings)}
            chosen, meanings = columns.choices(term.column, numbers, needed, term.remedy), list(term.meanings.values())
            return {term.field: np.array(meanings)[chosen] * (needed & (chosen >= 0))}
        case Carry():
            on_future = (columns.choices("on_future", _TRUTHS, needed, "Write true or false.") == 1) & needed
            given, dividend = (yearly(columns, name, needed, np.nan, 1.0) for name in ("rate", "dividend_yield"))
            rate = np.where(np.isnan(given), conventions.rate, given) * needed
            free = needed & np.isnan(given) & ~on_future & ~absolute  # so that the market's prices may set it
            return {"rate": rate, "dividend_yield": np.where(on_future, rate, dividend), "free": free}
        case Volatility():
            volatility, price = _volatilities(columns, needed, absolute, market["vanilla"], conventions)
            linked = _volatility_factors(columns, universe, needed, conventions.aliases)
            return {"volatility": volatility, "price": price, **linked}
    raise TypeError(f"There is no reader for {type(term).__name__}.")


def _volatilities(
    columns: Columns, live: BoolArray, absolute: BoolArray, vanilla: BoolArray, conventions: Conventions
) -> tuple[FloatArray, FloatArray]:
    """Each row's volatility, and its price where it has no volatility or a carry is to be implied."""
    values = yearly(columns, "volatility", live, np.nan, _HIGHEST_VOLATILITY, absolute)
    blank = live & np.isnan(values) & ~columns.faulty("volatility")
    columns.require(blank & ~vanilla, "volatility", "a number: only a call or a put has it from its price")
    price = columns.numbers("price", (live if conventions.implied_carry else blank) & vanilla, np.nan)
    neither = blank & vanilla & np.isnan(price) & ~columns.faulty("price")
    columns.evidence.saw(QUOTED, neither.any())
    if conventions.bad_price == "refuse" and neither.any():
        remedy = 'or set bad_price = "fallback" under [options] to use the historical volatility'
        columns.problems.keys["options.bad_price"] = '"fallback"'
        if column := next((name for name in ("price", "volatility") if name in columns), None):
            columns.refuse(neither, column, lambda at: f"it is empty. Give a price or a volatility, {remedy}.")
        else:
            start, rows = 'there is no column "volatility" or "price" for the options in ', columns.listed(neither)
            columns.remark("fault", start, rows.shown_as("rows"), f". Add one, {remedy}.")
    columns.refuse(values < 0, "volatility", lambda at: f"{values[at]:g} is negative. Write 0.2 for 20% a year.")
    highest = np.nanmax(values, initial=0) if "%" in columns.title("volatility") else 0
    columns.evidence.saw("volatility over 2%", highest >= 0.02)
    if highest > 0 and not columns.evidence.first("volatility over 2%"):
        text = f"the column {quoted(columns.title('volatility'))} is read in percent, and is under 2% throughout"
        columns.remark("reading", f"{text}. If it holds fractions, drop the % from its name.")
    return values, price


def _volatility_factors(columns: Columns, universe: Universe, live: BoolArray, aliases: dict[str, str]) -> Fields:
    named = universe.named_in(columns, "volatility_factor", aliases, universe.respelt)
    linked = named.given & live
    factor = np.where(linked, universe.locate(columns, named, linked, spot=True), -1)
    columns.refuse(
        np.append((universe.spot <= 0) | universe.inverted, False)[factor],
        "volatility_factor",
        lambda at: f"{quoted(named.name(at))} cannot scale a volatility. Name a positive series, such as VIX.",
    )
    still, options = (Listing("count", int(np.count_nonzero(rows))) for rows in (live & ~linked, live))
    columns.remark(
        "vega", still, " of ", options, " options have no volatility_factor, so their vega risk is left out."
    )
    return {"volatility_factor": factor, "volatility_scale": universe.scale(factor)}


def yearly(
    columns: Columns,
    column: str,
    needed: BoolArray,
    default: float | None,
    highest: float,
    exempt: BoolArray | bool = False,
) -> FloatArray:
    """A rate a year. One above `highest` is taken for a percentage that lost its sign, unless it says otherwise."""
    values = columns.numbers(column, needed, default)
    high = (np.abs(values) > highest) & ~np.asarray(exempt)
    if high.any() and column not in columns.source.options.get("percent", []):
        key = columns.source.setting(f'percent = ["{column}"]')
        if (bare := high & ~columns.in_percent(column) & ("%" not in columns.title(column))).any():
            columns.suggest("percent", f'["{column}"]')
        columns.refuse(
            bare,
            column,
            lambda at: (
                f"{values[at]:g} would be {100 * values[at]:g}% a year. Write {values[at] / 100:g} or "
                f"{values[at]:g}%. For a whole column in percent, set {key}."
            ),
        )
    return values
