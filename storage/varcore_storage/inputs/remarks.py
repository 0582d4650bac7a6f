"""What is said of many rows at once. Each slice of a file says it of its own, and the words are made when all are in.

A slice does not know where in its file it lies, so it marks its row numbers, and they are shifted later.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, Self

from msgspec import Struct, structs

from varcore.arrays import FloatArray, IntArray

FILE_STEP = 2**32  # between the rows of one file of a folder and the next
_MARKED = re.compile("\0([0-9]+)\0")


def marked(row: int) -> str:
    return f"\0{row}\0"


def shifted(text: str, rows: int) -> str:
    return _MARKED.sub(lambda mark: marked(int(mark[1]) + rows), text) if rows else text


def first_row(text: str) -> int:
    return int(mark[1]) if (mark := _MARKED.search(text)) else 0


def unmarked(text: str, files: Sequence[str]) -> str:
    """Where there are several `files`, a row has the name of its own, unless the text begins with that."""

    def plain(mark: re.Match[str]) -> str:
        file, row = divmod(int(mark[1]), FILE_STEP)
        return f"{row} of {files[file]}" if len(files) > 1 and not text.startswith(f"{files[file]},") else str(row)

    return _MARKED.sub(plain, text)


class Listing(Struct, frozen=True):
    """A count of things, and the `most` that rank first. In words it is the count, those, or only the first."""

    form: Literal["count", "some", "rows", "first"]
    count: int
    most: int = 0
    items: list[tuple[float, str]] = []
    distinct: int = 0  # if equal items count once: how many are kept to tell

    @classmethod
    def of(cls, ranks: IntArray | FloatArray, label: Callable[[int], str], most: int = 8) -> Self:
        """Of things in order of their `ranks`, which are usually their rows. `label` names one by its place."""
        return cls("some", len(ranks), most, [(rank, label(at)) for at, rank in enumerate(ranks[:most].tolist())])

    @classmethod
    def of_rows(cls, rows: IntArray, most: int = 8) -> Self:
        return cls.of(rows, lambda at: marked(rows[at]), most)

    @classmethod
    def of_distinct(cls, items: Iterable[tuple[float, str]], most: int, kept: int) -> Self:
        ranks: dict[str, float] = {}
        for rank, label in sorted(items):
            ranks.setdefault(label, rank)
        return cls("some", min(len(ranks), kept), most, [(rank, label) for label, rank in ranks.items()][:kept], kept)

    def shown_as(self, form: Literal["count", "rows", "first"]) -> Self:
        return structs.replace(self, form=form)

    def shifted(self, rows: int) -> Self:
        """A rank of zero is no row."""
        return structs.replace(self, items=[(rank and rank + rows, shifted(text, rows)) for rank, text in self.items])

    def __add__(self, other: Self) -> Self:
        items = self.items + other.items
        if self.distinct:
            return structs.replace(self.of_distinct(items, self.most, self.distinct), form=self.form)
        return structs.replace(self, count=self.count + other.count, items=sorted(items)[: self.most])

    def __str__(self) -> str:
        if self.form in ("count", "first"):
            return f"{self.count:,}" if self.form == "count" else self.items[0][1]
        more = f" and {self.count - self.most:,} more" * (self.count > self.most)
        start = f"row{'s' * (self.count > 1)} " * (self.form == "rows")
        return start + ", ".join(label for _, label in self.items[: self.most]) + more


class Remark(Struct, frozen=True):
    """A notice, or with `stakes` a concern. One of the kind `fault` stops the run."""

    kind: str
    parts: list[str | Listing]
    stakes: dict[str, float | None] | None = None

    @property
    def sentence(self) -> tuple[str, ...]:
        """What all remarks that add up have in common."""
        return self.kind, *(part if isinstance(part, str) else "" for part in self.parts)

    @property
    def holds(self) -> bool:
        return all(part.count for part in self.parts if isinstance(part, Listing))

    def shifted(self, rows: int) -> Self:
        parts = [part if isinstance(part, str) else part.shifted(rows) for part in self.parts]
        return structs.replace(self, parts=parts)

    def __add__(self, other: Self) -> Self:
        parts = [
            ours + theirs if isinstance(ours, Listing) and isinstance(theirs, Listing) else ours
            for ours, theirs in zip(self.parts, other.parts, strict=True)
        ]
        stakes = dict(self.stakes or {})
        for book, stake in (other.stakes or {}).items():
            known = stakes.get(book, 0.0)
            stakes[book] = None if stake is None or known is None else known + stake
        return type(self)(self.kind, parts, None if self.stakes is None else stakes)

    def __str__(self) -> str:
        return "".join(map(str, self.parts))
