"""A seeded soak: random faults strike runs, on threads and on a Dask cluster, and no wrong number may come out.

    python benchmarks/soak.py [FAULTS] [SEED] [disk|s3]

Without a place, a tenth strike a store on SeaweedFS (`weed` on the PATH). It needs Linux, for a disk to fill.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from forked import Cluster, Command, Progress
from harness import synthetic
from services import S3_KEYS, Proxy, seaweedfs

from varcore_storage.store.objects import Objects

ANYWHERE = [
    *["worker killed", "client killed"] * 2,
    "client killed",
    "scheduler killed",
    "two clients",
    "a prune beside it",
]
HARMS = ["object deleted", "cut short", "bit flipped"]
FAULTS = {
    "disk": [*ANYWHERE, *HARMS, *["disk full"] * 2],
    "s3": [*ANYWHERE, *HARMS, *["short outage", "slow replies"] * 3, "long outage"],
}
OUTAGES = ["drop", "cut", "503 SlowDown", "500 InternalError"]


class Soak:
    def __init__(self, folder: Path, seed: int, proxy: Proxy | None) -> None:
        self.folder, self.proxy, self.rng, self.tally = folder, proxy, random.Random(seed), Counter()
        self.run_file, self.progress = synthetic(folder, 6, 40, 2, days=110), Progress(folder / "progress")
        methods = 'methods = ["normal", "student-t", "historical"]\n'
        self.run_file.write_text(f"{methods}{self.run_file.read_text()}drivers = 1\n[execution]\nchunk_size = 4\n")
        self.cluster, self.store, self.stages = Cluster(self.progress), "", Counter()

    def calibrate(self, place: str) -> None:
        self.new_store(place, "undisturbed")
        self.expected, self.tasks = self.numbers(self.run()), Counter(self.progress.stages())
        assert self.expected

    def new_store(self, place: str, name: object) -> None:
        shutil.rmtree(self.folder / "disk" / "stores", ignore_errors=True)
        self.store = f"{'s3://soak' if place == 's3' else self.folder / 'disk' / 'stores'}/{name}"
        self.progress.clear()

    def run(self, on_cluster: bool = False) -> Command:
        words = ["run", self.run_file, "--direct", "--json", "--store", self.store]
        return Command(self.progress, *words, *["--scheduler", self.cluster.address] * on_cluster)

    def numbers(self, client: Command) -> list[float] | None:
        status, out, err = client.finish()
        self.said = err[-300:]
        if status > 0 and (out or not err or "Traceback" in err or "VARCORE_TRACEBACK" in err or status != 1):
            self.tally["any", f"UNCLEAR: {err[-300:]}"] += 1
        return None if status else [row[name] for row in json.loads(out)["results"] for name in ("var", "avar")]

    def trial(self, fault: str) -> bool:
        """Whether the fault struck before the run was over."""
        stage = self.rng.choice(sorted(self.tasks))
        moment = self.rng.randint(1, self.tasks[stage])
        if fault == "a prune beside it" and self.rng.random() < 0.5:  # just as a run finds everything in the store
            self.numbers(self.run())
        client = self.run(fault in ("worker killed", "scheduler killed") or self.rng.random() < 0.15)
        while client.is_alive and self.progress.stages().count(stage) < moment:
            time.sleep(0.005)
        time.sleep(self.rng.uniform(0, 0.005))
        in_time = client.is_alive
        with ExitStack() as until_it_ends:
            others = self.strike(fault, client, until_it_ends)
            found = [self.numbers(one) for one in (client, *others)]
        outcome = "right at once"
        if None in found:
            found, outcome = [*filter(None, found), self.numbers(self.run())], "right on the next try"
        if None in found or not np.allclose(found, self.expected, 1e-10, 0):
            outcome, in_time = f"STUCK in {stage}: {self.said}" if None in found else f"WRONG in {stage}", True
        if in_time:
            self.tally[fault, outcome] += 1
            self.stages[stage] += "killed" in fault
        return in_time

    def strike(self, fault: str, client: Command, until_it_ends: ExitStack) -> list[Command]:
        """Returns any other run that it has started."""
        rng, proxy = random.Random(self.rng.random()), self.proxy
        if fault == "worker killed":
            self.cluster.replace_worker()
        elif fault == "client killed":
            client.process.kill()
        elif fault == "scheduler killed":
            self.cluster.stop()
            self.cluster = Cluster(self.progress)
        elif fault == "two clients":
            return [self.run()]
        elif fault == "a prune beside it":
            if (pruned := Command(self.progress, "prune", "--keep", 0, "--store", self.store).finish())[0]:
                self.tally[fault, f"PRUNE FAILED: {pruned[2][-300:]}"] += 1
        elif fault == "disk full":
            until_it_ends.callback((ballast := self.folder / "disk" / "ballast").unlink)
            with suppress(OSError), ballast.open("wb", buffering=0) as file:
                while file.write(bytes(2**20)):
                    pass
        elif fault in HARMS:
            harm(Objects(self.store), fault, rng)
        else:
            end = time.monotonic() + (1000 if fault == "long outage" else rng.uniform(0.1, 1))
            until_it_ends.callback(setattr, proxy, "fault", proxy.fault)
            trouble = (
                (lambda: time.sleep(rng.uniform(0, 1))) if fault == "slow replies" else lambda: rng.choice(OUTAGES)
            )
            proxy.fault = lambda: trouble() if time.monotonic() < end else None
        return []


def harm(objects: Objects, fault: str, rng: random.Random) -> None:
    """Records and leases are spared: they belong to one try, and are not what a next one builds on."""
    names = [name for folder in ("data", "tasks") for name, size in objects.listing(folder) if size and "#" not in name]
    data = bytes(objects.get(victim := rng.choice(sorted(names))))
    if fault == "object deleted":
        objects.delete([victim])
    elif fault == "cut short":
        objects.put(victim, data[: rng.randrange(len(data))])
    else:
        objects.put(victim, (int.from_bytes(data) ^ 1 << rng.randrange(8 * len(data))).to_bytes(len(data)))


def main(folder: Path, count: int, seed: int, place: str | None) -> bool:
    shares, proxy = {place: count} if place else {"disk": count - count // 10, "s3": count // 10}, None
    with ExitStack() as exits:
        (folder / "disk").mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", folder / "disk"], check=True)
        exits.callback(subprocess.run, ["umount", "--lazy", folder / "disk"])
        if "s3" in shares:
            proxy = Proxy(exits.enter_context(seaweedfs(folder)))
            os.environ.update(S3_KEYS, AWS_ENDPOINT_URL=proxy.endpoint, VARCORE_S3_WAIT_SECONDS="1")
        soak, is_sound = Soak(folder, seed, proxy), True
        exits.callback(lambda: soak.cluster.stop())
        for where, share in shares.items():
            soak.calibrate(where)
            for number in range(share):
                fault = soak.rng.choice(FAULTS[where])
                for again in range(100):
                    soak.new_store(where, f"{number}-{again}")
                    if soak.trial(fault):
                        break
                print(f"\r{number + 1} of {share} on {where}", end="", file=sys.stderr)
            print(
                "",
                *(f"{where:<5}{name:<18} {what:<22} {n}" for (name, what), n in sorted(soak.tally.items())),
                sep="\n",
            )
            print("Kills by stage:", dict(sorted(soak.stages.items())))
            is_sound &= all(outcome.startswith("right") for _, outcome in soak.tally)
            soak.tally, soak.stages = Counter(), Counter()
    return is_sound


if __name__ == "__main__":
    if not os.environ.get("SOAK_HAS_OWN_MOUNTS"):
        unshared = ["unshare", "--user", "--map-root-user", "--mount", sys.executable, *sys.argv]
        os.execvpe("unshare", unshared, os.environ | {"SOAK_HAS_OWN_MOUNTS": "1"})
    os.environ.pop("VARCORE_TRACEBACK", None)  # a traceback counts as an unclear failure
    given = sys.argv[1:] + ["1000", "0", None][len(sys.argv) - 1 :]
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(not main(Path(scratch), int(given[0]), int(given[1]), given[2]))
