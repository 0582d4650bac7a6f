"""What a process keeps between tasks. Datasets never change, so nothing here can go stale."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Protocol, TypeVar, cast

MOST_BYTES = 320 * 2**20


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Kept = TypeVar("Kept", bound=Sized)
_kept: OrderedDict[Hashable, tuple[Sized, int]] = OrderedDict()
_lock, _total = threading.Lock(), 0


def remembered(key: Hashable, make: Callable[[], Kept]) -> Kept:
    global _total
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return cast(Kept, _kept[key][0])
    made = make()
    with _lock:
        _total += made.nbytes + 1000 - _kept.pop(key, (None, 0))[1]
        _kept[key] = made, made.nbytes + 1000
        while _total > MOST_BYTES:
            _total -= _kept.popitem(last=False)[1][1]
    return made
