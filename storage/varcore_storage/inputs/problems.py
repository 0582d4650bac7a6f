"""Gathers what is wrong with the inputs, so that one error lists all of it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol, Self

import numpy as np
from msgspec import Struct

from varcore.arrays import BoolArray, IntArray
from varcore.doubts import Concern
from varcore.errors import PROBLEMS_LISTED, InputError, Notice
from varcore.portfolio.books import ROOT
from varcore_storage.inputs.remarks import Remark, first_row, shifted, unmarked


class Named(Protocol):
    """A file, as messages name it and its rows."""

    @property
    def name(self) -> str: ...

    def place(self, row: int) -> str: ...


# Of what is said of a file. Which slice says it first must not matter.
_ORDER = ("reading", "expired", "vega", "no book", "no gamma", "no delta", "currency", "implied carry", "volatility")


class Problems(Struct):
    """Faults that stop a run, and notices and concerns that do not. `remarks` become those once they are `worded`."""

    count: int = 0
    listed: list[tuple[str, int, str]] = []  # the first faults, each with its file and row
    notices: list[Notice] = []
    concerns: list[Concern] = []
    remarks: list[Remark] = []
    keys: dict[str, str] = {}  # as an InputError has them

    def add(self, file: str, row: int, text: str) -> None:
        self.count += 1
        self.listed.append((file, row, text))

    def add_rows(self, source: Named, rows: IntArray, faulty: BoolArray, describe: Callable[[int], str]) -> None:
        """One problem for each faulty entry. Only those that may be listed are described."""
        indices = np.flatnonzero(faulty)
        for index in indices[np.argsort(rows[indices], kind="stable")[:PROBLEMS_LISTED]].tolist():
            self.add(source.name, int(rows[index]), f"{source.place(rows[index])}, {describe(index)}")
        self.count += max(len(indices) - PROBLEMS_LISTED, 0)

    def absorb(self, other: Self, rows: int = 0, file: str | None = None) -> None:
        """Those of a slice that lies so many `rows` into a `file`."""
        self.count += other.count
        self.listed += [(file or own, row + rows, shifted(text, rows)) for own, row, text in other.listed]
        self.notices += [Notice(kind, shifted(text, rows)) for kind, text in other.notices]
        self.concerns += other.concerns
        self.keys = other.keys | self.keys
        places = {remark.sentence: at for at, remark in enumerate(self.remarks)}
        for remark in other.remarks:
            if (at := places.setdefault(remark.sentence, len(self.remarks))) < len(self.remarks):
                self.remarks[at] += remark.shifted(rows)
            else:
                self.remarks.append(remark.shifted(rows))

    def worded(self, name: str, files: Sequence[str]) -> Self:
        """Once every slice of an input is absorbed."""
        said = [Remark(kind, [text]) for kind, text in dict.fromkeys(self.notices)]
        said += [remark for remark in self.remarks if remark.holds]
        listed = [(name, row, unmarked(text, files)) for _, row, text in self.listed]
        found = type(self)(self.count, listed, [], list(self.concerns), keys=self.keys)
        for remark in sorted(said, key=_rank):
            text = unmarked(str(remark), files)
            if remark.kind == "fault":
                found.add(name, 0, text)
            elif remark.stakes is None:
                found.notices.append(Notice(remark.kind, text))
            else:
                found.concern(remark.kind, text, dict(sorted(remark.stakes.items())))
        return found

    @property
    def any_fault(self) -> bool:
        return bool(self.count) or any(remark.kind == "fault" for remark in self.remarks)

    def notice(self, kind: str, text: str) -> None:
        if Notice(kind, text) not in self.notices[-5:]:
            self.notices.append(Notice(kind, text))

    def tell(self, notice: Notice) -> None:
        """A notice about a series. One that questions all of its values is a concern."""
        if kind := {"returns": "returns", "frozen quote": "stale"}.get(notice.kind):
            self.concerns.append(Concern(kind, notice.text, {ROOT: None}, [notice.text.partition(" looks ")[0]]))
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
            self.keys |= error.keys

    def raise_if_any(self) -> None:
        if self.count:
            files = {file: at for at, file in enumerate(dict.fromkeys(file for file, _, _ in self.listed))}
            listed = sorted(self.listed, key=lambda entry: (files[entry[0]], entry[1]))
            raise InputError([text for *_, text in listed], self.count, self.keys)


def _rank(remark: Remark) -> tuple[int, str, int, str]:
    kind, text = remark.kind, str(remark)
    return _ORDER.index(kind) if kind in _ORDER else len(_ORDER), kind, first_row(text), text
