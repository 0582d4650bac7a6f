"""Every node's loss under past episodes and given shocks, by full revaluation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.doubts import Doubt
from varcore.errors import InputError, Notice
from varcore.market.curves import Curve
from varcore.market.model import Model
from varcore.market.pairs import inverse_move
from varcore.market.series import Moves
from varcore.results import StressTable
from varcore.stress.episodes import Episode
from varcore.stress.shocks import losses_under, move_crosses, move_followers
from varcore.words import did_you_mean, some
from varcore_flows.execution.tasks import storing
from varcore_flows.stages.book import Book
from varcore_flows.stages.fit import fit
from varcore_flows.stages.ingest.curves import with_curves
from varcore_flows.stages.ingest.files import cut_inputs, hash_of, snapshots_of
from varcore_flows.stages.ingest.prices import Prices
from varcore_flows.stages.simulate import horizon_of
from varcore_storage.inputs.prices.adjusted import PriceRules
from varcore_storage.inputs.prices.episodes import Uncovered, read_episode
from varcore_storage.inputs.tenors import tenor_of
from varcore_storage.settings import Scenario
from varcore_storage.store.stored import later

_EPISODE_DOUBT = 0.5
_LARGEST_SHIFT = 0.2  # of a rate


@dataclass(frozen=True)
class Stressed:
    table: StressTable
    doubts: list[Doubt]
    notices: list[Notice]


def stress(run: Book, scenarios: list[Scenario]) -> Stressed:
    builder = _Moves(run)
    scenarios, moves = builder.of(scenarios)
    losses = np.zeros((len(run.nodes), len(scenarios)))
    for days in {scenario.days for scenario in scenarios}:
        columns = [at for at, scenario in enumerate(scenarios) if scenario.days == days]
        losses[:, columns] = _losses(run, days, moves[:, columns])
    doubts = [
        one for at, scenario in enumerate(scenarios) for one in builder.doubts(scenario, moves[:, at], losses[:, at])
    ]
    if "sensitivities" in run.settings.inputs:
        builder.note("Sensitivities are revalued by their quadratic, which large moves strain.")
    table = StressTable(run.nodes, [scenario.name for scenario in scenarios], losses)
    return Stressed(table, doubts, list(dict.fromkeys(builder.notices)))


def _losses(run: Book, days: int, moves: FloatArray) -> FloatArray:
    """(n_nodes, n_scenarios)"""
    under = later(run.ingested.nodes), later(run.engine.keep(Moves(moves))), horizon_of(run.ingested.as_of, days)
    tasks = [storing(f"chunk {one.chunk}", losses_under, later(one.holdings), *under) for one in run.ingested.holdings]
    return sum(
        (one.load().loss for one in run.engine.run("simulate", tasks)), np.zeros((len(run.nodes), moves.shape[1]))
    )


def _years_on(curve: Curve, name: str) -> float | None:
    own, _, label = name.rpartition(":")
    return tenor.years if own == curve.name and (tenor := tenor_of(label)) else None


def _too_far(name: str, move: float) -> str:
    return f"{name} would move by {100 * move:g} percentage points. Write 0.01 for one, which is 100 basis points."


class _Moves:
    """Turns scenarios into a move for every factor."""

    def __init__(self, run: Book) -> None:
        self._run, self._held, self.notices = run, run.tree.held, list[Notice]()
        self._universe = run.universe()
        self._episodes: dict[str, tuple[Episode, IntArray]] = {}  # each with the factor of each of its series

    def note(self, text: str) -> None:
        self.notices.append(Notice("stress", text))

    def _covered(self, scenarios: list[Scenario]) -> list[Scenario]:
        """Without the optional ones that cannot be run. Raises what is wrong with any other."""
        faults = [list(self._faults(scenario)) for scenario in scenarios]
        if problems := [
            f"{one.name}: {fault}"
            for one, own in zip(scenarios, faults, strict=True)
            if not one.optional
            for fault in own
        ]:
            raise InputError(problems)
        return [scenario for scenario, own in zip(scenarios, faults, strict=True) if not own]

    def of(self, wished: list[Scenario]) -> tuple[list[Scenario], FloatArray]:
        """Those that the prices cover, and their moves."""
        universe, scenarios = self._universe, self._covered(wished)
        moves = np.full((len(universe.names), len(scenarios)), np.nan)
        if any(scenario.episode for scenario in scenarios):
            self._add_episodes(scenarios, moves)
        kept = np.array([not one.optional or one.name in self._episodes for one in scenarios], bool)
        scenarios, moves = list(compress(scenarios, kept)), moves[:, kept]
        if left := [scenario.name for scenario in wished if scenario not in scenarios]:
            self.note(f"The prices of what is held do not cover these episodes: {some(left, 20)}.")
        for scenario, column in zip(scenarios, moves.T, strict=True):
            shocked = list(shocks := self._shocks(scenario))
            column[shocked] = list(shocks.values())
            move_crosses(column, self._run.factors, shocked, scenario.follow)
            column[universe.inverted] = inverse_move(column[universe.inverted])
            lacking = self._held[np.isnan(column[self._held])]
            if np.isnan(column).all():
                raise InputError(f"{scenario.name}: no series has prices on both of its dates. Choose others.")
            if scenario.episode and len(lacking):
                names = some([universe.names[factor] for factor in lacking], 1000)
                self.note(f"{scenario.name}: these had no prices, and follow the others: {names}.")
            if len(lacking) and (scenario.follow or scenario.episode):
                move_followers(column, lacking, self._model, _EPISODE_DOUBT if scenario.episode else 0.0)
        return scenarios, np.nan_to_num(moves)

    def doubts(self, scenario: Scenario, moves: FloatArray, losses: FloatArray) -> Iterator[Doubt]:
        if scenario.episode:
            (episode, number), run, universe = self._episodes[scenario.name], self._run, self._universe
            factor = number[episode.suspects.factor]
            factor[np.isin(factor, list(self._shocks(scenario)))] = -1
            revalue = partial(_losses, run, scenario.days)
            yield from episode.doubts(factor, universe.inverted, moves, run.nodes, losses, revalue)

    def _shocks(self, scenario: Scenario) -> dict[int, float]:
        """By factor. A tenor's own shock overrides its curve's, and a twist adds to either."""
        universe = self._universe
        found = {tenor: move for name, move in scenario.shocks.items() for tenor in self._tenors(name)}
        found |= {universe.find(name): move for name, move in scenario.shocks.items() if not self._tenors(name)}
        for curve in universe.curves.each:
            points = sorted((years, move) for name, move in scenario.twist.items() if (years := _years_on(curve, name)))
            if points:
                moves = np.interp(curve.years, *np.transpose(points)).tolist()
                found |= {tenor: found.get(tenor, 0.0) + move for tenor, move in zip(curve.factors, moves, strict=True)}
        return found

    def _tenors(self, name: str) -> list[int]:
        """Those of a name such as USD:*."""
        return next((curve.factors for curve in self._universe.curves.each if name == f"{curve.name}:*"), [])

    def _faults(self, scenario: Scenario) -> Iterator[str]:
        universe, as_of = self._universe, self._run.ingested.as_of
        if scenario.episode and not self._run.ingested.history:
            yield "an episode needs prices, and this run has none."
        elif scenario.episode and as_of and scenario.episode[1] > as_of:
            yield f"it ends after the run's date, {as_of}."
        curves, wholes = universe.curves, [f"{curve.name}:*" for curve in universe.curves.each]
        for name, move in scenario.twist.items():
            if not any(_years_on(curve, name) for curve in curves.each):
                yield f'the twist names "{name}". Write a curve of the run and a tenor, such as "USD:10Y".'
            elif abs(move) > _LARGEST_SHIFT:
                yield _too_far(name, move)
        for name, move in scenario.shocks.items():
            if (factor := (self._tenors(name) or [universe.find(name)])[0]) < 0:
                yield f'there is no factor "{name}". {did_you_mean(name, [*wholes, *universe.names])}'
            elif factor in curves.factors and abs(move) > _LARGEST_SHIFT:
                yield _too_far(name, move)
            elif move < -1 and factor < universe.priced and not universe.absolute[factor]:
                yield f"{name} cannot fall by {-move:.0%}. Write {move / 100:g} for {move:g}%."

    def _add_episodes(self, scenarios: list[Scenario], moves: FloatArray) -> None:
        run = self._run
        with snapshots_of(run.engine, run.settings, run.settings.market_roles) as snapshots:
            hashing = {role: hash_of(files) for role, files in snapshots.items()}
            cut = cut_inputs(run.engine, snapshots, list(hashing.values()))
            for role in (role for role in snapshots if hashing[role].output != run.ingested.files[role].sha256):
                self.note(f"{snapshots[role].source.name} has changed since the run. Episodes use it as it is.")
            file = with_curves(run.engine, run.settings, snapshots, cut.get("prices")).file
            prices = Prices(run.engine, file, PriceRules.of(run.settings, run.ingested.as_of), run.settings.chunk_size)
            known = prices.catalogue.load()
            factor = self._universe.numbers(known.factors)
            held = np.isin(factor, self._held)
            for scenario, column in zip(scenarios, moves.T, strict=True):
                if not scenario.episode:
                    continue
                try:
                    episode, mended = read_episode(prices, known, scenario.name, scenario.episode, held)
                except InputError as error:
                    if not scenario.optional:
                        raise
                    if not isinstance(error, Uncovered):
                        self.note(str(error))
                    continue
                if not (scenario.optional and held.any() and np.isnan(episode.moves[held]).all()):
                    column[factor[factor >= 0]] = episode.moves[factor >= 0]
                    self._episodes[scenario.name] = episode, factor
                    self.notices += mended

    @cached_property
    def _model(self) -> Model:
        """The run's covariance, which is fitted now if none of its methods needed one."""
        run = self._run
        return fit(run.engine, replace(run.settings, methods=["normal"]), run.ingested).model("plain").load()
