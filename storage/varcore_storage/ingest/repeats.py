"""Ids that come twice. Equal ids hash alike, so each group of hashes is searched by a task of its own."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import IntArray
from varcore.errors import PROBLEMS_LISTED
from varcore.words import quoted
from varcore_storage.ingest.sheets import Share, Sheet, by_home
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.lookup import hashes
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import marked

GROUP_BYTES = 128 * 2**20  # of the input
TITLE = "title id"


def id_groups(input_bytes: int) -> int:
    """A power of two, so that it seldom changes."""
    return 1 << (input_bytes // GROUP_BYTES).bit_length()


def id_parts(columns: Columns, groups: int) -> list[tuple[int, int, memoryview]]:
    """A slice's ids by group. The repeats of one id beyond those that could be listed are only counted."""
    ids, own = columns.text("id"), hashes(columns.text("id"))
    columns.evidence.saw(TITLE, columns.title("id"))
    kept = pc.binary_length(ids).to_numpy() > 0
    rows, first = _repeated(ids, own, kept)
    for _, same in by_home(first) if len(rows) and np.bincount(first).max() > PROBLEMS_LISTED else []:
        kept[rows[same[PROBLEMS_LISTED:]]] = False
        columns.problems.count += len(same[PROBLEMS_LISTED:])
    sheet = Sheet({"line": columns.rows[kept].astype(np.int32)}, {"id": ids if kept.all() else ids.filter(kept)})
    return list(sheet.parts(((own[kept] >> np.uint64(40)) % np.uint64(groups)).view(np.int64)))


def find_repeats(shares: Sequence[Share], name: str, title: str, setting: str) -> Problems:
    sheet, problems = Sheet.of(shares), Problems()
    ids, lines = sheet.text["id"], sheet.numbers["line"]
    rows, first = _repeated(ids, hashes(ids), np.ones(len(ids), bool))
    for at, other in zip(rows[:PROBLEMS_LISTED].tolist(), first.tolist(), strict=False):
        text = f"{quoted(ids[at])} is also in row {marked(lines[other])}. Remove one, or to count both set {setting}."
        problems.add(name, int(lines[at]), f"{name}, row {marked(lines[at])}, column {quoted(title)}: {text}")
    problems.count = len(rows)
    problems.keys = {"read.positions.repeated_ids": "true"} if len(rows) else {}
    return problems


def _repeated(ids: pa.Array, own: np.ndarray, wanted: np.ndarray) -> tuple[IntArray, IntArray]:
    """The `wanted` rows whose id an earlier one has, and the first of those for each. `own` are their hashes."""
    ordered = np.sort(own[wanted])
    suspects = np.flatnonzero(np.isin(own, ordered[1:][ordered[1:] == ordered[:-1]]) & wanted)
    first = suspects[pc.index_in(ids.take(suspects), ids.take(suspects)).to_numpy()]
    return suspects[first != suspects], first[first != suspects]
