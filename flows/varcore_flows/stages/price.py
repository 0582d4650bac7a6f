"""Stage `price`: each chunk's sensitivities, netted by node and factor."""

from typing import Any

import numpy as np

from varcore.instruments.positions import sensitivities as position_sensitivities
from varcore.portfolio.sensitivities import Sensitivities, roll_up
from varcore_flows.engine import Engine
from varcore_flows.stages.state import Ingested
from varcore_flows.tasks import Task
from varcore_storage.store import layouts
from varcore_storage.store.store import Store


def price(engine: Engine, ingested: Ingested) -> dict[int, str]:
    """The dataset of sensitivities for each chunk that holds any."""
    tasks = [Task(price_chunk, f"chunk {held['chunk']}", terms_of(held)) for held in ingested.holdings]
    return dict(zip([held["chunk"] for held in ingested.holdings], engine.run("price", tasks), strict=True))


def terms_of(held: dict[str, Any]) -> dict[str, str | None]:
    """A chunk's datasets, without the labels that no number depends on."""
    return {"positions": held.get("positions"), "sensitivities": held.get("sensitivities")}


def book_entries(store: Store, positions: str | None, sensitivities: str | None) -> tuple[Sensitivities, list[str]]:
    """A chunk's sensitivities, owned by the books in the list."""
    tables, books = [], list[str]()
    if positions:
        held, books = layouts.read_positions(store.read(positions))
        held = held if held.units.all() else held.take(held.units != 0)
        tables.append(position_sensitivities(held).reassigned(held.book))
    if sensitivities:
        entries, owners = layouts.read_sensitivities(store.read(sensitivities))
        tables.append(entries.reassigned(len(books) + np.arange(len(owners))))
        books = books + owners
    return Sensitivities.joined(tables), books


def price_chunk(store: Store, positions: str | None, sensitivities: str | None) -> str:
    return layouts.write_sensitivities(store, *roll_up(*book_entries(store, positions, sensitivities)))
