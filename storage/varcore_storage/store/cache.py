"""What a process keeps between tasks. Datasets never change, so nothing here can go stale."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

MOST_BYTES = 320 * 2**20


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Kept = TypeVar("Kept", bound=Sized)
_kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()


def remembered(key: Hashable, make: Callable[[], Kept]) -> Kept:
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key][0]
    made = make()
    with _lock:
        _kept[key] = made, made.nbytes + 1000
        total = sum(size for _, size in _kept.values())
        while total > MOST_BYTES:
            total -= _kept.popitem(last=False)[1][1]
    return made
