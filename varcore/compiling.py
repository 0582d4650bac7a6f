"""Numba's decorator, as every kernel takes it."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

Kernel = Callable[..., Any]
_NOWHERE = "Numba has no folder to keep compiled code in, so each process compiles anew. Set NUMBA_CACHE_DIR to one."


def compiled(*fastmath: str) -> Callable[[Kernel], Any]:
    """Cached on disk, wherever Numba can write."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath) or False}

    def decorate(function: Kernel) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:
            _say_so()
            return njit(**options)(function)

    return decorate


@cache
def _say_so() -> None:
    warnings.warn(_NOWHERE, stacklevel=1)


def plain(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Numba compiles anew for each layout of array."""
    return np.require(values, np.float64, ["C", "W"])
