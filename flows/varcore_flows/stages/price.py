"""Stage `price`: each chunk's sensitivities, netted by node and factor."""

from dataclasses import dataclass

from varcore.instruments.holdings import Holdings
from varcore.portfolio.sensitivities import Ledger
from varcore_flows.execution.engine import Engine
from varcore_storage.ingest.ingested import Chunk
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class Priced:
    ledger: Stored[Ledger]
    positions: int
    has_options: bool  # that have not expired


def price(engine: Engine, chunks: list[Chunk]) -> dict[int, Priced]:
    return engine.map("price", price_chunk, {chunk.chunk: chunk.holdings for chunk in chunks})


def price_chunk(holdings: Holdings) -> Priced:
    has_options = any(table.time_to_expiry.any() for table in holdings.derivatives)
    return Priced(Stored.of(holdings.priced()), sum(map(len, holdings.tables)), has_options)
