"""A finished run, opened again."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from varcore.errors import InputError
from varcore.results import Figure, Key, Results
from varcore_flows.execution.options import Options
from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.run import open_engine
from varcore_flows.stages.book import Book
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.results import published, require_done
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store
from varcore_storage.store.stored import from_json


class StoredRun(Book):
    def __init__(self, engine: StoreEngine, record: RunRecord) -> None:
        super().__init__(engine, record.asked, from_json(record.ingested, Ingested, engine.store))
        self.record, self.results = record, published(self.store, record, "results", Results)

    @cached_property
    def figures(self) -> dict[Key, Figure]:
        return dict(self.results.items())


def require_run(record: RunRecord) -> None:
    if record.kind != "run":
        raise InputError(f"{record.run_id} is a {record.kind}. Name a run; `varcore runs` lists them.")
    require_done(record)


@contextmanager
def reopened(store: Store, record: RunRecord, options: Options) -> Iterator[StoredRun]:
    require_run(record)
    with open_engine(store, options) as engine:
        yield StoredRun(engine, record)
