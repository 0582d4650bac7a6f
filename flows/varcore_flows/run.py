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
from varcore.market.filling import FILLING_SEED
from varcore_flows.cluster import Cluster
from varcore_flows.engine import Engine, Watcher
from varcore_flows.options import Options
from varcore_flows.stages.state import Ingested, Outcome
from varcore_flows.tasks import code_version
from varcore_storage.runfile import Settings
from varcore_storage.store.leases import in_use
from varcore_storage.store.objects import StoreError
from varcore_storage.store.runs import RunRecord, now, save_run
from varcore_storage.store.store import FORMAT, Store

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


@contextmanager
def open_engine(store: Store, options: Options, large: bool = False, watch: Watcher | None = None) -> Iterator[Engine]:
    with in_use(store), Cluster(options, store.location, large) as cluster:
        yield Engine(store, cluster, options.forced, watch)


class Run:
    """A run gets its record once its inputs are in the store, so bad input leaves none and any record can resume."""

    kind = "run"

    def __init__(
        self,
        engine: Engine,
        settings: Settings,
        record: RunRecord | None = None,
        accept: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        """`accept` may refuse the checked inputs, by raising."""
        self.engine, self.settings, self.record, self._accept = engine, settings, record, accept
        self.store, self._started, self._ingested = engine.store, now(), False
        self.completed = False  # by this attempt

    def _ingest(self) -> dict[str, Any]:
        """The checked inputs as JSON, with at least `as_of` and `files`."""
        from varcore_flows.stages.ingest import ingest, ingest_again

        engine, settings = self.engine, self.settings
        return (ingest_again(engine, settings, self.record) if self.record else ingest(engine, settings)).as_json()

    def _compute(self, ingested: dict[str, Any], call: Caller) -> Outcome:
        from varcore_flows.stages.pipeline import compute

        return compute(self.engine, self.settings, Ingested.from_json(ingested), call)

    def ingest(self) -> RunRecord:
        if not self._ingested:
            ingested = self._ingest()
            self.settings = self.settings.without(ingested.get("left_out", []))
            if self._accept:
                self._accept(ingested)
            if not self.record:
                run_id = f"{ingested['as_of'] or date.today()}-{secrets.token_hex(3)}"
                self.record = RunRecord(
                    run_id, ingested["as_of"], self.settings.as_json(), {}, {}, {}, self._started, self.kind
                )
            self.record.ingested, self.record.inputs, self.record.versions = ingested, ingested["files"], _versions()
            self.store.upgrade()
            self.record.format = FORMAT
            self._save()
            self._ingested = True
        assert self.record
        return self.record

    def complete(self, call: Caller = directly) -> RunRecord:
        """Do every stage. Results are published only when all of them have succeeded."""

        def saving(stage: str, work: Callable[[], Any]) -> Any:
            output = call(stage, work)
            self._save()
            return output

        call("ingest", lambda: self.ingest().run_id)
        record = self.ingest()
        try:
            outcome = self._compute(record.ingested, saving)
        except BaseException as error:
            self.fail(error)
            raise
        record.parameters, record.fitted, record.warnings = outcome.parameters, outcome.fitted, outcome.notices
        record.doubts = [doubt.as_json() for doubt in outcome.doubts]
        seeds = {method: given["seed"] for method, given in outcome.parameters.items() if "seed" in given}
        record.seeds, record.intermediates = {"missing history": FILLING_SEED, **seeds}, outcome.intermediates
        record.published, record.finished, record.status, record.failure = outcome.published, now(), "done", None
        self._save()
        self.completed = True
        return record

    def fail(self, error: BaseException) -> None:
        """Note why, if the store still takes a note. A run that was done before keeps its results."""
        if self.record and self.record.status != "done":
            self.record.status, self.record.failure = "failed", str(error) or type(error).__name__
            with suppress(StoreError):
                self._save()

    def _save(self) -> None:
        assert self.record
        keys = (tally.finished for tally in self.engine.tallies.values())
        self.record.stages = self.engine.report()
        self.record.tasks = sorted(set(self.record.tasks).union(*keys))
        self.record.datasets = sorted(self.engine.datasets.union(self.record.datasets))
        save_run(self.store, self.record)


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pyarrow", "distributed", "prefect")}
    return {"varcore": __version__, "code": code_version(), "python": platform.python_version()} | libraries
