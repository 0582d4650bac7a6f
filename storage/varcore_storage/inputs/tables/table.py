"""What every file format offers to the readers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import IntArray
from varcore_storage.inputs.numbers import Numerals, Parsed, Proofs, is_numeric, read_numbers
from varcore_storage.inputs.source import Source


@dataclass(frozen=True)
class Batch:
    """Some rows of some columns."""

    rows: IntArray  # their numbers, as a spreadsheet shows them
    columns: list[pa.Array]

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        if len(batches) == 1:
            return batches[0]
        pieces = zip(*(batch.columns for batch in batches), strict=True)
        return cls(np.concatenate([batch.rows for batch in batches]), [pa.concat_arrays(piece) for piece in pieces])


class Table(ABC):
    """A header and the rows below it, without titles, empty rows and footers."""

    source: Source
    header: list[str]
    head: list[list[str]]  # the first few rows, as text
    preamble: Sequence[list[str]] = ()  # the rows above the header
    footers: Sequence[str] = ()  # once it is read
    separator = ","
    description = ""
    last_row = 0  # once it is read, with any empty rows and footers

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        """These columns, in batches of bounded size."""

    def read(self, columns: Sequence[int], used: Collection[int] | None = None) -> Batch:
        """These columns, whole. A formula without a result is refused only in those that are `used`, by default all."""
        batches = list(self.batches(columns))
        for batch in batches:
            self.refuse_uncomputed(batch.rows, list(columns if used is None else used))
        if not batches:
            return Batch(np.empty(0, int), [pa.array([], pa.string()) for _ in columns])
        return Batch.joined(batches)

    def stacked(self, first: int, others: Sequence[int]) -> Batch:
        """One column, and then the cells of the others in one array, column after column."""
        batch = self.read([first, *others])
        cells = batch.columns[1:]
        if len(kinds := {column.type for column in cells}) > 1:
            kind = pa.float64() if all(map(is_numeric, kinds)) else pa.string()
            cells = [column.cast(kind, safe=False) for column in cells]
        return Batch(batch.rows, [batch.columns[0], pa.concat_arrays(cells)])

    def trimmed(self, cells: pa.Array) -> pa.Array:
        return pc.utf8_trim_whitespace(cells)

    def refuse_uncomputed(self, rows: Sequence[int] | IntArray, columns: Sequence[int]) -> None:  # noqa: B027
        """Raise if one of these cells is a formula without a result."""

    def head_proofs(self, columns: Sequence[int]) -> Proofs:
        """What the first rows of these columns show of the decimal mark."""
        cells = [row[at] for row in self.head for at in columns[:50] if at < len(row)]
        return Numerals(pa.array(cells, pa.string())).proofs

    def number_reader(self, columns: Sequence[int]) -> Callable[[pa.Array], Parsed]:
        """For a table that is read whole."""
        return partial(read_numbers, source=self.source, separator=self.separator, others=self.head_proofs(columns))
