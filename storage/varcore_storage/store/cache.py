"""What a process keeps between tasks. Datasets never change, so nothing here can go stale."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import partial
from typing import Protocol, TypeVar, cast
from weakref import WeakValueDictionary

from varcore_storage.store.stored import Stored

MOST_BYTES = 320 * 2**20


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Kept = TypeVar("Kept", bound=Sized)
_kept: OrderedDict[Hashable, tuple[Sized, int]] = OrderedDict()
_turns = WeakValueDictionary[Hashable, AbstractContextManager[object]]()
_lock, _total = threading.Lock(), 0


def remembered(key: Hashable, make: Callable[[], Kept]) -> Kept:
    """Threads that want the same thing wait for the one that is making it."""
    global _total
    with _lock:
        turn = _turns.setdefault(key, threading.RLock())
    with turn:
        with _lock:
            if key in _kept:
                _kept.move_to_end(key)
                return cast(Kept, _kept[key][0])
        made = make()
        with _lock:
            _total += made.nbytes + 1000
            _kept[key] = made, made.nbytes + 1000
            while _total > MOST_BYTES and len(_kept) > 1:
                _total -= _kept.popitem(last=False)[1][1]
    return made


def warm(stored: Stored[Kept]) -> Stored[Kept]:
    """The same value, which a process loads once for all its tasks."""
    return Stored(partial(remembered, stored.digest, stored.load), stored.digest)
