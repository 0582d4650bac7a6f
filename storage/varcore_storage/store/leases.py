"""Who is at work on a store, so that pruning never takes what a run is about to reuse.

A run and a prune each write their lease first and then look for the other's, so at least one of them sees it.
"""

import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from varcore_storage.store.names import LEASE
from varcore_storage.store.objects import Damaged, StoreError
from varcore_storage.store.store import Store

RUN, PRUNE = "run", "prune"
_RENEWAL_SECONDS = 30
_LIFE_SECONDS = 600


def _machine() -> str:
    """Tells apart hosts, their boots and their containers: wherever a process id means something else."""
    with suppress(OSError):
        return f"{socket.gethostname()} {psutil.boot_time():.0f} {os.stat('/proc/self/ns/pid').st_ino}"  # noqa: PTH116
    return socket.gethostname()


def _alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def lease(store: Store, kind: str) -> Iterator[None]:
    name, ended = f"leases/{kind}/{secrets.token_hex(8)}.json", threading.Event()

    def renew() -> None:
        store.objects.put_document(name, {"machine": _machine(), "pid": os.getpid(), "time": time.time()})

    def keep_renewing() -> None:
        while not ended.wait(_RENEWAL_SECONDS):
            with suppress(StoreError):
                renew()

    renew()
    threading.Thread(target=keep_renewing, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        with suppress(StoreError):
            store.objects.delete([name])


def leases(store: Store, kind: str) -> tuple[list[str], list[str]]:
    """The leases of a kind that are held, and those whose holder has died."""
    found: tuple[list[str], list[str]] = [], []
    for name in store.objects.names(f"leases/{kind}", LEASE):
        try:
            held = store.objects.get_document(name)
        except Damaged:  # a living holder writes it again
            held = None
        dead = (
            not held
            or time.time() - held["time"] > _LIFE_SECONDS
            or (held["machine"] == _machine() and not _alive(held["pid"]))
        )
        found[dead].append(name)
    return found


@contextmanager
def in_use(store: Store) -> Iterator[None]:
    """Hold a run's lease, once any prune that is under way has ended."""
    with lease(store, RUN):
        while leases(store, PRUNE)[0]:
            time.sleep(0.5)
        yield
