"""A job, which is a run or a backtest: its stages in order, and its record."""

import platform
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from typing import Generic, TypeVar

from varcore.doubts import Doubt, ranked, with_doubts
from varcore.errors import InputError, Notice
from varcore.market.filling import FILLING_SEED
from varcore.parameters import Parameters
from varcore.version import __version__
from varcore_flows.execution.cluster import Cluster
from varcore_flows.execution.engine import Caller, directly
from varcore_flows.execution.options import Options
from varcore_flows.execution.resuming import StoreEngine, Watcher
from varcore_flows.execution.tasks import code_version
from varcore_flows.preparing import WARMING, declare_layouts
from varcore_flows.stages.ingest.inputs import ingest, ingest_again
from varcore_storage.ingest.ingested import Ingested, Inputs
from varcore_storage.inputs.fetching import size_of
from varcore_storage.settings import Settings
from varcore_storage.store.leases import in_use
from varcore_storage.store.objects import StoreError
from varcore_storage.store.runs import RunRecord, StageCount, forget_run, now, redated, save_run, series_of
from varcore_storage.store.store import FORMAT, Store
from varcore_storage.store.stored import Stored, stored_in, to_json

_LARGE_INPUT_BYTES = 100 * 2**20

T = TypeVar("T")
Checked = TypeVar("Checked", bound=Inputs, covariant=True)


def is_large(settings: Settings) -> bool:
    """Whether worker processes would repay their start."""
    return sum(size_of(settings.location(role)) for role in settings.inputs) > _LARGE_INPUT_BYTES


@contextmanager
def open_engine(
    store: Store, options: Options, large: bool = False, watch: Watcher | None = None
) -> Iterator[StoreEngine]:
    with in_use(store), Cluster(options, store.location, large, WARMING) as cluster:
        yield StoreEngine(store, cluster, declare_layouts, options.forced, watch)


@dataclass(frozen=True)
class Outcome:
    """What goes into a finished job's record."""

    published: dict[str, Stored[object]]
    notices: list[Notice]
    doubts: list[Doubt]
    parameters: dict[str, Parameters] = field(default_factory=dict)
    fitted: dict[str, Parameters] = field(default_factory=dict)
    intermediates: object = None


class Job(ABC, Generic[Checked]):
    """It has its record from the start, so that it can resume wherever it is killed. Bad input leaves none."""

    kind: str
    inputs: Checked

    def __init__(self, engine: StoreEngine, settings: Settings, record: RunRecord | None = None) -> None:
        self.engine, self.settings, self.store = engine, settings, engine.store
        self._is_new, self._ingested = record is None, False
        started = now()
        run_id = f"{settings.as_of or started[:10]}-{secrets.token_hex(3)}"
        self.record = record or RunRecord(run_id, settings.as_of, to_json(settings), {}, {}, {}, started, self.kind)
        if self._is_new:
            self.record.series = series_of(settings, self.store)
        self.is_recorded, self.completed = record is not None, False  # the second by this attempt

    @abstractmethod
    def _ingest(self) -> Checked: ...

    @abstractmethod
    def _compute(self, call: Caller) -> Outcome: ...

    def ingest(self) -> RunRecord:
        if self._ingested:
            return self.record
        record = self.record
        self.store.upgrade()
        record.versions, record.format = _versions(), FORMAT
        if self._is_new:
            self._save()
        try:
            inputs = self.inputs = self._ingest()
        except BaseException as error:
            if self._is_new and isinstance(error, InputError):
                forget_run(self.store, record.run_id)
                self.is_recorded = False
            self.fail(error)
            raise
        self.settings, provisional = self.settings.without(inputs.left_out), record.run_id
        if not record.ingested:
            record.as_of, record.settings = inputs.as_of, to_json(self.settings)
        if self._is_new and inputs.as_of:
            record.run_id = redated(provisional, inputs.as_of)
        record.ingested, record.inputs = to_json(inputs), inputs.files
        self._save()
        if record.run_id != provisional:
            forget_run(self.store, provisional)
        self._ingested = True
        return record

    def complete(self, call: Caller = directly) -> RunRecord:
        """Do every stage. Results are published only when all of them have succeeded."""

        def saving(stage: str, work: Callable[[], T]) -> T:
            output = call(stage, work)
            self._save()
            return output

        call("ingest", lambda: self.ingest().run_id)
        record = self.ingest()
        try:
            outcome = self._compute(saving)
            self._secure([*stored_in(self.inputs), *outcome.published.values()])
        except BaseException as error:
            self.fail(error)
            raise
        record.parameters, record.fitted = outcome.parameters, outcome.fitted
        record.warnings, record.doubts = outcome.notices, outcome.doubts
        seeds = {method: given["seed"] for method, given in outcome.parameters.items() if "seed" in given}
        record.seeds = {"missing history": FILLING_SEED, **seeds}
        record.published, record.intermediates = to_json(outcome.published), to_json(outcome.intermediates or {})
        record.warnings = [*record.warnings, *(Notice("workers", text) for text in self.engine.cluster.remarks)]
        record.versions |= self.engine.cluster.versions
        was, record.finished, record.status, record.failure = record.status, now(), "done", None
        try:
            self._save()
        except StoreError:
            record.status = was
            raise
        self.completed = True
        return record

    def _secure(self, needed: list[Stored[object]]) -> None:
        """A record says done only when what it needs is on the disk. All else can be made again."""
        self.store.sync(one.digest for one in needed)

    def fail(self, error: BaseException) -> None:
        """Note why, if the store still takes a note. A run that was done before keeps its results."""
        if self.is_recorded and self.record.status != "done":
            self.record.status, self.record.failure = "failed", str(error) or type(error).__name__
            with suppress(StoreError):
                self._save()

    def _save(self) -> None:
        tallies = self.engine.tallies
        self.record.stages = [
            StageCount(stage, len(tally.computed), len(tally.finished - tally.computed), round(tally.seconds, 3))
            for stage, tally in tallies.items()
        ]
        self.record.tasks = sorted(set(self.record.tasks).union(*(tally.finished for tally in tallies.values())))
        self.record.datasets = sorted(self.engine.datasets.union(self.record.datasets))
        save_run(self.store, self.record)
        self.is_recorded = True


class Run(Job[Ingested]):
    kind = "run"

    def _ingest(self) -> Ingested:
        return ingest_again(self.engine, self.record, self._read) if self.record.ingested else self._read()

    def _read(self) -> Ingested:
        engine, settings = self.engine, self.settings
        ingested = ingest(engine, settings)
        if settings.scenarios:
            from varcore_flows.stages.book import Book
            from varcore_flows.stages.stress import stress

            # Here, since episodes read the input files, which a run that resumes must not need.
            found = stress(Book(engine, settings.without(ingested.left_out), ingested), settings.scenarios)
            table = engine.keep(found.table) if found.table.scenarios else None
            ingested = replace(
                ingested, notices=ingested.notices + found.notices, stress=table, stress_doubts=found.doubts
            )
        return ingested

    def _compute(self, call: Caller) -> Outcome:
        from varcore_flows.stages.pipeline import compute  # slow to import, and bad input need not wait for it

        inputs, found = self.inputs, compute(self.engine, self.settings, self.inputs, call)
        fitted, doubts = found.intermediates.fitted, ranked(found.doubts + inputs.stress_doubts)
        published = found.published.datasets | ({"stress": inputs.stress} if inputs.stress else {})
        notices = with_doubts(found.notices, doubts) if inputs.stress_doubts else found.notices
        return Outcome(published, notices, doubts, fitted.parameters, fitted.findings, found.intermediates)


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pyarrow", "distributed", "prefect")}
    return {"varcore": __version__, "code": code_version(), "python": platform.python_version()} | libraries
