"""Among the rows that name no series, those that are no holdings at all."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import BoolArray
from varcore_storage.inputs.evidence import Evidence
from varcore_storage.inputs.statements import words
from varcore_storage.inputs.statements.headers import NAMING, NUMERIC
from varcore_storage.settings import SIZES

STACKED = "stacked"  # the fact that the header comes again


def matching(cells: pa.Array, pattern: str) -> BoolArray:
    return pc.match_substring_regex(cells, pattern).to_numpy(False)


def filled(cells: pa.Array) -> BoolArray:
    return pc.binary_length(cells).to_numpy() > 0


@dataclass(frozen=True)
class OtherRows:
    again: BoolArray  # the header
    totals: BoolArray
    remarks: BoolArray  # and headings
    texts: pa.Array  # what each row says first


def other_rows(
    cells: Mapping[str, pa.Array],
    written: list[pa.Array],
    titles: Mapping[str, str],
    goes_on: BoolArray,
    evidence: Evidence,
) -> OtherRows:
    """`cells` are by meaning, and those `written` are of any column. After a row that `goes_on`, a holding follows."""
    blank = pa.repeat("", len(next(iter(cells.values()))))

    def count(flags: Iterable[BoolArray]) -> np.ndarray:
        return sum(flags, np.zeros(len(blank), int))

    def has(*columns: str, pattern: str = ".") -> BoolArray:
        return count(matching(cells[one], pattern) for one in columns if one in cells) > 0

    again = count(pc.equal(cells[one], title).to_numpy(False) for one, title in titles.items()) >= max(
        len(titles) - 1, 2
    )
    evidence.saw(STACKED, again.any())
    named, typed = has(*NAMING), has("type", "asset_class", "option_type")
    counted, sized, priced = (has(*columns, pattern=r"\d") for columns in (["quantity"], SIZES, ["price"]))
    ordered = [cells[one] for one in (*NAMING, "type", "asset_class", "book", "id") if one in cells]
    texts = reduce(lambda one, other: pc.if_else(pc.equal(one, ""), other, one), [*ordered, *written], blank)

    totals = matching(texts, words.TOTAL) | (matching(texts, words.TOTAL_OF) & ~counted & ~matching(texts, words.FIRM))
    totals |= ~named & ~(typed & counted) & (count(matching(one, words.TOTAL) for one in written) > 0)
    totals = (totals | (sized & ~counted & ~named & ~typed & ~goes_on)) & ~again & ~priced

    has_figure = has(*NUMERIC, pattern=r"^\W*\d[^a-zA-Z]*$")
    alone = (count(map(filled, cells.values())) <= 1) & ~again & ~totals & ~has_figure
    # One word alone may be a ticker that lacks its quantity.
    tickers = np.flatnonzero(alone & has("underlying", pattern=r"^\S+$") & ~matching(texts, "(?i)^(long|short)s$"))
    tickers = tickers[
        np.array([words.meaning(text) == words.UNKNOWN for text in texts.take(tickers).to_pylist()], bool)
    ]
    if len(tickers) and not evidence.first(STACKED):
        alone[tickers] = False
    return OtherRows(again, totals, alone, texts)
