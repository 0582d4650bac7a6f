"""Requests side by side. A bucket takes tens of milliseconds to answer each, however little is asked."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_AT_ONCE = 8

T = TypeVar("T")
R = TypeVar("R")


def overlapped(request: Callable[[T], R], items: Iterable[T], wanted: bool = True) -> Iterator[R]:
    """Like `map`, with a few under way at a time. A disk answers sooner than a thread starts."""
    if not wanted:
        yield from map(request, items)
        return
    with ThreadPoolExecutor(_AT_ONCE, "varcore-store") as pool:
        pending = deque[Future[R]]()
        for item in items:
            pending.append(pool.submit(request, item))
            if len(pending) == _AT_ONCE:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
