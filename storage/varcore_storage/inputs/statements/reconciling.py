"""What a file says its rows are worth, and when, beside what the run makes of them."""

import re
from collections.abc import Callable

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.portfolio.tree import by_book
from varcore.words import amount, quoted
from varcore_storage.inputs import dates
from varcore_storage.inputs.remarks import Listing, marked
from varcore_storage.inputs.statements.sizes import Figures
from varcore_storage.inputs.statements.statement import Statement
from varcore_storage.inputs.statements.words import CALL, FUTURE, PUT, STOCK

_APART, _DEVIATIONS = 0.05, 3  # two prices part if they differ by both
_WEEK = 7
_DATE = re.compile(
    r"\b(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[-/ ][a-z]{3,9}[-/, ]+\d{2,4}"
    r"|[a-z]{3,9}[-. ]+\d\d?(?:st|nd|rd|th)?[-, ]+\d{4})(?!\d)",
    re.IGNORECASE,
)
_OF_THE_HOLDINGS = re.compile(r"\bas (?:of|at)\b|\b(?:date|downloaded|generated|exported|stand|per)\b", re.IGNORECASE)
_OF_OTHER_THINGS = re.compile(r"inception|launch|matur|expir|opened|since|dividend|settle", re.IGNORECASE)


def reconcile(
    columns: Statement,
    types: IntArray,
    figures: Figures,
    counted: BoolArray,
    on_series: BoolArray,
    market: dict[str, np.ndarray],
    daily: FloatArray,
    books: list[str],
) -> None:
    """Of the live rows that are `on_series` of their own. Those `counted` go by their quantity.

    `daily` is the deviation of each one's underlying.
    """
    if not any(column in columns for column in ("price", "market_value", "notional", "underlying_price")):
        return
    units, spot = np.abs(market["units"]), market["spot"]
    usable, option = on_series & (units > 0) & ~market["absolute"], (types == CALL) | (types == PUT)
    risk, each = units * market["exchange_rate"] * daily, figures.value / np.where(units > 0, units, np.nan)

    def suspect(
        kind: str, rows: BoolArray, stakes: FloatArray, start: str, example: Callable[[int], str], end: str
    ) -> None:
        if rows.any():
            at, line = int(rows.argmax()), int(columns.rows[rows.argmax()])
            first = Listing(
                "first", 1, 1, [(line, f"In row {marked(line)} ({columns.cell('underlying', at)}), {example(at)}")]
            )
            listed, own = columns.listed(rows).shown_as("rows"), by_book(market["book"][rows], stakes[rows], books)
            columns.suspect(kind, f"{start} in ", listed, ". ", first, f". {end}", stakes={**own})

    def parted(theirs: FloatArray) -> BoolArray:
        return (
            usable
            & (theirs > 0)
            & (np.abs(theirs - spot) > np.maximum(_APART, _DEVIATIONS * daily) * np.fmin(theirs, spot))
        )

    causes = "The prices may be adjusted for splits or dividends, or be of another day, currency or security."
    theirs, key = np.where(np.isnan(each), figures.price, each), columns.source.setting('size = "market_value"')
    suspect(
        "value",
        counted & parted(theirs) & ((types == STOCK) | (types == FUTURE)),
        risk * np.abs(theirs - spot),
        "the file's own value is not its quantity times our price",
        lambda at: f"it is {amount(units[at] * theirs[at])}, and {amount(units[at] * spot[at])} at our {spot[at]:.6g}",
        f"{causes} To go by the file's values, set {key}.",
    )
    suspect(
        "value",
        usable & ~counted & (types == FUTURE) & (np.fmax(figures.price, spot) > 2 * np.fmin(figures.price, spot)),
        risk * spot,
        "a future's price is nothing like that of the series of its name",
        lambda at: f"it is {figures.price[at]:.6g}, and ours {spot[at]:.6g}",
        "If that is another security, name the future's series under [aliases].",
    )
    under = columns.peek("underlying_price")
    suspect(
        "value",
        counted & parted(under) & (option | np.isnan(theirs)),
        risk * np.abs(under - spot),
        "the file's price of the underlying is not ours",
        lambda at: f"it is {under[at]:.6g}, and ours {spot[at]:.6g}",
        f"{causes} Give prices as they were quoted, with a [[correction]] for each split.",
    )
    price = np.where(figures.price > 0, figures.price, np.nan)
    suspect(
        "multiplier",
        usable
        & option
        & (each > 0)
        & (np.fmax(each / price, price / np.where(each > 0, each, np.nan)) > 3)
        & (np.abs(each - price) > 0.05),
        0.5 * risk * spot * np.abs(each / price - 1),
        "an option's value is not its quantity times its multiplier and its price",
        lambda at: f"it is {amount(figures.value[at])}, and that is {amount(units[at] * price[at])}",
        "Give a multiplier, or correct the row.",
    )


def check_dates(columns: Statement, as_of: str | None) -> None:
    """The date of the holdings may stand in a title, in a remark or in a column."""
    if not as_of:
        return
    today, titles = dates.day_number(as_of), [line for line in columns.titles if not _OF_OTHER_THINGS.search(line)]
    remarks = [line for line in columns.notes if _OF_THE_HOLDINGS.search(line) and not _OF_OTHER_THINGS.search(line)]
    heading = " ".join([line for line in titles if _OF_THE_HOLDINGS.search(line)] or titles)
    found = [_DATE.findall(line) for line in [heading, *(line for line in remarks if len(line) < 200)]]
    for cells in [*found, *([cell] for cell in _in_a_column(columns))]:
        days = [day for cell in cells for order, day in dates.readings(cell).items() if order != "ymd"]
        if days and abs((day := min(days, key=lambda one: abs(one - today))) - today) > _WEEK:
            gap = f"{abs(day - today):,} days {'before' if day < today else 'after'} the run's {as_of}"
            columns.suspect(
                "dated", f"it has holdings of {dates.iso(day)}, {gap}. Give those of that day, or set as_of to theirs."
            )


def _in_a_column(columns: Statement) -> list[str]:
    """Its one date. Several may be those of the purchases, or of as many copies of the book."""
    if not (cells := [cell for cell in columns.categories("date")[1] if dates.readings(cell)]):
        return []
    days = [str(sorted(dates.readings(cell).values())) for cell in cells]
    columns.evidence.saw("date", days[0])
    columns.evidence.saw("several dates", set(days) != {columns.evidence.first("date")})
    if not columns.evidence.first("several dates"):
        return cells[:1]
    title = quoted(columns.title("date"))
    key = columns.source.setting(f"ignore = [{title}]")
    remedy = f"Keep one day's, or if they are those of trades set {key}."
    columns.suspect("dated", f"the column {title} has several dates, and all their rows are added up. {remedy}")
    return []
