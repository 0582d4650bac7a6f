"""Has glibc keep freed memory for the next array.

By default every large array is mapped afresh and paged in, which took over a third of a large run's time.
"""

import ctypes
import gc
import sys

_KEPT_BYTES = 2**29
# For worker processes, which read these as they start. Other C libraries ignore them.
KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": _KEPT_BYTES, "MALLOC_MMAP_MAX_": 0, "MALLOC_ARENA_MAX": 1}
_MALLOPT = {-1: _KEPT_BYTES, -4: 0, -8: 1}  # the same, as numbered in malloc.h


def keep_freed_memory() -> None:
    """For the command's own process. A program that calls the flow keeps its own settings."""
    gc.set_threshold(100_000)  # imports make a million objects and no garbage, and searching them slows the start
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting, value in _MALLOPT.items():
            mallopt(setting, value)
