"""Checking a whole store, and deleting what is no longer wanted."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from varcore_storage.store.leases import PRUNE, RUN, lease, leases
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import list_runs
from varcore_storage.store.store import STAMP, Store, stamp_of

_THREADS = 8


def verify(store: Store) -> tuple[dict[str, int], list[str]]:
    """How much was checked, and a message for each object that is damaged or missing."""
    records, faults = list_runs(store)
    damage = list(faults.values())
    if not stamp_of(store.location).get("sound"):
        damage.append(f"{STAMP} in the store {store.location} is missing or does not match its checksum.")
    users: dict[str, list[str]] = defaultdict(list)
    for record in records:
        for digest in record.datasets:
            users[digest].append(record.run_id)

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

    receipts = {*store.objects.names("tasks"), *(f"tasks/{key}.json" for record in records for key in record.tasks)}
    markers = [name for name in store.objects.names("data") if name.count("/") == 1]
    with ThreadPoolExecutor(_THREADS) as pool:
        digests = {_digest(name) for name in markers}.union(users, *pool.map(check_receipt, receipts))
        list(pool.map(check_dataset, digests))
    return {"runs": len(records), "tasks": len(receipts), "datasets": len(digests)}, sorted(damage)


def _digest(name: str) -> str:
    return name.split("/")[1].partition(".")[0]


@dataclass(frozen=True)
class Pruned:
    runs: list[str]
    datasets: int = 0
    bytes: int = 0
    held_back: str | None = None  # why data was left


def prune(store: Store, keep: int, older_than_days: float, damaged: bool, dry_run: bool) -> Pruned:
    """Delete the runs that are neither among the last `keep` nor young, and all that no other run uses."""
    with nullcontext() if dry_run else lease(store, PRUNE):
        live, dead = leases(store, RUN)
        records, faults = list_runs(store)
        cutoff = (datetime.now(UTC) - timedelta(days=older_than_days)).isoformat()
        # A string of failures must not push out the last good results.
        spared = {
            record.run_id
            for group in (records, [one for one in records if one.status == "done"])
            for record in group[::-1][:keep]
        }
        old = [
            record.run_id
            for record in records
            if record.run_id not in spared and record.started < cutoff and (record.status == "done" or not live)
        ]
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
        unused = {name: size for name, size in store.objects.sizes("data").items() if _digest(name) not in used}
        if not dry_run:
            # What vouches for an object goes before it, so that a prune that is killed leaves no damage.
            store.objects.delete([name for name in store.objects.names("tasks") if name not in tasks])
            store.objects.delete([name for name in unused if name.count("/") == 1])
            store.objects.delete([name for name in unused if name.count("/") > 1], folders=True)
        return Pruned(old, len(set(map(_digest, unused))), sum(unused.values()))
