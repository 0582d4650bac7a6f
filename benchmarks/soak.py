"""A seeded soak: random faults strike runs on a real Dask cluster, and no wrong number may come out.

python benchmarks/soak.py [FAULTS] [SEED]
"""

import json
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from harness import synthetic

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
FAULTS = {
    "worker killed": 3,
    "client killed": 3,
    "scheduler killed": 1,
    "object deleted": 3,
    "cut short": 3,
    "bit flipped": 4,
}


def start(*words: object, quiet: bool = True) -> subprocess.Popen:
    output = subprocess.DEVNULL if quiet else subprocess.PIPE
    return subprocess.Popen([sys.executable, "-m", *map(str, words)], stdout=output, stderr=output, text=True)


class Cluster:
    def __init__(self) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.address, self.scheduler = f"tcp://127.0.0.1:{port}", start("dask", "scheduler", "--port", port, *LOOPBACK)
        self.workers = [self.worker(), self.worker()]

    def worker(self) -> subprocess.Popen:
        return start("dask", "worker", self.address, "--no-nanny", "--nthreads", 1, *LOOPBACK)

    def stop(self) -> None:
        for process in (self.scheduler, *self.workers):
            process.kill()
            process.wait()


def harm(store: Path, fault: str, rng: random.Random) -> None:
    # Records and leases belong to one try, and are not what a next one builds on.
    names = sorted(
        path
        for path in store.rglob("*")
        if path.is_file() and "#" not in path.name and not {"runs", "leases"} & {*path.parts}
    )
    data = (victim := rng.choice(names)).read_bytes()
    if fault == "object deleted":
        victim.unlink()
    elif fault == "cut short":
        victim.write_bytes(data[: rng.randrange(len(data))])
    else:
        victim.write_bytes((int.from_bytes(data) ^ 1 << rng.randrange(8 * len(data))).to_bytes(len(data)))


def main(folder: Path, count: int, seed: int) -> None:
    run_file, store = synthetic(folder, 60, 600, 6, days=120), folder / ".varcore"
    methods = 'methods = ["normal", "student-t", "historical"]\n'
    run_file.write_text(f"{methods}{run_file.read_text()}drivers = 5\n[execution]\nchunk_size = 10\n")
    rng, tally, cluster = random.Random(seed), Counter(), Cluster()

    def run() -> subprocess.Popen:
        return start(
            "varcore_flows", "run", run_file, "--direct", "--json", "--scheduler", cluster.address, quiet=False
        )

    def numbers(client: subprocess.Popen) -> list[float] | None:
        out, err = client.communicate(timeout=300)
        if client.returncode and (out or "Traceback" in err):
            tally["any", "UNCLEAR FAILURE"] += 1
        return None if client.returncode else [row["var"] for row in json.loads(out)["results"]]

    try:
        expected, receipts = numbers(run()), len(list(store.glob("tasks/*/*")))
        for fault in rng.choices(list(FAULTS), list(FAULTS.values()), k=count):
            shutil.rmtree(store)
            client, moment = run(), rng.randrange(1, receipts)
            while client.poll() is None and len(list(store.glob("tasks/*/*.json"))) < moment:
                time.sleep(0.005)
            if fault == "worker killed":
                cluster.workers.pop(0).kill()
                cluster.workers.append(cluster.worker())
            elif fault == "client killed":
                client.kill()
            elif fault == "scheduler killed":
                cluster.stop()
                cluster = Cluster()
            else:
                harm(store, fault, rng)
            found, outcome = numbers(client), "right at once"
            if found is None:
                found, outcome = numbers(run()), "right on the next try"
            tally[
                fault, "STUCK" if found is None else outcome if np.allclose(found, expected, 1e-10, 0) else "WRONG"
            ] += 1
    finally:
        cluster.stop()
    print(*(f"{fault:<18} {outcome:<22} {number}" for (fault, outcome), number in sorted(tally.items())), sep="\n")
    raise SystemExit(any(outcome.isupper() for _, outcome in tally))


if __name__ == "__main__":
    os.environ.pop("VARCORE_TRACEBACK", None)  # a traceback counts as an unclear failure
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100, int(sys.argv[2]) if sys.argv[2:] else 0)
