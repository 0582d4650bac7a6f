"""Numba's decorator, as every kernel takes it."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import njit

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
