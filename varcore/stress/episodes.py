"""A past episode's moves, and the suspect prices on which a loss under it hangs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.challenge.figures import apart
from varcore.challenge.influence import limits
from varcore.challenge.wording import Wording
from varcore.doubts import Doubt
from varcore.market.moves import faulty_prices, history, move_between
from varcore.market.pairs import inverse_move
from varcore.market.screening import Series, screen
from varcore.market.series import Traits
from varcore.market.suspects import Look, Suspects
from varcore.market.witnesses import Witnesses
from varcore.words import amount

_MOST_SUSPECTS = 50  # that are revalued for an episode


@dataclass(frozen=True)
class Stretch:
    """A price file around an episode. Series are numbered as in the file."""

    names: list[str]
    traits: Traits
    dates: list[str]  # of the stretch's daily moves
    inside: slice  # those that make the episode
    levels: FloatArray  # (2, n_series) at its two ends; NaN where there is none
    held: BoolArray
    witnesses: IntArray
    series: IntArray  # the held ones and the witnesses
    prices: FloatArray  # theirs, on every day


class Episode:
    """An episode is its two prices, so nothing between them is scaled or mended."""

    def __init__(self, name: str, stretch: Stretch) -> None:
        absolute, days = stretch.traits.absolute, len(stretch.dates)
        levels = np.where(faulty_prices(stretch.levels, absolute), np.nan, stretch.levels)
        self.name, self.moves = name, move_between(levels[0], levels[1], absolute)  # by series, as it is quoted
        self.suspects, daily = _suspects(stretch)
        self._wording = Wording(self.suspects, stretch.names, stretch.dates, absolute, np.zeros(len(absolute), bool))

        # Each suspect's series would have moved otherwise without it.
        before = daily[:, stretch.inside]
        change = self.suspects.rows(np.arange(len(self.suspects)), days)[:, stretch.inside]
        own, by_difference = self.moves[self.suspects.factor], absolute[self.suspects.factor]
        ratios = np.where(by_difference[:, None], 1, (1 + before + change) / np.where(before == -1, 1, 1 + before))
        self._otherwise = np.where(by_difference, own + change.sum(axis=1), (1 + own) * ratios.prod(axis=1) - 1)

    def doubts(
        self,
        factor: IntArray,
        inverted: BoolArray,
        moves: FloatArray,
        nodes: list[str],
        losses: FloatArray,
        losses_under: Callable[[FloatArray], FloatArray],
    ) -> Iterator[Doubt]:
        """`factor` is the run's for each suspect, or −1 if a shock overrides it. `moves` gave the nodes' `losses`."""
        gaps = np.nan_to_num(np.abs(self._otherwise - self.moves[self.suspects.factor])) * (factor >= 0)
        tried = [at for at in np.argsort(-gaps)[:_MOST_SUSPECTS].tolist() if gaps[at] > 1e-9]
        if not tried:
            return
        others, quoted, wording = np.tile(moves[:, None], len(tried)), self._otherwise[tried], self._wording
        others[factor[tried], np.arange(len(tried))] = np.where(inverted[factor[tried]], inverse_move(quoted), quoted)
        for at, without in zip(tried, losses_under(others).T, strict=True):
            ratios = apart(losses, without, 1e-7 * np.abs(losses).max())
            if doubted := [nodes[node] for node in np.flatnonzero(ratios > limits(self.suspects)[1, at])]:
                node = int(ratios.round(6).argmax())
                amounts = f"{amount(without[node])}, not {amount(losses[node])}"
                text = wording.text([at], f'the loss of {nodes[node]} in "{self.name}" would be {amounts}')
                yield Doubt(wording.kind(at), text, doubted, float(ratios[node]), wording.series([at]))


def _suspects(stretch: Stretch) -> tuple[Suspects, FloatArray]:
    """The jumps, freezes and gaps of the held series, and the daily moves of each one's series."""
    series, traits = stretch.series, stretch.traits.take(stretch.series)
    prices = np.where(faulty_prices(stretch.prices, traits.absolute[:, None]), np.nan, stretch.prices)
    found = history(prices, traits.absolute, len(stretch.dates), pegs=True)
    moves, missing, seen = np.nan_to_num(found.moves), np.isnan(found.moves), np.isin(series, stretch.witnesses)
    kinds = traits.absolute, traits.currency, traits.currency
    held = Series(series, moves, missing, 0 * moves, found.bridged, found.spot, *kinds)
    held = held.take(np.flatnonzero(stretch.held[series]))
    suspects = screen(held, Witnesses.of(series[seen], moves[seen])).suspects

    frozen = np.isin(suspects.look, [Look.FROZEN, Look.STILL, Look.GAPS])
    unquoted = missing[np.searchsorted(series, suspects.factor), suspects.last]
    suspects = suspects.take((suspects.surprise > 0) | (frozen & ~unquoted))
    return suspects, moves[np.searchsorted(series, suspects.factor)]
