"""A file of realised profit and loss: rows of date, book and pnl."""

from bisect import bisect_right
from pathlib import Path

import numpy as np

from varcore.arrays import FloatArray
from varcore.errors import InputError
from varcore.portfolio.books import ROOT, lineage
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.vocabulary import Vocabulary

_PNL = Vocabulary(
    date="day business_date trade_date as_of",
    book="node portfolio desk",
    pnl="p_l p_and_l profit profit_and_loss actual_pnl daily_pnl",
)


class Profits:
    """By book and date. A node without a row of its own has the sum of its children, if each has one."""

    def __init__(self, path: Path, problems: Problems) -> None:
        if not path.exists():
            raise InputError(f"There is no file {path}.")
        table = open_table(Source("pnl", path), by_names(_PNL), problems)
        columns = Columns(table, _PNL, problems, ["date", "pnl"], ["pnl"])
        days, amounts = columns.days("date", np.ones(len(columns), bool)), columns.numbers("pnl", default=np.nan)
        if problems.any_fault:
            problems.worded(path.name, [path.name]).raise_if_any()
        codes, names = columns.categories("book")
        books = [name.strip("/").removeprefix(f"{ROOT}/") or ROOT for name in names]
        self._by_day: dict[str, dict[str, float]] = {}
        for day, code, gain in zip(days.tolist(), codes.tolist(), amounts.tolist(), strict=True):
            own = self._by_day.setdefault(iso(day), {})
            own[books[code]] = own.get(books[code], 0.0) + gain
        self.days, self.books = sorted(self._by_day), set(books)

    def after(self, day: str, horizon: int) -> list[str]:
        """The file's next days, unless they lie further off than holidays explain."""
        days = self.days[bisect_right(self.days, day) :][:horizon]
        return days if len(days) == horizon and np.busday_count(day, days[-1]) <= horizon + 1 + horizon // 10 else []

    def losses(self, days: list[str], nodes: list[str]) -> FloatArray:
        """Over these days. NaN where the file lacks any."""
        total = np.zeros(len(nodes))
        for given in (self._by_day.get(day, {}) for day in days):
            found, below = dict[str, float](), dict[str, float]()
            for node in reversed(nodes):
                found[node] = given.get(node, below.get(node, np.nan))
                if node != ROOT:
                    parent = lineage(node)[-2]
                    below[parent] = below.get(parent, 0.0) + found[node]
            total -= [found[node] for node in nodes]
        return total if days else total + np.nan
