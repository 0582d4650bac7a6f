"""The second pass over prices: a slice's cells in a span of dates, sorted by chunk."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
import pyarrow as pa

from varcore.words import quoted
from varcore_storage.ingest.price_index import IndexedPrices
from varcore_storage.ingest.sheets import Sheet, by_home
from varcore_storage.ingest.slices import Slice
from varcore_storage.inputs.columns import categories
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.evidence import Answers, Evidence
from varcore_storage.inputs.numbers import Numerals
from varcore_storage.inputs.prices.grid import Entries
from varcore_storage.inputs.prices.layouts import find_layout
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import FILE_STEP
from varcore_storage.store.packed import Bundle

Fault = tuple[int, int, str]  # a factor, a date, and what is wrong with its cell


@dataclass(frozen=True)
class Tiled:
    bundle: Bundle  # `entries` and `faults`, by chunk
    evidence: Evidence


def tile_prices(
    slices: Sequence[tuple[Slice, int]],
    assumed: Answers,
    orders: Answers,
    known: IndexedPrices,
    span: tuple[int, int],
    chunk_size: int,
) -> Tiled:
    """Each slice comes with its shift. `orders` is what the first pass has settled about its dates."""
    found, faults = [], list[Fault]()
    for one, shift in slices:
        evidence = Evidence(dict(assumed))
        found.append(_entries(one, shift, evidence, Evidence(dict(orders)), known, span, faults))
    entries = found[0] if len(found) == 1 else Entries.joined(found)
    homes = np.array([factor // chunk_size for factor, _, _ in faults], int)
    bundle = Bundle.of(
        entries=Sheet(vars(entries), {}).parts(entries.factor // chunk_size),
        faults=[(home, 0, msgspec.json.encode([faults[at] for at in rows])) for home, rows in by_home(homes)],
    )
    return Tiled(bundle, evidence if len(slices) == 1 else Evidence())


def _entries(
    one: Slice,
    shift: int,
    evidence: Evidence,
    of_dates: Evidence,
    known: IndexedPrices,
    span: tuple[int, int],
    faults: list[Fault],
) -> Entries:
    (number, before), source = divmod(shift, FILE_STEP), one.source
    layout, member = find_layout(table := one.open(Problems())), known.members[number]
    if layout.factor is None:
        batch = table.stacked(layout.date, layout.prices)
    else:
        batch = table.read([layout.date, layout.prices[0], layout.factor])
    day = np.searchsorted(known.days, of_dates.dates("date", batch.columns[0], source).days)
    wanted, count = (day >= span[0]) & (day < span[1]), len(layout.prices)
    table.refuse_uncomputed(batch.rows[wanted], layout.prices)
    numerals = Numerals(batch.columns[1] if wanted.all() else batch.columns[1].filter(np.tile(wanted, count)))
    evidence.proofs["price"] = numerals.proofs
    if numerals.marks and not numerals.proofs.mark:
        evidence.proofs["first rows"] = table.head_proofs(layout.prices)
    parsed = evidence.numbers("price", numerals, source, table.separator)

    if member.start is None:
        codes, names = categories(batch.columns[2].filter(wanted))
        factor = known.lookup.places(pa.array(names, pa.string()))[codes]
    else:
        factor = np.repeat(np.arange(member.start, member.start + count, dtype=np.int32), wanted.sum())
    places, lines = (
        day[wanted].astype(np.min_scalar_type(-len(known.days))),
        (batch.rows[wanted] + before).astype(np.int32),
    )
    own = np.broadcast_to(np.int32(number), len(factor))
    entries = Entries(factor, np.tile(places, count), parsed.values, own, np.tile(lines, count))

    faulty = np.flatnonzero(np.isinf(entries.price))
    latest = faulty[np.argsort(entries.day[faulty], kind="stable")][::-1]
    for at in latest[np.unique(factor[latest], return_index=True)[1]].tolist():
        series, date, line = known.factors[factor[at]], int(known.days[entries.day[at]]), entries.line[at]
        cell = cell_of(member.name, line, date, series)
        if member.is_long:
            cell = f"{member.name}, row {line} ({series}), column {quoted(table.header[layout.prices[0]])}"
        faults.append((int(factor[at]), date, f"{cell}: {parsed.fault(at)}"))
    empty = np.isnan(entries.price)
    return entries.take(~empty) if empty.any() else entries


def cell_of(file: str, line: int, day: int, series: str) -> str:
    return f"{file}, row {line} ({iso(day)}), column {quoted(series)}"
