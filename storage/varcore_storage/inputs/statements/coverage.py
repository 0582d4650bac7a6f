"""Holdings that have no series: all of them in one message, with their share of the book."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from msgspec import Struct

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.portfolio.tree import by_book
from varcore.words import quoted
from varcore_storage.inputs.columns import Columns, categories
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import Remark, marked
from varcore_storage.inputs.universe import Named, Universe

_NAMES_KEPT, _NAMES_LISTED, _NAMES_COMPARED = 20_000, 5000, 20


class Coverage(Struct):
    """Of some rows. Values are gross, and in the results' currency."""

    rule: str
    table: str = ""  # of the run file, which has that rule
    rows: int = 0
    value: float = 0.0
    lacking_rows: int = 0  # this and the rest are of the rows that have no series
    lacking_value: float = 0.0
    unvalued: int = 0
    unmodelled: int = 0
    firsts: dict[str, int] = {}  # each name's first row
    stand_ins: dict[str, str] = {}
    skipped: dict[str, float] = {}  # by book, with every book that has any such row

    @classmethod
    def of(
        cls,
        columns: Columns,
        named: Named,
        lacking: BoolArray,
        unmodelled: BoolArray,
        stand_ins: dict[str, str],
        proxied: BoolArray,
        values: FloatArray,
        owners: tuple[IntArray, list[str]],
    ) -> Self:
        rows, (book, books) = np.flatnonzero(lacking), owners
        firsts = rows[np.unique(categories(columns.text("underlying").take(rows))[0], return_index=True)[1]]
        return cls(
            rule=columns.source.options.get("missing", "refuse"),
            table=columns.source.table,
            rows=len(columns),
            value=float(np.nansum(values)),
            lacking_rows=len(rows),
            lacking_value=float(np.nansum(values[rows])),
            unvalued=int(np.isnan(values[rows]).sum()),
            unmodelled=int((lacking & unmodelled).sum()),
            firsts={named.name(at): int(columns.rows[at]) for at in firsts[:_NAMES_KEPT].tolist()[::-1]},
            stand_ins=stand_ins,
            skipped=by_book(book[rows], np.nan_to_num(values[rows]) * ~proxied[rows], books),
        )

    @classmethod
    def merged(cls, slices: Iterable[tuple[int, Self]]) -> Self:
        """Each with its shift, in the order of the input."""
        whole = cls("refuse")
        for shift, one in slices:
            whole.rule, whole.table, whole.stand_ins = one.rule, one.table, whole.stand_ins | one.stand_ins
            for name in ("rows", "value", "lacking_rows", "lacking_value", "unvalued", "unmodelled"):
                setattr(whole, name, getattr(whole, name) + getattr(one, name))
            if len(whole.firsts) < _NAMES_KEPT:
                whole.firsts = {name: row + shift for name, row in one.firsts.items()} | whole.firsts
            for book, value in one.skipped.items():
                whole.skipped[book] = whole.skipped.get(book, 0.0) + value
        return whole

    def tell(self, file: str, market: Universe, problems: Problems) -> None:
        if not self.lacking_rows:
            return
        share = f"{self.lacking_value / self.value:.1%} of the book's gross value" if self.value else ""
        if self.unvalued or not share:
            share = f"{self.lacking_rows / self.rows:.1%} of the book's rows; the file does not give every value"
        count = f"{self.lacking_rows:,} holding{'s have' if self.lacking_rows > 1 else ' has'}"
        start = f"{file}: {count} no series in {market.price_file} ({share})"
        kinds = (
            f" Bonds, swaps and the like, of which {self.unmodelled:,} are here, need a series of their own prices, "
            "or a maturity and a table [curves.NAME] for their currency."
        )
        remedy = f"Add the series, or name others under [aliases].{kinds * bool(self.unmodelled)}"
        if self.rule == "refuse":
            choice = (
                f'To go on without, set missing = "skip" (leave out) or "proxy" (stand in for) under [{self.table}].'
            )
            problems.remarks.append(Remark("fault", [f"{start}: {self._listed(market)}. {remedy} {choice}"]))
            problems.keys[f"{self.table}.missing"] = '"skip"  # or "proxy"'
            return
        done = "Those without a stand-in are left out" if self.stand_ins else "Their risk is left out"
        text = f"{start}. {done}: {self._listed(market)}. {remedy}"
        if len(self.stand_ins) == len(self.firsts):
            text = f"{start}. A series of typical volatility stands in for each: {self._listed(market)}. {remedy}"
        problems.remarks.append(Remark("missing", [text], dict.fromkeys(self.skipped)))

    def _listed(self, market: Universe) -> str:
        ordered, items = sorted(self.firsts.items(), key=lambda one: one[1]), []
        for name, row in ordered[:_NAMES_LISTED]:
            hint = f"; stand-in {self.stand_ins[name]}" if name in self.stand_ins else ""
            if not hint and len(ordered) <= _NAMES_COMPARED and name not in market and (near := market.nearest(name)):
                hint = f". Did you mean {quoted(near)}?"
            items.append(f"{quoted(name)} (row {marked(row)}{hint})")
        return ", ".join(items) + ", and more" * (len(ordered) > _NAMES_LISTED)
