"""A finished run, opened again. Its stages are asked for anew, and so come from the store or are made again."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from varcore.errors import InputError
from varcore.results import Figure, Key, Results
from varcore_flows.execution.options import Options
from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.run import open_engine
from varcore_flows.stages.fit import Fitted, fit
from varcore_flows.stages.price import Priced, price
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.inputs.universe import Universe
from varcore_storage.results import published, require_done
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store
from varcore_storage.store.stored import from_json


class StoredRun:
    def __init__(self, engine: StoreEngine, record: RunRecord) -> None:
        self.engine, self.store, self.record, self.settings = engine, engine.store, record, record.asked
        self.ingested = from_json(record.ingested, Ingested, self.store)
        self.factors, self.tree = self.ingested.factors.load(), self.ingested.nodes.load()
        self.nodes, self.results = self.tree.nodes, published(self.store, record, "results", Results)

    @cached_property
    def figures(self) -> dict[Key, Figure]:
        return dict(self.results.items())

    def universe(self, needs_history: bool = False) -> Universe:
        history = [chunk.load() for chunk in self.ingested.history]
        return Universe.of(self.factors, history, needs_history, self.ingested.curves)

    @cached_property
    def priced(self) -> dict[int, Priced]:
        return price(self.engine, self.ingested.holdings, self.ingested.curves)

    @cached_property
    def fitted(self) -> Fitted:
        return fit(self.engine, self.settings, self.ingested)


@contextmanager
def reopened(store: Store, record: RunRecord, options: Options) -> Iterator[StoredRun]:
    if record.kind != "run":
        raise InputError(f"{record.run_id} is a {record.kind}. Name a run; `varcore runs` lists them.")
    require_done(record)
    with open_engine(store, options) as engine:
        yield StoredRun(engine, record)
