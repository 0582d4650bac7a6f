"""The second pass over the chunks: what each row of the inputs adds to a node's VaR and AVaR."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.catalog import METHODS
from varcore.errors import InputError
from varcore.instruments.positions import Positions, sensitivities
from varcore.inversion.contributions import TailEvents
from varcore.portfolio.books import lineage
from varcore.portfolio.sensitivities import Sensitivities
from varcore.projection.parts import Projector
from varcore.projection.reduction import usual_keep
from varcore.projection.summary import Summary
from varcore_flows.analyses.stored import StoredRun
from varcore_flows.stages.simulate import simulation_plan
from varcore_storage.store import layouts
from varcore_storage.store.model import StoredModel

_MOST_PROMOTED = 4000
_LOSSES_AT_ONCE = 20_000_000


@dataclass(frozen=True)
class Shares:
    """Pieces of the contributions of one chunk's positions, or of its sensitivities."""

    role: str
    labels: str
    books: list[str]
    book: IntArray  # by row of the chunk
    row: IntArray  # by piece, like the rest
    first: IntArray
    second: IntArray
    amounts: FloatArray  # (n, 2) of VaR and AVaR


@dataclass(frozen=True)
class _Table:
    """A node's rows of one stored table. Entries and positions are owned by their row."""

    chunk: int
    role: str
    labels: str
    books: list[str]
    book: IntArray
    entries: Sensitivities
    positions: Positions | None

    def shares(self, pieces: Sensitivities, amounts: FloatArray) -> Shares:
        return Shares(self.role, self.labels, self.books, self.book, pieces.owner, pieces.first, pieces.second, amounts)


def _tables(run: StoredRun, held: dict[str, Any], node: str) -> Iterator[_Table]:
    def inside(books: list[str], book: IntArray) -> IntArray:
        return np.flatnonzero(np.array([node in lineage(name) for name in books], bool)[book])

    if "positions" in held:
        positions, books = layouts.read_positions(run.store.read(held["positions"]))
        if len(rows := inside(books, positions.book)):
            own = replace(positions.take(rows), book=rows)
            yield _Table(
                held["chunk"],
                "positions",
                held["labels"],
                books,
                positions.book,
                sensitivities(own).reassigned(rows),
                own,
            )
    if "sensitivities" in held:
        entries, books = layouts.read_sensitivities(run.store.read(held["sensitivities"]))
        if len(rows := inside(books, entries.owner)):
            yield _Table(
                held["chunk"],
                "sensitivities",
                held["labels"],
                books,
                entries.owner,
                replace(entries.take(rows), owner=rows),
                None,
            )


def exact_shares(run: StoredRun, node: str, method: str, level: float, by_factor: bool) -> list[Shares]:
    model, horizon = StoredModel(run.store, run.fitted.models["plain"]), run.settings.horizon_days
    if model.private and run.ingested.ties:
        _promote_ties(run, node, model)
    projector = Projector(model, horizon, usual_keep(model.drivers))

    def opened(held: dict[str, Any]) -> tuple[list[_Table], Any]:
        tables = list(_tables(run, held, node))
        entries = Sensitivities.joined([table.entries for table in tables])
        netted = replace(entries, owner=np.zeros(len(entries), int)).netted()
        return tables, next(projector.exposures([netted]))

    def summarised(held: dict[str, Any]) -> Summary:
        return Summary.of(opened(held)[1], projector.keep)

    def shared(held: dict[str, Any]) -> list[Shares]:
        (tables, exposure), found = opened(held), []
        for table in tables:
            entries = table.entries
            keys, places = np.unique(
                entries.first.astype(np.int64) * len(run.factors) + entries.second, return_inverse=True
            )
            linear, square = events.moments(exposure, *np.divmod(keys, len(run.factors)))
            gamma = entries.gamma * np.where(entries.first == entries.second, 0.5, 1) * horizon
            gains = entries.theta[:, None] * horizon + (entries.delta * np.sqrt(horizon))[:, None] * linear[places]
            found.append(table.shares(entries, -(gains + gamma[:, None] * square[places])))
        return found

    if not run.ingested.holdings:
        return []
    threads, summary = run.engine.cluster.local, None
    for part in threads.map(summarised, run.ingested.holdings):
        summary = Summary.merged([summary, part], projector.keep) if summary else part
    assert summary
    events = TailEvents.of(summary, METHODS[method].load().law(run.record.parameters[method]), level)
    return [share for shares in threads.map(shared, run.ingested.holdings) for share in shares]


def _promote_ties(run: StoredRun, node: str, model: StoredModel) -> None:
    """Make drivers of the node's private noises that are tied to each other or to another chunk."""
    tied = []
    for table in (table for held in run.ingested.holdings for table in _tables(run, held, node)):
        ends = np.array([table.entries.first, table.entries.second])
        tied += [
            ends[:, (ends[0] != ends[1]) & ~np.isin(ends, model.hubs).any(axis=0)].ravel(),
            np.intersect1d(ends, model.deferred),
        ]
    hubs = np.unique(np.concatenate([model.hubs, *tied]))
    if len(hubs) > _MOST_PROMOTED:
        raise InputError(
            f"Cross-gammas tie {len(hubs):,} factors of {node}; the limit is {_MOST_PROMOTED:,}. Explain its books."
        )
    model.drivers, model.hubs = model.drivers + len(hubs) - len(model.hubs), hubs


def simulated_shares(run: StoredRun, node: str, method: str, level: float, by_factor: bool) -> list[Shares]:
    from varcore.simulation.revaluation import Horizon, Revaluation
    from varcore.simulation.sample import Sample
    from varcore_flows.stages.scenarios import open_scenarios

    stored, column = run.store.read(run.record.published[f"paths/{method}"]), run.nodes.index(node)
    count, rows = (
        stored.arrays["loss"]["shape"][0],
        stored.arrays["loss"]["chunk_grid"]["configuration"]["chunk_shape"][0],
    )
    losses = np.concatenate([stored.chunk("loss", index)[:, column].copy() for index in range(-(-count // rows))])
    sample = Sample(losses, stored.get("weight"))
    paths, weights = sample.tail_paths(level, smooth="date" not in stored)
    plan = simulation_plan(run.engine, run.settings, run.ingested, run.priced, run.fitted, method)
    source, still = open_scenarios(run.store, plan["horizon"], plan["scenarios"]), len(run.factors)

    def averaged(positions: Positions | None, entries: Sensitivities, owners: int) -> FloatArray:
        """Each owner's loss over the tail paths. The factor numbered `still` never moves."""
        holdings, total = (
            Revaluation.of(positions, entries, Horizon(plan["horizon"], plan["spanned"])),
            np.zeros((owners, 2)),
        )
        for block in np.unique(paths // source.paths).tolist():
            scenarios, among = source.block(block), np.flatnonzero(paths // source.paths == block)
            for some in np.array_split(among, min(-(-owners * len(among) // _LOSSES_AT_ONCE), len(among))):

                def picked(factors: IntArray, scenarios: Any = scenarios, some: IntArray = some) -> FloatArray:
                    moves, moving = np.zeros((len(factors), len(some))), factors < still
                    if moving.any():
                        moves[moving] = scenarios(factors[moving])[:, paths[some] % source.paths]
                    return moves

                found = np.zeros((owners, len(some)))
                holdings.add_losses(picked, found)
                total += found @ weights[some]
        return total

    def shared(table: _Table) -> list[Shares]:
        entries, held = table.entries, table.positions
        if held is None or not plan["full"]:
            return [
                table.shares(entries, averaged(None, replace(entries, owner=np.arange(len(entries))), len(entries)))
            ]
        factors = {
            "factor": np.maximum(held.factor, 0),
            "volatility_factor": held.volatility_factor,
            "currency_factor": held.currency_factor,
        }
        players = [name for name in factors if (factors[name] >= 0).any()] if by_factor else ["factor"]

        def with_only(moving: tuple[str, ...]) -> FloatArray:
            frozen: Any = {name: np.where(getattr(held, name) < 0, -1, still) for name in players if name not in moving}
            return averaged(replace(held, book=np.arange(len(held)), **frozen), entries.take(slice(0)), len(held))

        # What a position's factors only do together is split equally among them: their Shapley values.
        teams = [team for size in range(len(players) + 1) for team in combinations(players, size)]
        worth = {team: with_only(team) if team or len(players) > 1 else 0.0 for team in teams}
        found = []
        for name in players:
            amounts = worth[()] * (name == "factor")
            for team in (team for team in teams if name in team):
                others = tuple(other for other in team if other != name)
                amounts = amounts + (worth[team] - worth[others]) / (len(players) * comb(len(players) - 1, len(others)))
            has = factors[name] >= 0
            pieces = replace(entries, owner=held.book[has], first=factors[name][has], second=factors[name][has])
            found.append(table.shares(pieces, np.asarray(amounts)[has]))
        return found

    tables = (table for held in run.ingested.holdings for table in _tables(run, held, node))
    return [share for shares in run.engine.cluster.local.map(shared, tables) for share in shares]
