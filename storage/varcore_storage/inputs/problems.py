"""Gathers what is wrong with the inputs, so that one error lists all of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from varcore.arrays import BoolArray, IntArray
from varcore.doubts import Concern
from varcore.errors import PROBLEMS_LISTED, InputError, Notice
from varcore.portfolio.books import ROOT


class Problems:
    """Faults that stop a run, and notices and concerns that do not."""

    def __init__(self) -> None:
        self.count = 0
        self.notices: list[Notice] = []
        self.concerns: list[Concern] = []
        self._files: dict[str, int] = {}
        self._listed: list[tuple[int, int, str]] = []

    def add(self, file: str, row: int, text: str) -> None:
        self.count += 1
        self._listed.append((self._files.setdefault(file, len(self._files)), row, text))

    def add_rows(self, file: str, rows: IntArray, faulty: BoolArray, describe: Callable[[int], str]) -> None:
        """One problem for each faulty entry. Only those that may be listed are described."""
        indices = np.flatnonzero(faulty)
        for index in indices[:PROBLEMS_LISTED]:
            self.add(file, int(rows[index]), f"{file}, row {rows[index]}, {describe(int(index))}")
        self.count += max(len(indices) - PROBLEMS_LISTED, 0)

    def notice(self, kind: str, text: str) -> None:
        if Notice(kind, text) not in self.notices[-5:]:
            self.notices.append(Notice(kind, text))

    def tell(self, notice: Notice) -> None:
        """A notice about a series. One that questions all of its values is a concern."""
        if notice.kind == "returns":
            self.concerns.append(Concern(notice.kind, notice.text, {ROOT: None}, [notice.text.partition(" looks ")[0]]))
        else:
            self.notices.append(notice)

    def concern(self, kind: str, text: str, stakes: dict[str, float | None] | None = None) -> None:
        """Without `stakes`, the total may be off by any amount."""
        self.concerns.append(Concern(kind, text, stakes or {ROOT: None}))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an InputError from the block, and go on to the next file."""
        try:
            yield
        except InputError as error:
            for text in error.problems:
                self.add(text.split(",")[0], 0, text)
            self.count += error.count - len(error.problems)

    def raise_if_any(self) -> None:
        if self.count:
            raise InputError([text for *_, text in sorted(self._listed, key=lambda entry: entry[:2])], self.count)
