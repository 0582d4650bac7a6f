"""Positions and sensitivities: tasks by slice, then by group of ids and by piece of a chunk, and one for the whole."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest
from operator import add
from typing import TypeVar

from varcore.errors import Notice
from varcore.instruments.holdings import Inventory
from varcore.projection.ties import Ties
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_flows.stages.ingest.files import Input, sent, settled
from varcore_storage.ingest import gathering, repeats
from varcore_storage.ingest.gathering import Context, Findings, Gathered
from varcore_storage.ingest.holdings import Heard, books_of, conclude
from varcore_storage.ingest.ingested import Portfolio, Precedent, SeriesNotes
from varcore_storage.ingest.sheets import Share, in_pieces, shares_of
from varcore_storage.ingest.slices import shifts_of
from varcore_storage.ingest.sorting import RISK, Sorted, sort_slice
from varcore_storage.inputs.contradictions import BLANK, FOREIGN, TRADES
from varcore_storage.inputs.currencies import HOME
from varcore_storage.inputs.evidence import Answers, Evidence
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.rows import Peers
from varcore_storage.inputs.statements.sizes import WEIGHTED
from varcore_storage.inputs.statements.statement import SECTIONS, Place
from varcore_storage.inputs.terms import QUOTED, Conventions
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.cache import warm
from varcore_storage.store.stored import Derived, Stored, in_turn, later, named

PIECE_ROWS = 600_000  # of one kind in a piece of a chunk
ALL_KEPT_BYTES = 16 * 2**20  # up to which an input keeps every column for `explain`

R = TypeVar("R")


@dataclass(frozen=True)
class Setting:
    """What holdings are read by."""

    market: Stored[Universe]
    factors: int  # none if the market is unreadable, and then the files are read only for their own faults
    notes: Sequence[Stored[SeriesNotes]]
    books: Stored[Precedent] | None
    conventions: Conventions
    chunk_size: int
    may_use_history: bool
    run: Peers | None = None  # if they are trades that join one


@dataclass(frozen=True)
class ReadHoldings:
    portfolio: Portfolio
    held: int  # factors
    unseen: list[str]  # some of those that have no history
    currency: str | None
    precedent: Stored[Precedent]
    understood: dict[str, str]  # by role
    notices: list[Notice]
    weighted: bool
    columns: list[str]  # that positions can be grouped by


class _Sliced:
    """One input, once its slices are sorted."""

    def __init__(self, engine: Engine, file: Input, setting: Setting) -> None:
        self.file, self._setting, self._ties = file, setting, dict[int, Stored[Ties]]()
        self._books = warm(Derived(books_of, later(setting.books))) if setting.books else None
        self._headings = [""] * len(file.slices)
        self.slices = settled(engine, [0] * len(file.slices), self._sorting, file.here)
        # A heading, such as the name of a stacked account, holds until the next, in whichever slice that is.
        if any(SECTIONS in one.evidence.firsts for one in self.slices):
            for at in (at for at, one in enumerate(file.slices) if not one.is_first):
                self._headings[at] = self.slices[at - 1].heading or self._headings[at - 1]
            self.slices = settled(engine, [0] * len(file.slices), self._sorting, file.here)
        # Which chunk a cross-gamma goes to depends on all others.
        if len(tied := {at: one.ties for at, one in enumerate(self.slices) if one.ties}) > 1:
            self._ties = dict.fromkeys(tied, all_ties(engine, list(tied.values()), setting.factors, file.here))
            self.slices = settled(engine, [0] * len(file.slices), self._sorting, file.here)
        self.shifts = shifts_of(file.slices, [one.length for one in self.slices])
        self.facts = Evidence.merged(one.evidence for one in self.slices).firsts
        self.sound = all(one.sound for one in self.slices)

    def _sorting(self, at: int, assumed: Answers) -> Task[Sorted]:
        file, setting = self.file, self._setting
        known = later(setting.market), later(self._books), setting.conventions, setting.chunk_size
        last = (
            repeats.id_groups(file.size),
            Place(file.size <= ALL_KEPT_BYTES, self._headings[at]),
            later(self._ties.get(at)),
        )
        return task(file.label(at), sort_slice, sent(file.slices[at]), assumed, *known, *last)

    def shares(self, kind: str) -> dict[int, list[Share]]:
        return shares_of(zip((one.bundle for one in self.slices), self.shifts, strict=True), kind)

    def searches(self) -> list[Task[Problems]]:
        source = self.file.source
        words = source.name, self.facts.get(repeats.TITLE, ""), source.setting("repeated_ids = true")
        groups = self.shares("ids").items() if all(one.understood for one in self.slices) else []
        return [task(f"group {at} of the ids", repeats.find_repeats, shares, *words) for at, shares in groups]

    def heard(self, repeated: list[Problems]) -> Heard:
        source, bundles = self.file.source, [one.bundle for one in self.slices]
        return Heard(
            role=source.role,
            name=source.name,
            files=[member.name for member in self.file.members],
            shifts=self.shifts,
            said=[bundle.part("said") for bundle in bundles],
            held=[bundle.part("held") for bundle in bundles if "held" in bundle.spans],
            repeats=repeated,
            currencies=sorted({name for one in self.slices for name in one.currencies}),
            home=self.facts.get(HOME, ""),
            has_rows=any(one.understood and one.understood.rows for one in self.slices),
            has_risk=RISK in self.facts,
        )

    @property
    def understood(self) -> str:
        files = f"{len(self.file.members):,} files, the first in " * bool(self.file.members[0].folder)
        return f"{files}{reduce(add, (one.understood for one in self.slices if one.understood))}"


def read_holdings(engine: Engine, files: Mapping[str, Input], setting: Setting, earlier: Problems) -> ReadHoldings:
    """Raises all that is wrong with the `files`, after the `earlier` problems of the books."""
    inputs = {role: _Sliced(engine, files[role], setting) for role in ("positions", "sensitivities") if role in files}
    here = all(one.file.here for one in inputs.values())
    searches = {role: one.searches() for role, one in inputs.items()}
    gatherings, chains = _gatherings(engine, {role: one for role, one in inputs.items() if one.sound}, setting, here)
    together: list[Task[object]] = [*gatherings, *(search for own in searches.values() for search in own)]
    engine.run("ingest", together, here)

    pieces = [one.output for one in gatherings]
    heard = [one.heard([search.output for search in searches[role]]) for role, one in inputs.items()]
    findings = in_turn([*chains, *(piece.findings for piece in pieces)])
    known = later(setting.market), in_turn(setting.notes), later(setting.books), setting.conventions.currency
    concluding = task("the holdings", conclude, heard, earlier, findings, *known, setting.may_use_history)
    found = engine.one("ingest", concluding, here)
    tied = [one.ties for own in inputs.values() for one in own.slices if one.ties]
    tied += [piece.ties for piece in pieces if piece.ties]
    ties = all_ties(engine, tied, setting.factors, here) if tied else None
    rows = sum(one.understood.rows for own in inputs.values() for one in own.slices if one.understood)
    portfolio = Portfolio(
        [piece.chunk for piece in pieces], found.nodes, ties, found.problems.concerns, rows, found.uncovered
    )
    understood = {role: one.understood for role, one in inputs.items()}
    facts = found.held, found.unseen, found.currency, found.precedent
    weighted = any(WEIGHTED in one.facts for one in inputs.values())
    columns = list(dict.fromkeys(title for own in inputs.values() for one in own.slices for title in one.kept))
    return ReadHoldings(portfolio, *facts, understood, found.problems.notices, weighted, columns)


def _gatherings(
    engine: Engine, inputs: Mapping[str, _Sliced], setting: Setting, here: bool
) -> tuple[list[Task[Gathered]], list[Stored[Findings]]]:
    """A task for each piece, and what was found beforehand about the chains of crowded chunks."""
    positions, shares = inputs.get("positions"), {role: one.shares("rows") for role, one in inputs.items()}
    facts = (positions.facts if positions else {}) | ({TRADES: "yes"} if setting.run else {})
    name = positions.file.source.name if positions else ""
    context = later(Derived(Context, name, facts, later(setting.market), setting.conventions))
    members = {role: [member.name for member in one.file.members] for role, one in inputs.items()}
    folders = {role: names for role, names in members.items() if len(names) > 1}
    chunks, most = sorted({chunk for own in shares.values() for chunk in own}), 2**62 if setting.run else PIECE_ROWS
    pieces = {
        role: {chunk: in_pieces(shares.get(role, {}).get(chunk, []), most) for chunk in chunks}
        for role in ("positions", "sensitivities")
    }
    crowded = {chunk: own for chunk, own in pieces["positions"].items() if len(own) > 1}
    chains, peers = _peers(engine, crowded, context, facts, setting.conventions, here)
    tasks = []
    for chunk in chunks:
        beside = later(peers[chunk]) if chunk in peers else named(setting.run, None)
        for own, given in zip_longest(pieces["positions"][chunk], pieces["sensitivities"][chunk], fillvalue=()):
            label = f"chunk {chunk} of the holdings"
            tasks.append(task(label, gathering.gather, chunk, own, given, context, beside, setting.chunk_size, folders))
    return tasks, chains


def _peers(
    engine: Engine,
    crowded: Mapping[int, list[list[Share]]],
    context: Context,
    facts: Mapping[str, str],
    conventions: Conventions,
    here: bool,
) -> tuple[list[Stored[Findings]], dict[int, Stored[Peers]]]:
    def by_chunk(make: Callable[[int, list[Share]], Task[R]]) -> dict[int, list[R]]:
        tasks = {chunk: [make(chunk, piece) for piece in pieces] for chunk, pieces in crowded.items()}
        engine.run("ingest", [one for own in tasks.values() for one in own], here)
        return {chunk: [one.output for one in own] for chunk, own in tasks.items()}

    def peers(chunk: int, smiles: Iterable[Stored[Inventory] | None] = ()) -> Stored[Peers]:
        return Derived(gathering.peers_of, later(chains.get(chunk)), in_turn(filter(None, smiles)))

    chains = dict[int, Stored[Findings]]()
    if conventions.implied_carry or (BLANK in facts and FOREIGN in facts):
        seen = by_chunk(lambda chunk, piece: task(f"the pairs of chunk {chunk}", gathering.glimpse, piece, context))
        tasks = [
            storing(f"the chains of chunk {at}", gathering.survey_chains, own, context) for at, own in seen.items()
        ]
        chains = dict(zip(seen, engine.run("ingest", tasks, here), strict=True))
    smiles = {}
    if conventions.bad_price == "fallback" and QUOTED in facts:
        smiles = by_chunk(
            lambda at, piece: task(f"the smiles of chunk {at}", gathering.smiles_of, piece, context, later(peers(at)))
        )
    return list(chains.values()), {chunk: peers(chunk, smiles.get(chunk, ())) for chunk in crowded}


def all_ties(engine: Engine, parts: list[Stored[Ties]], factors: int, here: bool) -> Stored[Ties]:
    if len(parts) == 1:
        return parts[0]
    return engine.one("ingest", storing("the ties", Ties.merged, in_turn(parts), factors), here)
