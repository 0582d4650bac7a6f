"""Columns of bonds, swaps and forwards that are not used, and would change the answer."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import BoolArray, FloatArray
from varcore.instruments.bond import Bond
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.fx_forward import FxForward
from varcore.market.pairs import CODES
from varcore.words import quoted
from varcore_storage.inputs.numbers import Numerals
from varcore_storage.inputs.statements.checking import Check
from varcore_storage.inputs.statements.other_rows import matching
from varcore_storage.inputs.vocabulary import plain

_YIELD_SLACK = 0.004


def check_unread(check: Check, table: CashFlows, title: str, cells: pa.Array, currency: str | None) -> None:
    """A column that is not used, and that says otherwise than those that are."""
    word, columns = plain(title), check.columns

    def numbers() -> FloatArray:
        numerals = Numerals(cells)
        return np.nan_to_num(
            numerals.read(numerals.proofs.mark or ".", columns.source, ",").values, nan=np.nan, posinf=np.nan
        )

    def doubt(kind: str, rows: BoolArray, finding: str, remedy: str) -> None:
        ignoring = f"{remedy}, or set {columns.source.setting(f'ignore = [{quoted(title)}]')}."
        check(
            kind,
            rows,
            f"{finding}, though the column {quoted(title)} says otherwise",
            lambda at: f"it has {quoted(cells[at])}",
            ignoring,
        )

    if isinstance(table, Bond) and re.fullmatch(
        r"(mid|bond)?(ytm|yield(tomaturity)?)|(dirty|full)price|oas|[zg]?spread(bps?)?", word
    ):
        given, rate = numbers(), table.at_maturity(table.curve) + table.at_maturity(table.spread_curve)
        gap = np.fmin(np.abs(given - rate), np.abs(given / 100 - rate)) - _YIELD_SLACK
        if word.endswith("price"):
            gap = np.abs(given / 100 - table.worth.value / table.exchange_rate) - 0.005
        elif "spread" in word or word == "oas":
            gap = np.abs(given) * (table.spread_curve < 0)
        doubt(
            "credit",
            (gap > 0) & np.isnan(columns.peek("price")[table.row]),
            "are valued on their curves alone",
            "Give the clean price",
        )
    elif isinstance(table, Bond) and re.fullmatch(r"(face|par|nominal)(value|amount)?", word):
        face = np.abs(numbers())
        doubt(
            "value",
            (face > 100) & (np.abs(face / np.maximum(np.abs(table.units), 1e-300) - 1) > 0.01)
            | (face == np.abs(table.units)) & (face == 1000),
            "take their quantity for their face",
            "Give the face as quantity, or that of one bond as multiplier",
        )
    elif re.fullmatch(r"(is)?(pay(s|er|ing)?(fixed)?|fixedpayer)", word):
        doubt(
            "value",
            (table.units > 0) & matching(cells, "(?i)^(true|yes|y|1)$"),
            "receive fixed",
            "Make their quantity negative",
        )
    elif re.search(r"ccy|cu?rr?e?ncy|denomination", word) and not re.search(
        r"base|report|fund|account|settle|risk|quote|counter|term|sell|buy", word
    ):
        codes, names = columns.categories("currency")
        own = np.array([name.upper() or currency or "" for name in names])[codes[table.row]]
        said = np.array(pc.utf8_upper(cells).to_pylist())
        if isinstance(table, FxForward):
            doubt(
                "currency",
                (said == own) & ("notional" in word or "amount" in word),
                "have their quantity in the pair's first currency",
                "Convert it",
            )
        else:
            doubt(
                "currency",
                np.isin(said, sorted(CODES)) & (said != own) & (own != ""),
                "count as in their currency, or the results'",
                'Head that column "currency"',
            )
