"""A run's checked inputs, which every later release must read."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import get_type_hints

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.errors import InputError
from varcore.instruments.holdings import Inventory
from varcore.instruments.table import TYPES
from varcore.market.loadings import Loadings
from varcore.market.series import Factors, Moves, SeriesChunk, Spots, Witnessed
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.portfolio.tree import Tree, places
from varcore.projection.ties import Ties
from varcore_storage.ingest.ingested import Labels, Precedent, SeriesNotes, Year
from varcore_storage.layouts.fields import lay_out
from varcore_storage.store.datasets import Dataset
from varcore_storage.store.layout import register
from varcore_storage.store.store import Store
from varcore_storage.store.zarr_format import Variable

_SPOTS = dict.fromkeys(["spot", "volatility", "inverted"], "factor")

lay_out(Factors, names="factor: factor", absolute="factor", modelled="factor")
lay_out(Moves, moves="factor day")
lay_out(Spots, **_SPOTS)
lay_out(
    SeriesChunk,
    lambda chunk: {},
    lambda chunk: np.zeros(len(chunk.spot), bool),  # format 1 has neither `currency` nor `derived`
    names="factor: factor",
    moves="factor day",
    **_SPOTS,
    **dict.fromkeys(["absolute", "currency", "derived", "bridged"], "factor"),
)
lay_out(SeriesNotes)
lay_out(Witnessed, factor="series", moves="series day")
lay_out(Year, price="factor day")
lay_out(Loadings, common="factor driver", private="factor")
lay_out(Tree, nodes="node: node", held="factor")
lay_out(Ties, pairs="end pair", homes="pair")
lay_out(Precedent, ids="id: trade", codes="book: trade")
lay_out(
    Labels,
    positions_row="positions",
    positions_ids="positions_byte",
    sensitivities_row="sensitivities",
    sensitivities_ids="sensitivities_byte",
)

# Positions are one table with the columns of all instruments: each with its type, and its value where it is unused.
_KINDS: dict[object, type] = {FloatArray: np.float64, IntArray: np.int32, BoolArray: np.bool_}
_COLUMNS = {
    name: (_KINDS[hint], -1 if name in entry.instrument.roles else 0)
    for entry in TYPES.values()
    for name, hint in get_type_hints(entry.instrument).items()
    if hint in _KINDS and name not in ("row", *entry.fixed)
}


def _renumbered(owner: IntArray, names: Sequence[str]) -> tuple[IntArray, list[str]]:
    """Only the books in use are named, so that a new book leaves other chunks as they were."""
    used = sorted({names[index] for index in np.flatnonzero(np.bincount(owner)).tolist()})
    return places(names, used).astype(np.int32)[owner], used


def _write_inventory(store: Store, inventory: Inventory) -> str:
    """A column with one value throughout is an attribute."""

    def column(name: str, kind: type, unused: int) -> np.ndarray:
        return inventory.gathered(lambda table: getattr(table, name, unused), kind)

    columns = {name: column(name, *how) for name, how in _COLUMNS.items()}
    columns["kind"] = inventory.types().astype(np.int32)
    columns["book"], books = _renumbered(columns["book"], inventory.books)
    same = {name: [one.dtype.name, one[0].item()] for name, one in columns.items() if (one == one[0]).all()}
    varying = {name: (("position",), values) for name, values in columns.items() if name not in same}
    return store.write(varying, books=books, count=len(inventory), same=same)


def _read_inventory(store: Store, dataset: Dataset) -> Inventory:
    facts = dataset.attributes

    @cache
    def column(name: str) -> np.ndarray:
        if name in dataset:
            return dataset[name]
        kind, value = facts["same"][name]
        return np.full(facts["count"], value, kind)

    inventory = Inventory.of(facts["books"], column("kind"), lambda instrument, name: column(name))
    if len(inventory) < facts["count"]:
        raise InputError(f"The store {store.location} has a type of position that is unknown here. Upgrade varcore.")
    return inventory


def entry_variables(entries: Sensitivities) -> dict[str, Variable]:
    return {
        "indices": (("index", "entry"), np.array([entries.owner, entries.first, entries.second], np.int32)),
        "greeks": (("greek", "entry"), np.array([entries.delta, entries.gamma, entries.theta])),
    }


def read_ledger(store: Store, dataset: Dataset) -> Ledger:
    return Ledger(dataset.attributes["owners"], Sensitivities(*dataset["indices"], *dataset["greeks"]))


def _write_ledger(store: Store, ledger: Ledger) -> str:
    owner, owners = _renumbered(ledger.entries.owner, ledger.owners)
    return store.write(entry_variables(replace(ledger.entries, owner=owner)), owners=owners)


register(Inventory, _write_inventory, _read_inventory)
register(Ledger, _write_ledger, read_ledger)
