"""Names for the kinds of array that the packages pass around."""

from typing import Any, Protocol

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

    def __getitem__(self, rows: slice, /) -> FloatArray: ...


def true_counts(flags: BoolArray) -> IntArray:
    """By row of up to 32,767 flags, several times faster than a sum in the default type."""
    return flags.view(np.uint8).sum(axis=1, dtype=np.int16).astype(np.int64)
