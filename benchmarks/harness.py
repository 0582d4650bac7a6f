"""Timing, memory and printing for the benchmarks."""

import json
import os
import platform
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil


@dataclass(frozen=True)
class Measured:
    """One command. Memory is the peak of resident bytes, in MiB."""

    seconds: float
    all_memory: float
    worker_memory: float
    client_memory: float
    document: dict[str, Any]

    @property
    def stages(self) -> dict[str, float]:
        return {stage["name"]: stage["seconds"] for stage in self.document["stages"] if stage["seconds"]}

    def row(self, method: str = "normal", node: str = "total") -> dict[str, Any]:
        return next(
            row
            for row in self.document["results"]
            if (row["node"], row["method"], row["level"]) == (node, method, 0.99)
        )

    def __str__(self) -> str:
        stages = ", ".join(f"{name} {seconds:.2f}" for name, seconds in self.stages.items())
        return f"{self.seconds:.1f} s ({stages}); {self.all_memory:,.0f} MiB in all, {self.worker_memory:,.0f} a worker"


def varcore(*words: object) -> Measured:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started, peaks, children = time.perf_counter(), [0, 0, 0], []
        process = psutil.Popen(
            [sys.executable, "-m", "varcore_flows", *map(str, words), "--json"], stdout=out, stderr=err
        )
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                children = process.children(recursive=True)
                total = sum(one.memory_info().rss for one in [process, *children])
                peaks = [
                    max(peaks[0], total),
                    max([peaks[1], *map(_high_water, children)]),
                    max(peaks[2], _high_water(process)),
                ]
                process.wait(0.1)
        seconds = time.perf_counter() - started
        out.seek(0), err.seek(0)
        if process.returncode:
            raise SystemExit(err.read())
        return Measured(seconds, *(peak / 2**20 for peak in peaks), json.load(out))


def fresh_run(run_file: Path, *options: object) -> Measured:
    shutil.rmtree(run_file.parent / ".varcore", ignore_errors=True)
    os.sync()
    return varcore("run", run_file, "--direct", *options)


def best_run(tries: int, run_file: Path, *options: object) -> Measured:
    return min((fresh_run(run_file, *options) for _ in range(tries)), key=lambda run: run.seconds)


@contextmanager
def one_core() -> Iterator[None]:
    """Commands started in the block share one core."""
    cores = (process := psutil.Process()).cpu_affinity()
    process.cpu_affinity(cores[:1])
    try:
        yield
    finally:
        process.cpu_affinity(cores)


def synthetic(folder: Path, factors: int, positions: int, books: int, days: int = 500) -> Path:
    varcore(
        "example", "synthetic", folder, "--factors", factors, "--positions", positions, "--books", books, "--days", days
    )
    return folder / "run.toml"


ANALYTIC = 'methods = ["normal", "student-t"]\n'


def analytic(folder: Path, factors: int, positions: int, books: int, days: int = 500) -> Path:
    run_file = synthetic(folder, factors, positions, books, days)
    run_file.write_text(ANALYTIC + run_file.read_text())
    return run_file


def peak_memory(until: psutil.Popen, roles: dict[str, list[psutil.Process]]) -> dict[str, float]:
    """The most GiB that any process of each role has had, once a process has ended."""
    peaks = dict.fromkeys(roles, 0.0)
    while until.poll() is None:
        with suppress(psutil.Error, OSError):
            for role, processes in roles.items():
                peaks[role] = max(peaks[role], *(_high_water(one) / 2**30 for one in processes))
            until.wait(0.1)
    return peaks


def _high_water(process: psutil.Process) -> int:
    """Linux remembers it. Elsewhere it is the present size."""
    if sys.platform != "linux":
        return process.memory_info().rss
    return 1024 * int((Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2] or "0").split()[0])


def best_of(count: int, work: Callable[[], Any]) -> tuple[float, Any]:
    """The shortest time, and the result."""
    times = []
    for _ in range(count):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def report(what: str, value: float, target: str, note: str = "") -> None:
    print(f"{what:<66} {value:>9.3g}   target {target:<7} {note}", flush=True)


def machine() -> str:
    cores, memory = len(psutil.Process().cpu_affinity()), psutil.virtual_memory().total / 2**30
    return f"{cores} cores ({platform.machine()}), {memory:.0f} GiB, Python {platform.python_version()}"
