"""What reading a run's positions found out, kept so that trades are read as if they stood in the same files."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from varcore.arrays import IntArray
from varcore.instruments.positions import Positions
from varcore_storage.inputs.books import BookFile
from varcore_storage.inputs.quotes import Carries, Chains
from varcore_storage.store.layouts import read_positions
from varcore_storage.store.store import Store


@dataclass(frozen=True)
class Precedent:
    books: BookFile | None
    chains: Chains


def write_precedent(store: Store, books: BookFile | None, carries: Carries) -> str:
    variables = {"id": (("trade",), books.ids.to_pylist()), "book": (("trade",), books.codes)} if books else {}
    rows = [[*chain, *carry] for chain, carry in carries.items()]
    return store.write(variables, file=books and books.name, books=books and books.books, carries=rows)


def read_precedent(store: Store, digest: str | None, positions: dict[int, str], chunk_size: int) -> Precedent:
    """`positions` are the run's, by chunk. A run of format 1 has no `digest`."""

    def on(factors: IntArray) -> list[Positions]:
        chunks = np.unique(factors // chunk_size).tolist()
        return [read_positions(store.read(positions[chunk]))[0] for chunk in chunks if chunk in positions]

    if digest is None:
        return Precedent(None, Chains({}, on))
    stored = store.read(digest)
    facts, books = stored.attributes, None
    if facts["file"]:
        books = BookFile(facts["file"], pa.array(stored.text("id"), pa.string()), stored["book"], facts["books"], "")
    return Precedent(books, Chains({(row[0], row[1]): (row[2], row[3]) for row in facts["carries"]}, on))
