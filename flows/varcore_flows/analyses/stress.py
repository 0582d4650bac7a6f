"""Every node's loss under past episodes and given shocks, by full revaluation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.catalog import Choice
from varcore.challenge.figures import apart
from varcore.challenge.influence import limits
from varcore.doubts import METHOD_KINDS, Doubt, amount, ranked, with_doubts
from varcore.errors import InputError, Notice
from varcore.market.calendar import days_spanned
from varcore.market.following import implied_drivers
from varcore.simulation.revaluation import Horizon
from varcore_flows.analyses.episodes import Episode, read_episode
from varcore_flows.analyses.stored import StoredRun
from varcore_flows.stages.fit import fit
from varcore_flows.stages.price import terms_of
from varcore_flows.stages.scenarios import add_to_parents, revaluation_of
from varcore_storage.ingest.market import read_universe
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.prices.adjusted import AdjustedGrid, PriceRules
from varcore_storage.inputs.prices.layouts import open_prices
from varcore_storage.inputs.problems import Problems, some
from varcore_storage.results import doubt_rows
from varcore_storage.scenario_file import Scenario
from varcore_storage.store.model import StoredModel

_SLAB = 5000
_MOST_LEADERS = 20_000  # factors that the others follow
_EPISODE_DOUBT = 0.5
_MOST_SUSPECTS = 50  # that are revalued for an episode


def stress(run: StoredRun, scenarios: list[Scenario]) -> dict[str, Any]:
    builder = _Moves(run)
    moves = builder.of(scenarios)
    losses = np.zeros((len(run.nodes), len(scenarios)))
    for days in {scenario.days for scenario in scenarios}:
        columns = [at for at, scenario in enumerate(scenarios) if scenario.days == days]

        losses[:, columns] = _losses(run, moves[:, columns], days)
    # What the run found in the holdings and the prices holds here too. Its methods play no part.
    doubts = [doubt for doubt in map(Doubt.from_json, run.record.doubts) if doubt.kind not in METHOD_KINDS]
    for at, scenario in enumerate(scenarios):
        doubts += builder.doubts(scenario, moves[:, at], losses[:, at])
    if "sensitivities" in run.settings.inputs:
        builder.notices.append(
            Notice("stress", "Sensitivities are revalued by their quadratic, which large moves strain.")
        )
    rows = zip(run.nodes, losses.tolist(), strict=True)
    results = [
        {"node": node, "scenario": scenario.name, "loss": loss}
        for node, row in rows
        for scenario, loss in zip(scenarios, row, strict=True)
    ]
    return {
        "run_id": run.record.run_id,
        "as_of": run.record.as_of,
        "results": results,
        "doubts": doubt_rows(ranked(doubts), run.settings.accept),
        "warnings": with_doubts(dict.fromkeys(builder.notices), ranked(doubts)),
    }


def _losses(run: StoredRun, moves: FloatArray, days: int) -> FloatArray:
    """(n_nodes, n_scenarios)"""
    horizon = Horizon(days, days_spanned(run.record.as_of, days))

    def chunk_losses(held: dict[str, Any]) -> FloatArray:
        found = np.zeros((len(run.nodes), moves.shape[1]))
        revaluation_of(run.store, terms_of(held), run.nodes, horizon, full=True).add_losses(moves.__getitem__, found)
        return found

    losses = sum(
        run.engine.cluster.local.map(chunk_losses, run.ingested.holdings), np.zeros((len(run.nodes), moves.shape[1]))
    )
    return add_to_parents(losses, run.nodes)


class _Moves:
    """Turns scenarios into a move for every factor."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self.notices = run, list[Notice]()
        self._universe = read_universe(run.store, run.ingested.factors, run.ingested.history, False)
        self._held = run.store.read(run.ingested.nodes)["held"]
        self._episodes: dict[str, tuple[Episode, IntArray]] = {}  # each with the factor of each of its series

    def of(self, scenarios: list[Scenario]) -> FloatArray:
        universe = self._universe
        self._check(scenarios)
        moves = np.full((len(universe.names), len(scenarios)), np.nan)
        if any(scenario.episode for scenario in scenarios):
            self._add_episodes(scenarios, moves)
        for scenario, column in zip(scenarios, moves.T, strict=True):
            shocked = [universe.find(name) for name in scenario.shocks]
            column[shocked] = list(scenario.shocks.values())
            self._move_crosses(column, shocked, scenario.follow)
            column[universe.inverted] = 1 / np.maximum(1 + column[universe.inverted], 1e-6) - 1
            lacking = self._held[np.isnan(column[self._held])]
            if np.isnan(column).all():
                raise InputError(f"{scenario.name}: no series has prices on both of its dates. Choose others.")
            if scenario.episode and len(lacking):
                names = some([universe.names[factor] for factor in lacking], 1000)
                self.notices.append(
                    Notice("stress", f"{scenario.name}: these had no prices, and follow the others: {names}.")
                )
            if len(lacking) and (scenario.follow or scenario.episode):
                self._follow(column, lacking, _EPISODE_DOUBT if scenario.episode else 0.0)
        return np.nan_to_num(moves)

    def _check(self, scenarios: list[Scenario]) -> None:
        universe, as_of, problems = self._universe, self._run.record.as_of, []
        for scenario in scenarios:
            if scenario.episode and not self._run.ingested.history:
                problems.append(f"{scenario.name}: an episode needs prices, and this run has none.")
            elif scenario.episode and as_of and scenario.episode[1] > as_of:
                problems.append(f"{scenario.name}: it ends after the run's date, {as_of}.")
            for name, move in scenario.shocks.items():
                if (factor := universe.find(name)) < 0:
                    remedy = (Choice(tuple(universe.names[:5000])).fault(name) or "")[:200]
                    problems.append(f'{scenario.name}: there is no factor "{name}". {remedy}')
                elif move < -1 and factor < universe.priced and not universe.absolute[factor]:
                    problems.append(
                        f"{scenario.name}: {name} cannot fall by {-move:.0%}. Write {move / 100:g} for {move:g}%."
                    )
        if problems:
            raise InputError(problems)

    def _move_crosses(self, moves: FloatArray, shocked: list[int], follow: bool) -> None:
        """A cross goes with a shock to either of its legs. If its other leg follows, so does it."""
        universe = self._universe
        for cross, legs in enumerate(universe.crosses, universe.priced - len(universe.crosses)):
            series, powers = np.array(legs).T
            if (
                cross not in shocked
                and np.isin(series, shocked).any()
                and not (follow and np.isnan(moves[series]).any())
            ):
                moves[cross] = (np.maximum(1 + np.nan_to_num(moves[series]), 1e-6) ** powers).prod() - 1

    def _add_episodes(self, scenarios: list[Scenario], moves: FloatArray) -> None:
        with local_sources(self._run.settings, ["prices"]) as sources:
            if sources["prices"].sha256() != self._run.record.inputs["prices"]["sha256"]:
                self.notices.append(
                    Notice("stress", f"{sources['prices'].name} has changed since the run. Episodes use it as it is.")
                )
            rules = PriceRules.of(self._run.settings, self._run.record.as_of)
            grid = AdjustedGrid(open_prices(sources["prices"], Problems()), rules)
            factor = np.array([self._universe.number.get(name, -1) for name in grid.factors])
            for scenario, column in zip(scenarios, moves.T, strict=True):
                if scenario.episode:
                    episode = read_episode(grid, scenario.name, scenario.episode, np.isin(factor, self._held))
                    column[factor[factor >= 0]], self._episodes[scenario.name] = (
                        episode.moves[factor >= 0],
                        (episode, factor),
                    )
                    self.notices += episode.notices

    def doubts(self, scenario: Scenario, moves: FloatArray, losses: FloatArray) -> Iterator[Doubt]:
        """Each suspect on which a node's loss in an episode hangs."""
        if not scenario.episode:
            return
        (episode, number), run = self._episodes[scenario.name], self._run
        suspects, wording = episode.wording.suspects, episode.wording
        factor = number[suspects.factor]
        gaps = np.nan_to_num(np.abs(episode.otherwise - episode.moves[suspects.factor]))
        gaps[np.isin(factor, [self._universe.find(name) for name in scenario.shocks])] = 0
        tried = [at for at in np.argsort(-gaps)[:_MOST_SUSPECTS].tolist() if gaps[at] > 1e-9]
        if not tried:
            return
        others, quoted = np.tile(moves[:, None], len(tried)), episode.otherwise[tried]
        inverted = self._universe.inverted[factor[tried]]
        others[factor[tried], np.arange(len(tried))] = np.where(inverted, 1 / np.maximum(1 + quoted, 1e-6) - 1, quoted)
        for at, without in zip(tried, _losses(run, others, scenario.days).T, strict=True):
            ratios = apart(losses, without, 1e-7 * np.abs(losses).max())
            if nodes := [run.nodes[node] for node in np.flatnonzero(ratios > limits(suspects)[1, at])]:
                node = int(ratios.round(6).argmax())
                amounts = f"{amount(without[node])}, not {amount(losses[node])}"
                effect = f'the loss of {run.nodes[node]} in "{scenario.name}" would be {amounts}'
                yield Doubt(
                    wording.kind(at), wording.text([at], effect), nodes, float(ratios[node]), wording.series([at])
                )

    @cached_property
    def _model(self) -> StoredModel:
        """The run's covariance, which is fitted now if none of its methods needed one."""
        run = self._run
        return StoredModel(
            run.store, fit(run.engine, replace(run.settings, methods=["normal"]), run.ingested).models["plain"]
        )

    def _follow(self, moves: FloatArray, followers: IntArray, doubt: float) -> None:
        leaders = np.flatnonzero(~np.isnan(moves))
        leaders = leaders[:: len(leaders) // _MOST_LEADERS + 1]
        drivers = implied_drivers(self._model.loadings(leaders), moves[leaders], doubt)
        for slab in np.array_split(followers, len(followers) // _SLAB + 1):
            moves[slab] = self._model.loadings(slab).common @ drivers
