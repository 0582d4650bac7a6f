"""Every node's loss under past episodes and given shocks, by full revaluation."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.catalog import Choice
from varcore.errors import InputError, Notice
from varcore.market.following import implied_drivers
from varcore.market.moves import LONGEST_BRIDGE
from varcore_flows.analyses.stored import StoredRun
from varcore_flows.stages.fit import fit
from varcore_flows.stages.price import terms_of
from varcore_flows.stages.scenarios import add_to_parents, revaluation_of
from varcore_storage.ingest.market import read_universe
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.prices.grid import PriceGrid
from varcore_storage.inputs.prices.layouts import open_prices
from varcore_storage.inputs.problems import Problems, some
from varcore_storage.scenario_file import Scenario
from varcore_storage.store.model import StoredModel

_SLAB = 5000
_MOST_LEADERS = 20_000  # factors that the others follow
_EPISODE_DOUBT = 0.5


def stress(run: StoredRun, scenarios: list[Scenario]) -> dict[str, Any]:
    builder = _Moves(run)
    moves = builder.of(scenarios)
    losses = np.zeros((len(run.nodes), len(scenarios)))
    for days in {scenario.days for scenario in scenarios}:
        columns = [at for at, scenario in enumerate(scenarios) if scenario.days == days]

        def chunk_losses(held: dict[str, Any], days: int = days, picked: FloatArray = moves[:, columns]) -> FloatArray:
            found = np.zeros((len(run.nodes), picked.shape[1]))
            revaluation_of(run.store, terms_of(held), run.nodes, days, full=True).add_losses(picked.__getitem__, found)
            return found

        losses[:, columns] = sum(run.engine.cluster.local.map(chunk_losses, run.ingested.holdings))
    if "sensitivities" in run.settings.inputs:
        builder.notices.append(
            Notice("stress", "Sensitivities are revalued by their quadratic, which large moves strain.")
        )
    rows = zip(run.nodes, add_to_parents(losses, run.nodes).tolist(), strict=True)
    results = [
        {"node": node, "scenario": scenario.name, "loss": loss}
        for node, row in rows
        for scenario, loss in zip(scenarios, row, strict=True)
    ]
    return {"run_id": run.record.run_id, "as_of": run.record.as_of, "results": results, "warnings": builder.notices}


class _Moves:
    """Turns scenarios into a move for every factor."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self.notices = run, list[Notice]()
        self._universe = read_universe(run.store, run.ingested.factors, run.ingested.history, False)
        self._held = run.store.read(run.ingested.nodes)["held"]

    def of(self, scenarios: list[Scenario]) -> FloatArray:
        universe = self._universe
        self._check(scenarios)
        moves = np.full((len(universe.names), len(scenarios)), np.nan)
        if any(scenario.episode for scenario in scenarios):
            self._add_episodes(scenarios, moves)
        for scenario, column in zip(scenarios, moves.T, strict=True):
            column[[universe.number[name] for name in scenario.shocks]] = list(scenario.shocks.values())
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
                if name not in universe.number:
                    remedy = (Choice(tuple(universe.names[:5000])).fault(name) or "")[:200]
                    problems.append(f'{scenario.name}: there is no factor "{name}". {remedy}')
                elif (
                    move < -1
                    and universe.number[name] < universe.priced
                    and not universe.absolute[universe.number[name]]
                ):
                    problems.append(
                        f"{scenario.name}: {name} cannot fall by {-move:.0%}. Write {move / 100:g} for {move:g}%."
                    )
        if problems:
            raise InputError(problems)

    def _add_episodes(self, scenarios: list[Scenario], moves: FloatArray) -> None:
        """Episodes lie outside the stored window, so the price file is read again."""
        with local_sources(self._run.settings, ["prices"]) as sources:
            if sources["prices"].sha256() != self._run.record.inputs["prices"]["sha256"]:
                self.notices.append(
                    Notice("stress", f"{sources['prices'].name} has changed since the run. Episodes use it as it is.")
                )
            grid = open_prices(sources["prices"], Problems())
            for scenario, column in zip(scenarios, moves.T, strict=True):
                if scenario.episode:
                    before, after = (self._prices_on(grid, day, scenario.name) for day in scenario.episode)
                    column[:] = (after - before) / np.where(self._universe.absolute, 1, before)

    def _prices_on(self, grid: PriceGrid, day: str, name: str) -> FloatArray:
        """Each factor's last price on or shortly before a day; NaN for none."""
        first, last = np.searchsorted(grid.days, day_number(day) - np.array([LONGEST_BRIDGE, 0]), side="right").tolist()
        if first == last:
            raise InputError(f"{name}: {grid.source.name} has no prices on or just before {day}.")
        prices = np.full(len(self._universe.names) + 1, np.nan)
        for start in range(0, len(grid.factors), _SLAB):
            slab, rows = grid.read(slice(start, start + _SLAB), first, last), grid.factors[start : start + _SLAB]
            latest = slab.shape[1] - 1 - (~np.isnan(slab))[:, ::-1].argmax(axis=1)
            prices[[self._universe.number.get(factor, -1) for factor in rows]] = slab[np.arange(len(slab)), latest]
        faulty = np.isinf(prices[:-1]) | ((prices[:-1] <= 0) & ~self._universe.absolute)
        if len(held := self._held[faulty[self._held]]):
            raise InputError(
                f"{name}: on {day} these have a price that is zero, negative or no number: "
                f"{some([self._universe.names[factor] for factor in held])}. "
                "Correct it, or list the series under [factors] absolute and run again."
            )
        return np.where(faulty, np.nan, prices[:-1])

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
