"""A finished run, opened again. Its stages are asked for anew, and so come from the store or are made again."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from varcore.catalog import Choice
from varcore.errors import InputError
from varcore_flows.engine import Engine
from varcore_flows.options import Options
from varcore_flows.run import open_engine
from varcore_flows.stages.fit import fit
from varcore_flows.stages.price import price
from varcore_flows.stages.state import Fitted, Ingested
from varcore_storage.results import require_done, result_rows
from varcore_storage.runfile import Settings
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store


class StoredRun:
    def __init__(self, engine: Engine, record: RunRecord) -> None:
        self.engine, self.store, self.record = engine, engine.store, record
        self.settings, self.ingested = Settings.from_json(record.settings), Ingested.from_json(record.ingested)

    @cached_property
    def nodes(self) -> list[str]:
        return self.store.read(self.ingested.nodes).text("node")

    @cached_property
    def factors(self) -> list[str]:
        return self.store.read(self.ingested.factors).text("factor")

    @cached_property
    def results(self) -> dict[tuple[str, str, float], dict[str, Any]]:
        rows = result_rows(self.store, self.record.published["results"])
        return {(row["node"], row["method"], row["level"]): row for row in rows}

    @cached_property
    def priced(self) -> dict[int, str]:
        return price(self.engine, self.ingested)

    @cached_property
    def fitted(self) -> Fitted:
        return fit(self.engine, self.settings, self.ingested)

    def check_node(self, node: str) -> None:
        if node not in self.nodes:
            remedy = Choice(tuple(self.nodes[:5000])).fault(node) or ""
            raise InputError(f'--node: the run has no node "{node}". {remedy[:300]}')


@contextmanager
def reopened(store: Store, record: RunRecord) -> Iterator[StoredRun]:
    """With this process's threads for an engine: no Prefect, and no cluster."""
    if record.kind != "run":
        raise InputError(f"{record.run_id} is a {record.kind}. Name a run; `varcore runs` lists them.")
    require_done(record)
    with open_engine(store, Options(direct=True)) as engine:
        yield StoredRun(engine, record)
