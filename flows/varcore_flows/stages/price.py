"""Stage `price`: each chunk's sensitivities, netted by node and factor."""

import numpy as np

from varcore.instruments.positions import sensitivities as position_sensitivities
from varcore.portfolio.sensitivities import Sensitivities, roll_up
from varcore_flows.engine import Engine
from varcore_flows.stages.state import Ingested
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.store import Store


def price(engine: Engine, settings: Settings, ingested: Ingested) -> dict[int, str]:
    """The dataset of sensitivities for each chunk that holds any."""
    tasks = [
        Task(
            price_chunk,
            f"chunk {held['chunk']}",
            {
                "positions": held.get("positions"),
                "sensitivities": held.get("sensitivities"),
                "history": ingested.history[held["chunk"]] if "positions" in held else None,
                "start": held["chunk"] * settings.chunk_size,
            },
        )
        for held in ingested.holdings
    ]
    return dict(zip([held["chunk"] for held in ingested.holdings], engine.run("price", tasks), strict=True))


def price_chunk(store: Store, positions: str | None, sensitivities: str | None, history: str | None, start: int) -> str:
    tables, books = [], list[str]()
    if positions and history:
        held, books = layouts.read_positions(store.read(positions))
        held, market = held.take(held.units != 0), store.read(history)
        rows = held.factor - start
        tables.append(
            position_sensitivities(held, market["spot"][rows], market["absolute"][rows]).reassigned(held.book)
        )
    if sensitivities:
        entries, owners = layouts.read_sensitivities(store.read(sensitivities))
        tables.append(entries.reassigned(len(books) + np.arange(len(owners))))
        books = books + owners
    return layouts.write_sensitivities(store, *roll_up(Sensitivities.joined(tables), books))
