"""A benchmark is read as positions are. One of a single factor is a file with that one weight."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from varcore_storage.inputs.snapshot import Snapshot
from varcore_storage.inputs.source import Source
from varcore_storage.settings import BENCHMARK, Settings


@contextmanager
def benchmark_files(settings: Settings, snapshots: Mapping[str, Snapshot]) -> Iterator[Snapshot]:
    if not settings.benchmark_factor:
        yield Snapshot.of(replace(snapshots[BENCHMARK].source, role="positions", section=BENCHMARK))
        return
    with TemporaryDirectory(prefix="varcore-") as folder:
        name = settings.benchmark_factor.replace('"', '""')
        (path := Path(folder, "benchmark")).write_text(f'type,underlying,weight\nstock,"{name}",1\n', "utf-8")
        yield Snapshot.of(Source("positions", path, label="[benchmark] factor", section=BENCHMARK))
