"""Names for the kinds of array that the packages pass around."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.signedinteger[Any]]
BoolArray = NDArray[np.bool_]
Shaped = Any  # a float for a number, and an array for an array: what the caller gave decides


class Sliceable(Protocol):
    """An array of floats that need not be in memory whole."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: slice | tuple[slice, slice], /) -> FloatArray: ...


@dataclass(frozen=True)
class Columnar:
    """A table: each field is an array with the same rows."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        columns = (getattr(self, field.name) for field in fields(self))
        if isinstance(rows, slice):
            return type(self)(*(column[rows] for column in columns))
        places = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(
            *(column.take(places, axis=0) if column.flags.c_contiguous else column[places] for column in columns)
        )


def true_counts(flags: BoolArray) -> IntArray:
    """By row of up to 32,767 flags, several times faster than a sum in the default type."""
    return flags.view(np.uint8).sum(axis=1, dtype=np.int16).astype(np.int64)


def is_constant(values: np.ndarray) -> bool:
    """Whether there is one value throughout, which may be NaN."""
    if not len(values) or values.strides == (0,):
        return bool(len(values))
    first = values[0]
    return all((some == first if first == first else some != some).all() for some in (values[:100], values))


def runs(*keys: IntArray) -> tuple[IntArray, IntArray]:
    """The stable order by these keys, the first foremost, and the places in it where any of them changes.

    Where they fit in one integer with the row's number, a plain sort of those is several times faster.
    """
    count = len(keys[0])
    shifted = [key - key.min() for key in keys]
    widths, row_bits = [int(key.max()).bit_length() for key in shifted], count.bit_length()
    if sum(widths) + row_bits > 63:
        order = np.lexsort(keys[::-1])
        return order, np.flatnonzero(np.r_[True, np.diff(np.array(keys)[:, order]).any(axis=0)])
    packed = np.zeros(count, np.int64)
    for key, width in zip([*shifted, np.arange(count)], [*widths, row_bits], strict=True):
        packed <<= width
        packed |= key
    packed.sort()
    return packed & ((1 << row_bits) - 1), np.flatnonzero(np.diff(packed >> row_bits, prepend=-1))
