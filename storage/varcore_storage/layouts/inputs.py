"""A run's checked inputs, which every later release must read."""

from dataclasses import replace
from functools import cache

import numpy as np

from varcore.arrays import is_constant
from varcore.errors import InputError
from varcore.instruments.holdings import Inventory
from varcore.market.curves import Curves
from varcore.market.loadings import Loadings
from varcore.market.series import Factors, Moves, SeriesChunk, Spots, Witnessed
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.portfolio.tree import Tree, in_use
from varcore.projection.ties import Ties
from varcore_storage.ingest.ingested import Labels, Precedent, SeriesNotes, Year
from varcore_storage.layouts.fields import lay_out
from varcore_storage.store.datasets import Dataset
from varcore_storage.store.layout import register
from varcore_storage.store.store import Store
from varcore_storage.store.stored import from_json, to_json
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
    codes="column positions",
    texts="text_byte",
)


def _write_inventory(store: Store, inventory: Inventory) -> str:
    """A column with one value throughout is an attribute."""
    columns = inventory.columns()
    columns["book"], books = in_use(columns["book"], inventory.books)
    same = {name: [one.dtype.name, one[0].item()] for name, one in columns.items() if is_constant(one)}
    varying = {name: (("position",), values) for name, values in columns.items() if name not in same}
    curves = {"curves": to_json(inventory.curves)} if inventory.curves else {}
    return store.write(varying, books=books, count=len(inventory), same=same, **curves)


def _read_inventory(store: Store, dataset: Dataset) -> Inventory:
    facts = dataset.attributes

    @cache
    def column(name: str) -> np.ndarray:
        if name in dataset:
            return dataset[name]
        kind, value = facts["same"][name]
        return np.full(facts["count"], value, kind)

    curves = from_json(facts.get("curves", {}), Curves, store)
    inventory = Inventory.of(facts["books"], column("kind"), lambda instrument, name: column(name), curves)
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
    owner, owners = in_use(ledger.entries.owner, ledger.owners)
    return store.write(entry_variables(replace(ledger.entries, owner=owner)), owners=owners)


register(Inventory, _write_inventory, _read_inventory)
register(Ledger, _write_ledger, read_ledger)
