"""Up to a hundred million positions on a real scheduler and two workers, and what would stop a thousand workers.

The largest run needs 60 GB of disk. `python cluster.py 10` stops at ten million positions.
"""

import heapq
import json
import os
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL

import psutil
from harness import analytic, fresh_run, machine, peak_memory, report
from services import LOOPBACK

from varcore_flows.execution.forking import ENVIRONMENT

LOGGED = Path(__file__).with_name("logged.py")
# Assumed of a bucket: seconds a request, of which eight overlap, and bytes a second for a worker and for the client.
LATENCY, WORKER_RATE, CLIENT_RATE = 0.025 / 8, 100e6, 1e9


@dataclass(frozen=True)
class Traced:
    seconds: float
    cpu: dict[str, float]  # seconds, by role
    memory: dict[str, float]  # GiB, the most of any process of a role
    rounds: list[tuple[str, float, list[dict]]]  # each one's first label, its seconds, and its tasks
    client_bytes: int

    @property
    def tasks(self) -> list[dict]:
        return [task for *_, tasks in self.rounds for task in tasks]

    @property
    def alone(self) -> float:
        """The seconds for which the client gave the workers nothing to do."""
        return self.seconds - sum(seconds for _, seconds, _ in self.rounds)

    def on(self, workers: int, bucket: bool) -> float:
        """Each round's tasks are dealt out, longest first. None ends before it has been scheduled."""
        a_task = (self.cpu["scheduler"] + max(self.cpu["client"] - self.alone, 0)) / len(self.tasks)
        total = self.alone + bucket * self.client_bytes / CLIENT_RATE
        for *_, tasks in self.rounds:
            costs = [
                one["seconds"] + bucket * (one["requests"] * LATENCY + one["bytes"] / WORKER_RATE) for one in tasks
            ]
            busy = [0.0] * workers
            for cost in sorted(costs, reverse=True):
                heapq.heapreplace(busy, busy[0] + cost)
            total += max(*busy, len(tasks) * a_task + min(costs, default=0))
        return total

    def __str__(self) -> str:
        roles = (f"{role} {self.cpu[role]:.1f} CPU s and {self.memory[role]:.2f} GiB" for role in self.cpu)
        return f"{self.seconds:.1f} s; {'; '.join(roles)}"


@contextmanager
def cluster(log: Path) -> Iterator[tuple[str, dict[str, list[psutil.Process]]]]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, environment = (
        f"tcp://127.0.0.1:{port}",
        os.environ | {key: str(value) for key, value in ENVIRONMENT.items()},
    )

    def start(*words: object) -> psutil.Popen:
        return psutil.Popen([sys.executable, *map(str, words), *LOOPBACK], stderr=DEVNULL, env=environment)

    worker = LOGGED, log, "worker", address, "--no-nanny", "--nthreads", 1, "--memory-limit", 0
    processes = {
        "scheduler": [start("-m", "dask", "scheduler", "--port", port)],
        "workers": [start(*worker), start(*worker)],
    }
    try:
        yield address, processes
    finally:
        for process in (process for own in processes.values() for process in own):
            process.kill()


def traced(run_file: Path, warm_up: Path) -> Traced:
    """On a new cluster that has done one small run."""
    log = run_file.with_name("tasks.log")
    with cluster(log) as (address, processes):

        def used() -> dict[str, float]:
            return {role: sum(sum(one.cpu_times()[:2]) for one in own) for role, own in processes.items()}

        fresh_run(warm_up, "--scheduler", address)
        log.unlink(), shutil.rmtree(run_file.with_name(".varcore"), ignore_errors=True), os.sync()
        command, before = [LOGGED, log, "client", "run", run_file, "--direct", "--scheduler", address], used()
        started, client = (
            time.perf_counter(),
            psutil.Popen([sys.executable, *map(str, command)], stdout=DEVNULL, stderr=DEVNULL),
        )
        memory = peak_memory(client, {**processes, "client": [client]})
        seconds, cpu = time.perf_counter() - started, {role: after - before[role] for role, after in used().items()}
    assert client.returncode == 0, run_file
    shutil.rmtree(run_file.with_name(".varcore"))
    *entries, last = map(json.loads, log.read_text().splitlines())
    tasks = {entry["task"]: entry for entry in entries if "task" in entry}
    rounds = [(one["label"], one["seconds"], [tasks[key] for key in one["round"]]) for one in entries if "round" in one]
    return Traced(seconds, {"client": last["cpu"], **cpu}, memory, rounds, last["client"]["bytes"])


def project(run: Traced) -> None:
    requests, size = (sum(task[name] for task in run.tasks) for name in ("requests", "bytes"))
    longest = [(max(task["seconds"] for task in tasks), label) for label, _, tasks in run.rounds]
    print(
        f"  {len(run.tasks):,} tasks in {len(run.rounds)} rounds; the longest chain takes",
        f"{sum(seconds for seconds, _ in longest):.1f} s, and the client alone {run.alone:.1f} s\n"
        f"  {requests:,} requests for {size / 1e9:.1f} GB, and {run.client_bytes / 1e9:.1f} GB by the client\n"
        "  the longest:",
        *(f"{label} {seconds:.1f} s;" for seconds, label in sorted(longest, reverse=True)[:6]),
    )
    for bucket, store in enumerate(["this disk", "a bucket"]):
        print(
            f"  with {store}:", *(f"{count:,} workers {run.on(count, bucket):.0f} s;" for count in (2, 10, 100, 1000))
        )


def main(folder: Path, millions: int) -> None:
    print(machine())
    warm = analytic(folder / "warm", 50, 500, 3)
    one = traced(analytic(folder / "one", 100_000, 1_000_000, 200), warm)
    ten = traced(analytic(folder / "ten", 100_000, 10_000_000, 200), warm)
    print(f"1,000,000 positions: {one}\n10,000,000: {ten}")
    added = {role: ten.cpu[role] - one.cpu[role] for role in ten.cpu}
    report("the client's share of the CPU time that those add", added["client"] / sum(added.values()), "≤ 0.06")
    report("GiB of their largest process", max(ten.memory.values()), "≤ 1.5")
    project(ten)
    if millions > 10:
        hundred = traced(analytic(folder / "hundred", 1_000_000, 100_000_000, 200), warm)
        report(
            "100,000,000 on a million factors / a tenth of both", hundred.seconds / ten.seconds, "≤ 12", str(hundred)
        )
        report("GiB of their largest process", max(hundred.memory.values()), "≤ 2")
        project(hundred)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100)
