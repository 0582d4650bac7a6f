"""What a user should know about a series before trusting its risk."""

from collections.abc import Iterator, Sequence

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.errors import Notice
from varcore.market.filling import FEWEST_MOVES
from varcore.market.moves import LONGEST_BRIDGE, History

STALE_DAYS = 5
JUMP_RATIO = 1.8  # just under a two-for-one split
JUMP_DEVIATIONS = 20
_MEMORY_DAYS = 250


def inspect(
    history: History, absolute: BoolArray, names: Sequence[str], dates: Sequence[str]
) -> Iterator[tuple[int, Notice]]:
    """Each doubt about a series, with its row. `dates` are those of the moves."""
    moves, days = history.moves, len(dates)
    if not days:
        return
    known = ~np.isnan(moves)
    count = known.sum(axis=1)
    for row in np.flatnonzero((count < days) & ~np.isnan(history.spot)).tolist():
        yield int(row), _missing(names[row], known[row], int(history.age[row]), int(history.thawed[row]), dates)
    for row in np.flatnonzero(history.bridged).tolist():
        text = f"{names[row]} has gaps: no price on {history.bridged[row]} of {days} days. The last price bridges them."
        yield int(row), Notice("gaps", text)

    flat = moves == 0
    flat_days = flat.sum(axis=1) - history.bridged
    for row in np.flatnonzero((flat_days >= STALE_DAYS) | ((flat_days == count) & (count > 0))).tolist():
        moved = np.flatnonzero(known[row] & ~flat[row])
        run = int(flat[row, moved[-1] if len(moved) else 0 :].sum())
        if run >= STALE_DAYS or 2 * flat_days[row] > count[row]:
            how = f"its last {run}" if run >= STALE_DAYS else f"{flat_days[row]} of its {count[row]}"
            text = f"{names[row]} looks stale: its price did not change on {how} days, so its risk may be understated."
            yield int(row), Notice("stale", text)

    for row, day in _jumps(moves, absolute, count):
        size = f"{moves[row, day]:+.6g}" if absolute[row] else f"{moves[row, day]:+,.0%}"
        text = f"{names[row]} jumps by {size} on {dates[day]}. The move is used: check for a split or a wrong price."
        yield row, Notice("jump", text)


def describe_holes(lengths: IntArray, dates: Sequence[str]) -> str:
    """For a window in which some moves span several trading days."""
    holes, absent = np.flatnonzero(lengths > 1).tolist(), int((lengths - 1).sum())
    if len(holes) > 3:
        where = (
            f"The prices are not daily: {absent:,} of {lengths.sum():,} trading days are absent, in {len(holes):,} "
            f"gaps from {dates[holes[0]]} to {dates[holes[-1]]}"
        )
    else:
        listed = ", and ".join(f"{lengths[day] - 1} trading days before {dates[day]}" for day in holes)
        where = f"The prices have a hole: {listed} are absent for all series"
    return f"{where}. The move across each gap is scaled to one day."


def looks_like_returns(prices: FloatArray) -> BoolArray:
    """Which rows have no memory: each value is as far from the one before as from any other."""
    recent, found = prices[:, -_MEMORY_DAYS:], np.zeros(len(prices), bool)
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff(recent), posinf=0, neginf=0)
    turns = np.count_nonzero(steps[:, 1:] * steps[:, :-1] < 0, axis=1) / np.maximum(np.count_nonzero(steps, axis=1), 1)
    # Two in three steps of such a series turn back, and one in two of a price's.
    for row in np.flatnonzero((turns > 0.58) | (np.fmin.reduce(recent, axis=1) < 0)):
        values = prices[row, np.isfinite(prices[row])]
        if len(values) >= 40 and (spread := np.median(np.abs(values - np.median(values)))):
            near_zero_or_one = min(abs(np.median(values) - centre) for centre in (0, 1)) < 2 * spread
            found[row] = near_zero_or_one and np.median(np.abs(np.diff(values))) > spread
    return found


def _missing(name: str, known: BoolArray, age: int, thawed: int, dates: Sequence[str]) -> Notice:
    count, days = int(known.sum()), len(dates)
    if age:
        kind, what = "stopped", f"has no price after {dates[-1 - age]}" if age < days else "stopped before the window"
        what += ", and is valued at its last one"
    elif thawed:
        kind, what = "frozen", f"is frozen for {thawed} days and catches up, so it counts as missing there"
    elif known[days - count :].all():
        kind, what = "late", f"is listed late, on {dates[-1 - count]}"
    else:
        kind, what = "long gap", "has a long gap"
    if count < FEWEST_MOVES:
        cure = f"With only {count} moves of its own, it is given a proxy: a typical series, at least as volatile as it."
    elif age <= LONGEST_BRIDGE and count == days - age:
        cure = f"Its last {age} of {days} moves are filled from what the market did on those days."
    else:
        cure = f"{days - count} of its {days} moves are filled from the market's and its own."
    return Notice(kind, f"{name} {what}. {cure}")


def _jumps(moves: FloatArray, absolute: BoolArray, count: np.ndarray) -> Iterator[tuple[int, int]]:
    """The row and day of each series' largest move, if that is absurd."""
    rise, fall = np.fmax.reduce(moves, axis=1), np.fmin.reduce(moves, axis=1)
    for row in np.flatnonzero(~absolute & ((1 + rise > JUMP_RATIO) | (1 + fall < 1 / JUMP_RATIO))):
        yield (
            int(row),
            int(np.nanargmax(moves[row]) if (1 + rise[row]) * (1 + fall[row]) > 1 else np.nanargmin(moves[row])),
        )
    rows = np.flatnonzero(absolute & (count > 20))
    sizes = np.nan_to_num(np.abs(moves[rows]))
    # A wrong price makes two large moves, so the largest two are no part of the yardstick.
    usual = np.sqrt((np.sort(sizes, axis=1)[:, :-2] ** 2).sum(axis=1) / (count[rows] - 2))
    for index in np.flatnonzero((usual > 0) & (sizes.max(axis=1, initial=0) > JUMP_DEVIATIONS * usual)):
        yield int(rows[index]), int(sizes[index].argmax())
