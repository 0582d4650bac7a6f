"""One run: its stages in order, and its record."""

import platform
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

from varcore import __version__
from varcore_flows.cluster import Cluster
from varcore_flows.engine import Engine, Watcher
from varcore_flows.options import Options
from varcore_flows.stages.state import Ingested
from varcore_flows.tasks import code_version
from varcore_storage.runfile import Settings
from varcore_storage.store.objects import StoreError
from varcore_storage.store.runs import RunRecord, now, save_run
from varcore_storage.store.store import Store

_LARGE_INPUT_BYTES = 100 * 2**20

# Does one stage, named by its first argument: at once, or as a Prefect task.
Caller = Callable[[str, Callable[[], Any]], Any]


def directly(stage: str, work: Callable[[], Any]) -> Any:
    return work()


def is_large(settings: Settings) -> bool:
    """Whether worker processes would repay their start."""
    paths = [Path(settings.location(role)) for role in settings.inputs]
    files = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    return sum(file.stat().st_size for file in files if file.is_file()) > _LARGE_INPUT_BYTES


class Run:
    """A run gets its record once its inputs are in the store, so bad input leaves none and any record can resume."""

    def __init__(self, engine: Engine, settings: Settings, record: RunRecord | None = None) -> None:
        self.engine, self.settings, self.record = engine, settings, record
        self.store, self._started = engine.store, now()
        self._ingested: Ingested | None = None
        self.completed = False  # by this attempt

    def ingest(self) -> Ingested:
        from varcore_flows.stages.ingest import ingest, ingest_again

        if self._ingested is None:
            if self.record:
                self._ingested = ingest_again(self.engine, self.settings, self.record)
            else:
                self._ingested = ingested = ingest(self.engine, self.settings)
                run_id = f"{ingested.as_of or date.today()}-{secrets.token_hex(3)}"
                self.record = RunRecord(run_id, ingested.as_of, self.settings.as_json(), {}, {}, {}, self._started)
            self.record.ingested, self.record.inputs = self._ingested.as_json(), self._ingested.files
            self.record.versions = _versions()
            self._save()
        return self._ingested

    def complete(self, call: Caller = directly) -> RunRecord:
        """Do every stage. Results are published only when all of them have succeeded."""
        from varcore_flows.stages.pipeline import compute

        def saving(stage: str, work: Callable[[], Any]) -> Any:
            output = call(stage, work)
            self._save()
            return output

        try:
            outcome = compute(self.engine, self.settings, call("ingest", self.ingest), saving)
        except BaseException as error:
            if self.record and self.record.status != "done":
                self.record.status, self.record.failure = "failed", str(error) or type(error).__name__
                with suppress(StoreError):
                    self._save()
            raise
        assert self.record
        self.record.parameters, self.record.fitted = outcome.fitted.parameters, outcome.fitted.findings
        self.record.warnings = outcome.notices
        self.record.published, self.record.finished = outcome.published, now()
        self.record.status, self.record.failure = "done", None
        self._save()
        self.completed = True
        return self.record

    def _save(self) -> None:
        assert self.record
        keys = (tally.finished for tally in self.engine.tallies.values())
        self.record.stages = self.engine.report()
        self.record.tasks = sorted(set(self.record.tasks).union(*keys))
        self.record.datasets = sorted(self.engine.datasets.union(self.record.datasets))
        save_run(self.store, self.record)


@contextmanager
def open_run(
    store: Store, settings: Settings, options: Options, record: RunRecord | None = None, watch: Watcher | None = None
) -> Iterator[Run]:
    """A new run, or the one in `record`, with a cluster to do it on."""
    with Cluster(options, store.location, is_large(settings)) as cluster:
        yield Run(Engine(store, cluster, options.forced, watch), settings, record)


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pyarrow", "distributed", "prefect")}
    return {"varcore": __version__, "code": code_version(), "python": platform.python_version()} | libraries
