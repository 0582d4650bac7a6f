"""Sound bonds, swaps and forwards beside their curves: what their prices imply, and what does not fit."""

from dataclasses import replace
from typing import cast

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.instruments.bond import Bond
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.fx_forward import FxForward
from varcore.instruments.holdings import Inventory
from varcore.instruments.positions import CALENDAR_DAYS
from varcore.market.curves import tenor_name
from varcore.market.pairs import CODES
from varcore.words import amount
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.statements.checking import Check, suspect_rows
from varcore_storage.inputs.statements.features import features
from varcore_storage.inputs.statements.sizes import Figures
from varcore_storage.inputs.statements.statement import Statement
from varcore_storage.inputs.statements.unread import check_unread

_CREDIT, _RICH, _DISTRESSED = 0.002, -0.006, 0.10  # spreads
_NOISE = 0.001  # of face, by which a price may miss the curve for rounding, its day count or a day's settlement
_APART = 0.06  # between the file's value and ours, which accrued interest does not explain
_ODD_COUPON = 0.09  # above the curve
_OLD_WEEKDAYS = 3


def marked_to_market(
    columns: Statement,
    inventory: Inventory,
    clean: FloatArray,
    counted: BoolArray,
    figures: Figures,
    currency: str | None,
) -> Inventory:
    """With each bond at its `clean` price. The units of one that is not `counted` turn from value to face."""
    tables, live = list(inventory.tables), np.zeros(len(columns), bool)
    for at, table in enumerate(tables):
        if isinstance(table, CashFlows):
            live[table.row] = table.units != 0
            check = Check(columns, table, inventory.books)
            if isinstance(table, Bond):
                tables[at] = _marked(check, table, clean[table.row], counted[table.row], figures.value[table.row])
            elif isinstance(table, FxForward):
                _check_strikes(check, table)
            _check_curves(check, table, currency)
            _check_coupons(check, cast(CashFlows, tables[at]), clean[table.row] if isinstance(table, Bond) else np.nan)
            for title, cells in columns.unused().items():
                check_unread(check, cast(CashFlows, tables[at]), title, cells.take(table.row), currency)
    for rows, what in features(columns, live, inventory.types()):
        text = f" {what}, which varcore does not model. They are priced as plain. Give their sensitivities instead."
        suspect_rows(columns, inventory.gathered(lambda table: table.book, int), inventory.books, "feature", rows, text)
    return Inventory(inventory.books, tables)


def _marked(check: Check, bonds: Bond, clean: FloatArray, counted: BoolArray, stated: FloatArray) -> Bond:
    bonds = bonds.at_prices(np.where(bonds.units != 0, clean, np.nan))
    spread, years = bonds.spread, (bonds.maturity - bonds.curves.today) / CALENDAR_DAYS
    shows = np.abs(spread) * years > _NOISE

    def implied(at: int) -> str:
        return f"the price {100 * clean[at]:.6g} is a spread of {1e4 * spread[at]:,.0f} basis points over its curves"

    remedy = (
        'Give a curve with quotes = "spread", and name it in a column "spread_curve" or by spread_curve = "NAME" '
        "under [read.positions]."
    )
    uncovered = shows & (spread > _CREDIT) & (bonds.spread_curve < 0)
    check("credit", uncovered, "have a spread and no spread curve, so their credit risk is left out", implied, remedy)
    remedy = "Check the price, the coupon and the date. The bond may be inflation-linked, convertible or tax-exempt."
    rich = shows & (spread + bonds.at_maturity(bonds.spread_curve) < _RICH)
    check("value", rich, "cost much more than their cash flows are worth on the curve of rates", implied, remedy)
    remedy = "Default is not modelled. Check the price, and stress such a bond by itself."
    check("feature", shows & (spread > _DISTRESSED), "are priced as if near default", implied, remedy)
    if counted.all() and np.isnan(stated).all():
        return bonds
    each = bonds.worth.value / bonds.exchange_rate
    ours = np.abs(bonds.units) * each
    check(
        "value",
        counted & (np.abs(stated - ours) > _APART * ours),
        "have a value in the file that is not that of their face",
        lambda at: f"it is {amount(stated[at])}, and ours {amount(ours[at])}",
        "The quantity must be the face amount: for bonds of 1,000 each, give that multiplier. Give the price too.",
    )
    return replace(
        bonds, units=np.where(counted | (bonds.units == 0), bonds.units, bonds.units / np.maximum(each, 1e-300))
    )


def _check_strikes(check: Check, forwards: FxForward) -> None:
    spot = forwards.base_rate / forwards.exchange_rate
    gap, inverse = (
        np.abs(np.log(np.maximum(forwards.strike, 1e-300) / spot)),
        np.abs(np.log(np.maximum(forwards.strike, 1e-300) * spot)),
    )
    check(
        "value",
        (gap > np.log(3)) | ((gap > 0.2) & (inverse < gap / 4)),
        "have a strike that is far from the pair's rate",
        lambda at: f"it is {forwards.strike[at]:.6g}, and the rate {spot[at]:.6g}",
        "Give it in the pair's second currency, for one of its first.",
    )


def _check_curves(check: Check, table: CashFlows, currency: str | None) -> None:
    years, today = (table.maturity - table.curves.today) / CALENDAR_DAYS, iso(table.curves.today)
    codes, names = check.columns.categories("currency")
    own = np.array([name.upper() or currency or "" for name in names])[codes[table.row]]
    for at, curve in enumerate(table.curves.each):
        rows = np.any([column == at for column in table.curve_columns], axis=0)
        if not rows.any():
            continue
        name, (shortest, longest) = curve.name, curve.reach
        if np.busday_count(iso(curve.day), today) > _OLD_WEEKDAYS:
            finding = f"are valued on the curve {name} of {iso(curve.day)}, its last"
            check("stale", rows, finding, lambda at: f"the run's date is {today}", "Bring its file up to date.")
        if not curve.is_spread:
            finding = (
                f"mature far outside the curve {name}, which has {tenor_name(shortest)} to {tenor_name(longest)} and "
                "is flat beyond"
            )
            outside = rows & ((years > 2 * longest + 1) | (years < shortest / 2 - 0.5))
            check("curve", outside, finding, lambda at: f"it is on {iso(table.maturity[at])}", "Add tenors.")
        if name.upper() in CODES:
            foreign = (table.curve == at) & (own != name.upper()) & (own != "")
            remedy = 'Give each its currency in a column "currency", or correct its curve.'
            check(
                "currency",
                foreign,
                f"are on the curve {name}, and in another currency",
                lambda at: f"that is {own[at]}",
                remedy,
            )


def _check_coupons(check: Check, table: CashFlows, clean: FloatArray | float) -> None:
    """An eighth of a percent that has lost its sign is 12.5%. A price may vouch for a high coupon."""
    if (coupon := getattr(table, "coupon", None)) is None or check.columns.is_percent("coupon"):
        return
    rate, vouched = table.at_maturity(table.curve), ~np.isnan(clean) & (getattr(table, "spread", 0.0) < _DISTRESSED)
    if (far := (np.abs(coupon) > np.abs(rate) + _ODD_COUPON) & ~vouched).any():
        check(
            "value",
            far & ~check.columns.in_percent("coupon")[table.row],
            "have a coupon that is far from the curve",
            lambda at: f"{coupon[at]:g} is {100 * coupon[at]:g}% a year, and the curve has {100 * rate[at]:.2f}%",
            "Write it with a % sign, whichever is meant.",
        )
