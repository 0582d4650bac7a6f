"""Checking a whole store, and deleting what is no longer wanted."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from varcore.errors import InputError
from varcore_storage.store.leases import PRUNE, RUN, lease, leases
from varcore_storage.store.memos import list_memos
from varcore_storage.store.names import ARRAY, MARKER, RECEIPT, STAMP, digest_in
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import RunRecord, list_runs
from varcore_storage.store.store import Store, stamp_of

_THREADS = 8


def verify(store: Store) -> tuple[dict[str, int], list[str]]:
    """How much was checked, and a message for each object that is damaged or missing."""
    records, faults = list_runs(store)
    memos, torn = list_memos(store)
    damage = [*faults.values(), *torn.values()]
    if not stamp_of(store.location).get("sound"):
        damage.append(f"{STAMP} in the store {store.location} is missing or does not match its checksum.")
    users: dict[str, list[str]] = defaultdict(list)
    for run_id, datasets in [
        *((one.run_id, one.datasets) for one in records),
        *((one.run_id, one.datasets) for one in memos),
    ]:
        for digest in datasets:
            users[digest].append(run_id)

    def check_receipt(name: str) -> list[str]:
        try:
            if receipt := store.objects.get_document(name):
                return receipt["datasets"]
            damage.append(f"{name} in the store {store.location} is missing.")
        except Damaged as fault:
            damage.append(str(fault))
        return []

    def check_dataset(digest: str) -> None:
        whose = f" Runs that use it: {', '.join(users[digest][-5:])}." if digest in users else ""
        damage.extend(fault + whose for fault in store.read(digest).faults())

    receipts = set(store.objects.names("tasks", RECEIPT))
    receipts.update(f"tasks/{key}.json" for record in records for key in record.tasks)
    markers = _markers(store, store.objects.names("data", ARRAY))
    with ThreadPoolExecutor(_THREADS) as pool:
        digests = set(map(digest_in, markers)).union(users, *pool.map(check_receipt, receipts))
        list(pool.map(check_dataset, digests))
    return {"runs": len(records), "tasks": len(receipts), "datasets": len(digests)}, sorted(damage)


def _markers(store: Store, arrays: Iterable[str]) -> dict[str, int]:
    """The commit markers and their sizes. A name alone does not tell one from a user's file named by its hash."""
    written = set(map(digest_in, arrays))
    return {
        name: size
        for name, size in store.objects.sizes("data", MARKER).items()
        if digest_in(name) in written or store.objects.checksum_of(name) == digest_in(name)
    }


@dataclass(frozen=True)
class Pruned:
    runs: list[str]
    datasets: int = 0
    bytes: int = 0
    held_back: str | None = None  # why data was left


def _spared(records: list[RunRecord], keep: int) -> set[str]:
    """Of each series. Neither failures, nor backtests, nor old dates that are run again push out its last results."""
    spared = set[str]()
    for series in {record.series for record in records}:
        own = [record for record in records if record.series == series][::-1]
        done = [record for record in own if record.status == "done"]
        newest = sorted((record for record in done if record.kind == "run"), key=lambda record: record.order)[-1:]
        spared.update(record.run_id for group in (own, done, newest) for record in group[:keep])
    return spared


def prune(
    store: Store,
    keep: int,
    older_than_days: float,
    damaged: bool,
    dry_run: bool,
    remember: Callable[[list[RunRecord], set[str]], None] = lambda records, doomed: None,
) -> Pruned:
    """Delete the runs that are neither among the last `keep` of their series nor young, and all that no other uses.

    `remember` is told all records and the ids that are about to go, and leaves memos of them.
    """
    if not stamp_of(store.location):
        raise InputError(
            f"{store.location} is not a store: it has no sound {STAMP}. Nothing was deleted. Name the store with "
            "--store. If this is one, its next run mends that file."
        )
    with nullcontext() if dry_run else lease(store, PRUNE):
        live, dead = leases(store, RUN)
        records, faults = list_runs(store)
        cutoff = (datetime.now(UTC) - timedelta(days=older_than_days)).isoformat()
        spared = _spared(records, keep)
        old = [
            record.run_id
            for record in records
            if record.run_id not in spared and record.started < cutoff and (record.status == "done" or not live)
        ]
        if not dry_run:
            remember(records, set(old))
        memos, torn = list_memos(store)
        faults |= torn
        doomed = [f"runs/{run_id}.json" for run_id in old] + list(faults) * damaged
        if not dry_run:
            store.objects.delete(doomed + dead)
        if live:
            return Pruned(old, held_back="a run is at work, and may be reusing it. Prune again when it has ended.")
        if faults and not damaged:
            return Pruned(
                old, held_back=f"{next(iter(faults))} is damaged, so its needs are unknown. --damaged deletes it."
            )

        kept = [record for record in records if record.run_id not in set(old)]
        tasks = {f"tasks/{key}.json" for record in kept for key in record.tasks}
        used = {digest for record in kept for digest in record.datasets}
        used.update(digest for memo in memos for digest in memo.datasets)
        arrays = store.objects.sizes("data", ARRAY)
        markers = {name: size for name, size in _markers(store, arrays).items() if digest_in(name) not in used}
        arrays = {name: size for name, size in arrays.items() if digest_in(name) not in used}
        unused = set(map(digest_in, [*markers, *arrays]))
        if not dry_run:
            # What vouches for an object goes before it, so that a prune that is killed leaves no damage.
            store.objects.delete([name for name in store.objects.names("tasks", RECEIPT) if name not in tasks])
            store.objects.delete(list(markers))
            store.objects.delete(list(arrays))
            for digest in unused:
                store.objects.sweep(f"data/{digest}.zarr", ARRAY)
        return Pruned(old, len(unused), sum(markers.values()) + sum(arrays.values()))
