"""What every file format offers to the readers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from varcore.arrays import IntArray
from varcore_storage.inputs.numbers import NumberReader
from varcore_storage.inputs.source import Source


@dataclass(frozen=True)
class Batch:
    """Some rows of some columns."""

    rows: IntArray  # their numbers, as a spreadsheet shows them
    columns: list[pa.Array]


class Table(ABC):
    """A header and the rows below it, without titles, empty rows and footers."""

    source: Source
    header: list[str]
    head: list[list[str]]  # the first few rows, as text
    preamble: Sequence[list[str]] = ()  # the rows above the header
    separator = ","
    description = ""

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        """These columns, in batches of bounded size."""

    def read(self, columns: Sequence[int]) -> Batch:
        """These columns, whole."""
        batches = list(self.batches(columns))
        if not batches:
            return Batch(np.empty(0, int), [pa.array([], pa.string()) for _ in columns])
        pieces = zip(*(batch.columns for batch in batches), strict=True)
        return Batch(np.concatenate([batch.rows for batch in batches]), [pa.concat_arrays(piece) for piece in pieces])

    def number_reader(self, columns: Sequence[int]) -> NumberReader:
        """A reader that settles doubtful numbers by the first rows of these columns."""
        return NumberReader(
            self.source, self.separator, lambda: (row[at] for row in self.head for at in columns[:50] if at < len(row))
        )
