"""A chunk of series beside the whole market: its missing history filled, and its moves screened."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.market.drivers import Drivers, Scatter
from varcore.market.filling import Backdrop, fill
from varcore.market.model import Rows
from varcore.market.pairs import CODES
from varcore.market.screening import Series, screen, tail_evidence
from varcore.market.series import Filled, SeriesChunk, Witnessed
from varcore.market.suspects import Suspects
from varcore.market.twins import Likenesses
from varcore.market.witnesses import Witnesses


class Census(NamedTuple):
    """Of the series that are no crosses."""

    complete: int  # those without missing history
    volatility: float  # the geometric mean over those that move by returns; zero if there is none
    relative: int  # their number

    @classmethod
    def merged(cls, parts: Sequence["Census"]) -> "Census":
        """Rounded, so that the order of adding does not show."""
        relative = sum(part.relative for part in parts)
        logs = sum(part.relative * np.log(part.volatility) for part in parts if part.relative)
        volatility = float(f"{np.exp(logs / relative):.6g}") if relative else 0.0
        return cls(sum(part.complete for part in parts), volatility, relative)


@dataclass(frozen=True)
class Matches:
    """For each series with missing history, its best twin in one chunk, or −1."""

    factor: IntArray
    strength: FloatArray
    twin: IntArray


def survey(chunk: SeriesChunk, start: int) -> tuple[Scatter, Likenesses | None, Census]:
    """The scatter of the complete series, and the others, which seek a twin. The chunk's first factor is `start`."""
    gappy = chunk.gappy
    complete, seekers = ~gappy & ~chunk.derived, np.flatnonzero(gappy & ~np.isnan(chunk.spot))
    relative = chunk.volatility[~chunk.derived & ~chunk.absolute & (chunk.volatility > 0)]
    typical = float(np.exp(np.log(relative).mean())) if len(relative) else 0.0
    return (
        Scatter.of(chunk.moves if complete.all() else chunk.moves[complete]),
        Likenesses.of(start + seekers, chunk.moves[seekers]) if len(seekers) else None,
        Census(int(complete.sum()), typical, len(relative)),
    )


def match(chunk: SeriesChunk, start: int, seekers: Sequence[Likenesses]) -> Matches:
    lacking = Likenesses.joined(seekers)
    return Matches(lacking.factor, *lacking.best_among(Likenesses.of(start + np.arange(len(chunk.moves)), chunk.moves)))


def twins_of(matches: Sequence[Matches]) -> dict[int, int]:
    """Each series that has a twin, and its best in any chunk."""
    if not matches:
        return {}
    strongest = np.argmax([one.strength for one in matches], axis=0)
    best = np.array([one.twin for one in matches])[strongest, np.arange(len(strongest))]
    return dict(zip(matches[0].factor[best >= 0].tolist(), best[best >= 0].tolist(), strict=True))


def backdrop_of(drivers: Drivers, census: Census) -> Backdrop:
    average = drivers.total * np.sqrt(len(drivers.total)) / max(census.complete, 1)
    return Backdrop(drivers.drivers, average, census.volatility)


def completed(
    chunk: SeriesChunk, start: int, market: Rows, twins: dict[int, int], backdrop: Backdrop, decay: float
) -> tuple[Filled, Scatter]:
    """The chunk's moves without gaps, and the scatter of the series that had some. `market` has all moves."""

    def filled(factors: IntArray, known: FloatArray, names: list[str]) -> tuple[FloatArray, FloatArray]:
        """A twin that itself lacks history is filled first. It has moves enough to need no proxy, and so no name."""
        twin = np.array([twins.get(factor, -1) for factor in factors.tolist()])
        needed = np.unique(twin[twin >= 0])
        if not len(needed):
            return fill(known, names, backdrop, decay)
        theirs, _ = filled(needed, market.take(needed), [""] * len(needed))
        return fill(known, names, backdrop, decay, theirs[np.searchsorted(needed, twin)] * (twin >= 0)[:, None])

    # A faulty series is left out of the model, which is the same as never moving.
    known = np.where(np.isnan(chunk.spot)[:, None], 0.0, chunk.moves)
    whole, guessed = filled(start + np.arange(len(known)), known, chunk.names)
    added = np.isnan(known).any(axis=1) & ~chunk.derived
    return Filled(whole, guessed[np.isnan(chunk.moves)]), Scatter.of(whole[added])


def screened(
    chunk: SeriesChunk, filled: Filled | None, start: int, sample: Witnessed, tails: bool
) -> tuple[Suspects, Scatter | None, bool]:
    """The chunk's suspects, and whether any of its series is evidence of the market's tails.

    For `tails`, between them is its scatter without what must not steer those, if it has any such.
    """
    moves = (filled or chunk).moves
    missing, guessed = np.broadcast_to(False, moves.shape), np.broadcast_to(0.0, moves.shape)
    if filled:
        missing, guessed = np.isnan(chunk.moves), np.zeros_like(moves)
        guessed[missing] = filled.guessed
    factor, coded = start + np.arange(len(moves)), np.array([name in CODES for name in chunk.names], bool)
    series = Series(factor, moves, missing, guessed, chunk.bridged, chunk.spot, chunk.absolute, chunk.currency, coded)
    found = screen(series, Witnesses.of(sample.factor, sample.moves))

    free = ~found.pegged & ~chunk.derived
    evidence = tail_evidence(series, found) if tails else None
    scatter = None if evidence is None else Scatter.of(evidence[free])
    return found.suspects, scatter, bool((free & (chunk.volatility > 0)).any())
