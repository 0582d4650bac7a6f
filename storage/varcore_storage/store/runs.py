"""The record of each run: what was asked, what was read, what was used and how it ended."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from msgspec import convert

from varcore.doubts import Doubt
from varcore.errors import InputError, Notice
from varcore.parameters import Parameters
from varcore.words import did_you_mean
from varcore_storage import Json
from varcore_storage.settings import Settings
from varcore_storage.store.names import RECORD
from varcore_storage.store.objects import Damaged
from varcore_storage.store.store import FORMAT, Store
from varcore_storage.store.stored import to_json
from varcore_storage.urls import is_url


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


@dataclass(frozen=True)
class InputFile:
    location: str
    sha256: str
    understood: str  # how it was read


@dataclass(frozen=True)
class StageCount:
    name: str
    computed: int
    reused: int
    seconds: float


@dataclass
class RunRecord:
    """One run. A run that was killed stays `unfinished`."""

    run_id: str
    as_of: str | None
    settings: Json  # as the release that made the run had them
    ingested: Json  # the checked inputs, from which the run can be done again without its files; empty until then
    inputs: dict[str, InputFile]  # by role
    versions: dict[str, str]
    started: str
    kind: str = "run"  # or backtest
    status: str = "unfinished"  # or done, or failed
    finished: str | None = None
    failure: str | None = None
    stages: list[StageCount] = field(default_factory=list)
    parameters: dict[str, Parameters] = field(default_factory=dict)  # by method, given or fitted
    fitted: dict[str, Parameters] = field(default_factory=dict)  # what each fit found, with its likelihood
    warnings: list[Notice] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)  # the largest first; each is among the warnings too
    published: dict[str, str] = field(default_factory=dict)  # name → dataset; empty until the run is done
    seeds: dict[str, int] = field(default_factory=dict)
    intermediates: Json = field(default_factory=dict)  # of use only to the code that made them
    tasks: list[str] = field(default_factory=list)
    datasets: list[str] = field(default_factory=list)
    period: tuple[str, str] | None = None  # that a backtest was asked for
    format: int = FORMAT
    series: str = ""  # its name, else its run file. Empty for all runs from before there were series

    @property
    def asked(self) -> Settings:
        return convert(self.settings, Settings)

    @property
    def order(self) -> tuple[str, str]:
        """Its place in its series: by date, and then by start."""
        return self.as_of or "", self.started

    @property
    def currency(self) -> str | None:
        return self.settings["currency"] or self.ingested.get("currency")


def series_of(settings: Settings, store: Store) -> str:
    """A run file beside the store goes by its path from there, so that the two can be moved together."""
    origin, beside = Path(settings.origin), Path(store.location).parent
    is_beside = not is_url(store.location) and origin.is_relative_to(beside)
    return settings.name or (origin.relative_to(beside).as_posix() if is_beside else settings.origin)


def save_run(store: Store, record: RunRecord) -> None:
    store.objects.put_document(f"runs/{record.run_id}.json", to_json(record), durable=True)


def forget_run(store: Store, run_id: str) -> None:
    store.objects.delete([f"runs/{run_id}.json"])


def redated(run_id: str, day: str) -> str:
    """An id begins with the run's date. One that only its prices tell stands in for that until they are read."""
    return day + run_id[len(day) :]


def list_runs(store: Store) -> tuple[list[RunRecord], dict[str, str]]:
    """All runs, oldest first, and a message for each record that is damaged, by its name."""
    records, faults = [], {}
    for name in store.objects.names("runs", RECORD):
        try:
            if document := store.objects.get_document(name):
                records.append(_record(document))
        except Damaged as damage:
            faults[name] = str(damage)
    return sorted(records, key=lambda record: record.started), faults


def load_run(store: Store, run_id: str, kind: str | None = None, name: str | None = None) -> RunRecord:
    """The run with this id, or the one started last for `latest`, of this `kind` and series if they are given."""
    found = _found(store, run_id, kind, name)
    if name is not None and found.series != name:
        raise InputError(f'Run {found.run_id} is not of the series "{name}". `varcore runs` lists them.')
    return found


def of_series(records: list[RunRecord], name: str | None) -> list[RunRecord]:
    """All, without a name."""
    if (own := [record for record in records if name in (None, record.series)]) or name is None:
        return own
    names = [record.series for record in records if record.series]
    raise InputError(
        f'--name: there is no series "{name}". {did_you_mean(name, names) if names else "No run has one."}'
    )


def earlier_runs(store: Store, record: RunRecord) -> list[RunRecord]:
    """The finished ones of its series whose numbers mean the same, the last first."""
    alike = [
        run
        for run in list_runs(store)[0]
        if (run.kind, run.status, run.series) == ("run", "done", record.series) and run.order < record.order
        if (run.settings["horizon_days"], run.currency) == (record.settings["horizon_days"], record.currency)
    ]
    return sorted(alike, key=lambda run: run.order, reverse=True)


def _found(store: Store, run_id: str, kind: str | None, name: str | None) -> RunRecord:
    if run_id == "latest":
        records, faults = list_runs(store)
        if faults:
            raise Damaged(f"{next(iter(faults.values()))} It may be the latest run: name the run by its id.")
        if records := [record for record in of_series(records, name) if kind in (None, record.kind)]:
            return records[-1]
    elif run_id.replace("-", "").isalnum() and (document := store.objects.get_document(f"runs/{run_id}.json")):
        return _record(document)
    else:  # it may have been listed before it had its date
        for record in list_runs(store)[0]:
            if run_id == redated(record.run_id, record.started[:10]):
                return record
    raise InputError(f'There is no run "{run_id}" in {store.location}. `varcore runs` lists them.')


def _record(document: Json) -> RunRecord:
    if document["format"] > FORMAT:
        raise InputError(f"Run {document['run_id']} has the newer format {document['format']}. Upgrade varcore.")
    return convert(document, RunRecord)
