"""Inputs that have been read, with an engine to go on from them."""

from functools import cached_property

from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.stages.fit import Fitted, fit
from varcore_flows.stages.price import Priced, price
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.inputs.universe import Universe
from varcore_storage.settings import Settings


class Book:
    """Its stages are asked for anew, and so come from the store or are made again."""

    def __init__(self, engine: StoreEngine, settings: Settings, ingested: Ingested) -> None:
        self.engine, self.store, self.settings, self.ingested = engine, engine.store, settings, ingested
        self.factors, self.tree = ingested.factors.load(), ingested.nodes.load()
        self.nodes = self.tree.nodes

    def universe(self, needs_history: bool = False) -> Universe:
        history = [chunk.load() for chunk in (self.ingested.recent or self.ingested).history]
        return Universe.of(self.factors, history, needs_history, self.ingested.curves)

    @cached_property
    def priced(self) -> dict[int, Priced]:
        return price(self.engine, self.ingested.holdings, self.ingested.curves)

    @cached_property
    def fitted(self) -> Fitted:
        return fit(self.engine, self.settings, self.ingested)
