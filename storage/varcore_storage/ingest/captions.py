"""A chunk's rows as people read them: the positions first, and then the sensitivities."""

import numpy as np

from varcore.instruments.bond import Bond
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.holdings import Holdings, Inventory
from varcore.instruments.positions import CALENDAR_DAYS, Positions
from varcore.instruments.stock import Stock
from varcore.instruments.table import TYPES
from varcore_storage import Json
from varcore_storage.ingest.ingested import SHOWN, Labels
from varcore_storage.inputs.dates import day_number, iso
from varcore_storage.inputs.remarks import FILE_STEP

_TYPE_NAMES = {number: entry.words.split()[0] for number, entry in TYPES.items()}


def captions(holdings: Holdings, labels: Labels, factors: list[str], as_of: str | None) -> list[str]:
    """Such as "AAPL 200 call 2024-07-19"."""
    inventory, shown, given = Inventory(holdings.books, holdings.tables), labels.cells(SHOWN), holdings.given
    types = inventory.types()

    def of_table(table: Positions) -> np.ndarray:
        pairs = zip(table.row.tolist(), table.factor.tolist(), strict=True)
        parts = [[shown[row] or (factors[factor] if factor >= 0 else "") for row, factor in pairs]]
        if isinstance(table, CashFlows):
            curves = [curve.name for curve in table.curves.each]
            parts = [
                [shown[row] or curves[at] for row, at in zip(table.row.tolist(), table.curve.tolist(), strict=True)]
            ]
        if (coupons := getattr(table, "coupon", None)) is not None:
            parts.append([f"{100 * coupon:.6g}%" if coupon else "" for coupon in coupons.tolist()])
        if (strikes := getattr(table, "strike", None)) is not None:
            parts.append([f"{strike:.10g}" if strike else "" for strike in strikes.tolist()])
        if not isinstance(table, Stock):
            words = np.array([_TYPE_NAMES[number] for number in types[table.row].tolist()])
            parts.append((np.where(table.frequency == 0, "bill", words) if isinstance(table, Bond) else words).tolist())
        if as_of and (years := getattr(table, "time_to_expiry", None)) is not None:
            days, places = np.unique(np.rint(years * CALENDAR_DAYS).astype(int), return_inverse=True)
            dates = [iso(day_number(as_of) + day) if day else "" for day in days.tolist()]
            parts.append([dates[place] for place in places.tolist()])
        if isinstance(table, CashFlows):
            parts.append(table.maturity.astype("datetime64[D]").astype(str).tolist())
        return np.array([" ".join(filter(None, words)) for words in zip(*parts, strict=True)], object)

    pairs = zip(given.first.tolist(), given.second.tolist(), strict=True)
    others = [factors[one] if one == other else f"{factors[one]} × {factors[other]}" for one, other in pairs]
    return [*inventory.gathered(of_table, object).tolist(), *others]


def grouped_by(column: str, holdings: Holdings, labels: Labels) -> list[str]:
    return [cell or "(blank)" for cell in labels.cells(column)] + ["(sensitivities)"] * len(holdings.given)


def first_rows(holdings: Holdings, labels: Labels, factors: list[str], as_of: str | None, last: int) -> list[Json]:
    """What became of the positions up to a row of their first file."""
    if labels.positions_row is None or not len(places := np.flatnonzero(labels.positions_row <= min(last, FILE_STEP))):
        return []
    inventory, texts = Inventory(holdings.books, holdings.tables), captions(holdings, labels, factors, as_of)
    columns = {
        "row": labels.positions_row,
        "label": np.array(texts, object),
        "type": np.array([_TYPE_NAMES[number] for number in inventory.types().tolist()]),
        "series": inventory.gathered(lambda table: _series_of(table, factors), object),
        "book": np.array(holdings.books, object)[inventory.gathered(lambda table: table.book, int)],
        "units": inventory.gathered(lambda table: table.units),
        "value": inventory.gathered(lambda table: table.money * table.greeks().value),
    }
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(one[places].tolist() for one in columns.values()), strict=True)
    ]


def _series_of(table: Positions, factors: list[str]) -> np.ndarray:
    """Or its curves."""
    if not isinstance(table, CashFlows):
        return np.array([*factors, None], object)[table.factor]
    names = np.array([*(curve.name for curve in table.curves.each), ""], object)
    return np.array(
        [" + ".join(filter(None, own)) for own in zip(*(names[one] for one in table.curve_columns), strict=True)],
        object,
    )
