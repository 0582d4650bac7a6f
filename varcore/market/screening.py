"""Every series of a chunk, looked over beside the market: its suspects, and whether tails may be fitted to it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from varcore.arrays import BoolArray, Columnar, FloatArray, IntArray, true_counts
from varcore.market.filling import LONE_VOLATILITY
from varcore.market.jumps import find_jumps
from varcore.market.moves import LONGEST_BRIDGE, PEGGED, SHORTEST_FREEZE, deviation, freezes
from varcore.market.suspects import Look, Suspects, slabs
from varcore.market.witnesses import FEW, Witnesses

_SLAB = 500
_MONTH, _QUARTER = 21, 63
_WILD = 10.0  # deviations from which one series' jump is no evidence of the market's tails
_RELATED, _RELATED_TO_THE_MARKET = 0.36, 0.25  # correlations; closes at different hours seldom give more
_WORST_CRASH = 0.23
_FEWEST_STILL = 4
_HARD_PEG = 0.0012  # a daily deviation


@dataclass(frozen=True)
class Series(Columnar):
    """Rows of the market."""

    factor: IntArray
    moves: FloatArray  # with missing history filled
    missing: BoolArray  # the moves that are filled
    guessed: FloatArray  # the part of those that neither the market nor a twin explains
    bridged: IntArray
    spot: FloatArray
    absolute: BoolArray
    currency: BoolArray
    coded: BoolArray  # named by a currency's code, as some stocks are too


@dataclass(frozen=True)
class Screened:
    suspects: Suspects
    pegged: BoolArray  # series whose tails are a central bank's or a vendor's, and not a market's
    wild: IntArray  # (2, n) the rows and days of moves that are no evidence of its tails either


def screen(series: Series, witnesses: Witnesses) -> Screened:
    found, pegged = [], np.zeros(len(series.factor), bool)
    wild = [np.empty((2, 0), int)]
    few = len(witnesses) <= FEW and len(series.factor) <= 4 * FEW
    for rows in slabs(len(series.factor), 1 if few else _SLAB):
        some = series.take(rows)
        others, usual = witnesses.without(some.factor[0]) if few else witnesses, deviation(some.moves)
        jumps = find_jumps(some.factor, some.moves, usual, some.absolute, some.currency, others.unrest)
        found += [
            jumps,
            *_frozen(some, usual, others),
            *_still(some, usual, others),
            *_missing(some, usual, others),
            *_shifted(some, usual, others),
        ]
        pegged[rows] = _pegged(some, usual, jumps)
        wild.append(_wild(some, usual, others.unrest) + np.array([[rows.start], [0]]))
    return Screened(Suspects.joined(found), pegged, np.hstack(wild))


def tail_evidence(series: Series, screened: Screened) -> FloatArray | None:
    """The moves without their wildest jumps. None if there are none, and no series is pegged."""
    suspects = screened.suspects
    ticks = suspects.take((suspects.look == Look.TICK) & (suspects.surprise > 0.6 * _WILD))
    if not len(ticks) and not screened.wild.size and not screened.pegged.any():
        return None
    moves = series.moves.copy()
    moves[tuple(screened.wild)] = 0
    rows = np.searchsorted(series.factor, ticks.factor[ticks.owner])
    moves[rows, ticks.day] = series.moves[rows, ticks.day] + ticks.change
    return moves


def _wild(series: Series, usual: FloatArray, unrest: FloatArray) -> IntArray:
    """The rows and days of moves that neither their series nor the day's market comes near."""
    rows = np.flatnonzero(np.maximum(series.moves.max(axis=1), -series.moves.min(axis=1)) > _WILD * usual)
    sizes = np.abs(series.moves[rows])
    # A whole market has lost a fifth in a day, and that must count even in a file that has no other series.
    no_crash = (sizes > _WORST_CRASH) | (series.currency | series.coded | series.absolute)[rows, None]
    bound = np.outer(usual[rows], np.minimum(unrest, 4)) * np.where(no_crash, _WILD, 4 * _WILD)
    row, day = np.nonzero(sizes > bound)
    span = min(2 * _MONTH + 1, sizes.shape[1])
    around = np.clip(day - _MONTH, 0, sizes.shape[1] - span)[:, None] + np.arange(span)
    alone = sizes[row, day] > _WILD * 1.5 * np.median(sizes[row[:, None], around], axis=1)
    return np.array([rows[row], day])[:, alone]


def _pegged(series: Series, usual: FloatArray, jumps: Suspects) -> BoolArray:
    broken = np.isin(series.factor, jumps.factor[(jumps.surprise > _WILD) & (jumps.look == Look.BREAK)])
    pegged = broken | (usual < _HARD_PEG) | (2 * true_counts(series.moves != 0) < series.moves.shape[1])
    rates = np.flatnonzero(series.currency | series.coded)
    pegged[rates] |= (usual[rates] < PEGGED) | (deviation(series.moves[rates, -2 * _QUARTER :]) < PEGGED / 2)
    # A managed rate is calm, and moves in fits.
    for row in np.flatnonzero(~pegged & (usual < PEGGED) & ~series.absolute):
        pegged[row] = series.moves[row].std() > 1.2 * usual[row]
    return pegged & ~series.absolute & (usual > 0)


def _following(series: Series, rows: IntArray, usual: FloatArray, others: Witnesses) -> tuple[FloatArray, FloatArray]:
    """What the market would make of these rows on each day, and the deviation of the rest."""
    moves, market = series.moves[rows], others.market
    bound = 3 * np.outer(usual[rows], others.unrest)
    tamed, moving = np.clip(moves, -bound, bound), (moves != 0) & ~series.missing[rows]
    along = np.outer((tamed * moving) @ market / (moving @ market**2 + 1e-300), market)
    return along, np.sqrt((((tamed - along) * moving) ** 2).sum(axis=1) / np.maximum(moving.sum(axis=1), 1))


def _noise(days: int) -> FloatArray:
    """Normal scores that are evenly spread over any few days, so that no luck decides a doubt."""
    return np.asarray(ndtri(0.01 + 0.98 * ((0.55 + 0.6180339887 * np.arange(days, 0, -1)) % 1)))


def _frozen(series: Series, usual: FloatArray, others: Witnesses) -> Iterator[Suspects]:
    """In place of a freeze, the series moves as it usually does."""
    days = series.moves.shape[1]
    for row, first, end in freezes(series.moves):
        never = usual[row] == 0 and not (series.absolute[row] or series.currency[row] or series.spot[row] == 1)
        if np.isnan(series.spot[row]) or not (never or usual[row] > _HARD_PEG * ~series.absolute[row]):
            continue
        along, rest = _following(series, np.array([row]), usual, others)
        changes = np.zeros((1, days))
        changes[0, first:end] = along[0, first:end] + (LONE_VOLATILITY if never else rest[0]) * _noise(end - first)
        yield Suspects.stretches(series.factor[[row]], Look.FROZEN, changes)


def _still(series: Series, usual: FloatArray, others: Witnesses) -> Iterator[Suspects]:
    """A few unchanged closes are just prices, unless the market has left them behind or the whole feed is dead."""
    days = series.moves.shape[1]
    rows = np.flatnonzero(~series.moves[:, -_FEWEST_STILL:].any(axis=1) & (usual > PEGGED) & ~series.absolute)
    flat = series.moves[rows] == 0
    count = flat[:, ::-1].argmin(axis=1)
    odd = (count < SHORTEST_FREEZE) & (flat.sum(axis=1) - count < days / 10)
    if len(rows := rows[odd]):
        (along, rest), last = _following(series, rows, usual, others), np.arange(days) >= days - count[odd, None]
        dead = len(others) > 1 and not others.scores[:, -_FEWEST_STILL - 1 :].any()
        changes = (along + dead * np.outer(rest, _noise(days))) * last
        found = Suspects.stretches(series.factor[rows], Look.FROZEN if dead else Look.STILL, changes)
        yield found.take(found.counts > 0)


def _missing(series: Series, usual: FloatArray, others: Witnesses) -> Iterator[Suspects]:
    """Filled moves lose their guessed part, unquoted last days get noise, and a gap's move is spread over it."""
    days, gappy = series.moves.shape[1], np.flatnonzero(series.missing.any(axis=1) & (usual > 0))
    if len(gappy):
        age = series.missing[gappy, ::-1].argmin(axis=1)
        unquoted = np.arange(days) >= days - np.where(age <= LONGEST_BRIDGE, age, 0)[:, None]
        filled = -series.guessed[gappy]
        yield Suspects.stretches(series.factor[gappy], Look.FILLED, filled).take(true_counts(filled != 0) > 0)
        if (late := unquoted.sum(axis=1) > 1).any():
            rest = _following(series, gappy[late], usual, others)[1]
            yield Suspects.stretches(
                series.factor[gappy[late]], Look.UNQUOTED, np.outer(rest, _noise(days) * others.unrest) * unquoted[late]
            )

    rows = np.flatnonzero(series.bridged >= 3)
    flat = series.moves[rows] == 0
    long = (flat[:, 2:] & flat[:, 1:-1] & flat[:, :-2]).any(axis=1) | (series.bridged[rows] > days / 10)
    if len(rows := rows[long]):
        along = _following(series, rows, usual, others)[0]
        starts = np.column_stack([np.ones(len(rows), bool), ~flat[long, :-1]])
        gap = np.cumsum(starts.ravel()) - 1
        sizes = np.bincount(gap)[gap].reshape(len(rows), days)
        rest = np.bincount(gap, (series.moves[rows] - along).ravel())[gap].reshape(len(rows), days)
        changes = (along + rest / sizes - series.moves[rows]) * ((sizes > 1) & (sizes <= LONGEST_BRIDGE + 1))
        yield Suspects.stretches(series.factor[rows], Look.GAPS, changes, series.bridged[rows].astype(float))


def _shifted(series: Series, usual: FloatArray, others: Witnesses) -> Iterator[Suspects]:
    """Series that move with the market of the day before or after, in the window or in its last quarter."""
    days, unrest = series.moves.shape[1], others.unrest
    if not len(others) or days < _QUARTER // 2:
        return
    peers = np.clip((others.scores if len(others) <= FEW else others.market[None]) / unrest, -3, 3)
    scores = series.moves * (1 / unrest)
    scores *= 1 / np.maximum(usual, 1e-300)[:, None]
    np.clip(scores, -3, 3, out=scores)
    free = np.ones(len(scores), bool)
    for span in sorted({days, min(days, _QUARTER)}, reverse=True):
        own, theirs = scores[:, -span:], peers[:, -span:]
        scale = np.outer(np.sqrt(np.einsum("ij,ij->i", own, own)), np.linalg.norm(theirs, axis=1)) + 1e-300
        same = np.abs(own @ theirs.T) / scale
        least = max(4.5 / np.sqrt(span), _RELATED if len(others) <= FEW else _RELATED_TO_THE_MARKET)
        for early, products in ((1, own[:, :-1] @ theirs[:, 1:].T), (-1, own[:, 1:] @ theirs[:, :-1].T)):
            apart = np.abs(products) / scale
            votes = ((apart > least) & (apart > 1.5 * same)).sum(axis=1)
            rows = np.flatnonzero(free & (votes > ((same > least) & (same > apart)).sum(axis=1)))
            if len(rows):
                changes = np.zeros((len(rows), days))
                changes[:, -span:] = np.roll(series.moves[rows, -span:], early, axis=1) - series.moves[rows, -span:]
                edge = days - span if early > 0 else -1
                changes[:, edge] = -series.moves[rows, edge]
                free[rows] = False
                yield Suspects.stretches(series.factor[rows], Look.SHIFT, changes, np.full(len(rows), float(early)))
