"""Holdings that are already in a store, put together or renumbered."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from varcore.arrays import IntArray
from varcore.instruments.positions import Positions
from varcore.portfolio.books import nodes_of
from varcore.portfolio.sensitivities import Sensitivities
from varcore_storage.ingest.holdings import write_ties
from varcore_storage.store import layouts
from varcore_storage.store.store import Store


def combined(
    source: Store, target: Store, sets: list[Any], factors: int, number: IntArray | None = None
) -> dict[str, Any]:
    """Several sets of `chunks`, `nodes` and `ties` as one, without labels.

    With each factor's new `number`, all go into one chunk. Otherwise the first set must be in `target` already,
    and its chunks that nothing joins stay as they are.
    """

    def renumbered(factor: IntArray) -> IntArray:
        return factor if number is None else np.where(factor < 0, -1, np.maximum(number[factor], 0))

    members: dict[int, list[Any]] = defaultdict(list)
    for held in (held for one in sets for held in one["chunks"]):
        members[held["chunk"] if number is None else 0].append(held)
    chunks = [
        group[0]
        if number is None and len(group) == 1 and group[0] in sets[0]["chunks"]
        else {"chunk": chunk} | _joined(source, target, group, renumbered)
        for chunk, group in sorted(members.items())
    ]
    trees, ties = [source.read(one["nodes"]) for one in sets], [source.read(one["ties"]) for one in sets if one["ties"]]
    held = np.unique(renumbered(np.concatenate([tree["held"] for tree in trees])))
    nodes = nodes_of(node for tree in trees for node in tree.text("node"))
    pairs = [np.vstack([renumbered(tie["pairs"]), tie["homes"] * (number is None)]) for tie in ties]
    return {
        "chunks": chunks,
        "nodes": target.write({"node": (("node",), nodes), "held": (("factor",), held)}),
        "held": len(held),
        "ties": write_ties(target, pairs, factors),
    }


def _joined(
    source: Store, target: Store, group: list[Any], renumbered: Callable[[IntArray], IntArray]
) -> dict[str, str]:
    positions, entries, books, written = [], [], list[str](), {}
    for held in group:
        if "positions" in held:
            table, names = layouts.read_positions(source.read(held["positions"]))
            factors: Any = {
                name: renumbered(getattr(table, name)) for name in ("factor", "volatility_factor", "currency_factor")
            }
            positions.append(replace(table, book=table.book + len(books), **factors))
            books = books + names
        if "sensitivities" in held:
            rows, names = layouts.read_sensitivities(source.read(held["sensitivities"]))
            entries.append(
                replace(
                    rows, owner=rows.owner + len(books), first=renumbered(rows.first), second=renumbered(rows.second)
                )
            )
            books = books + names
    if positions:
        written["positions"] = layouts.write_positions(target, Positions.joined(positions), books)
    if entries:
        written["sensitivities"] = layouts.write_sensitivities(target, Sensitivities.joined(entries), books)
    return written
