"""Days on which one series moves far more than it or the market gives reason for, and what each looks like."""

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.moves import PEGGED
from varcore.market.quality import JUMP_RATIO
from varcore.market.suspects import Look, Suspects

# In deviations: a jump is a suspect from the first, and one that looks like nothing in particular from the second.
_SHAPED, _LONE = 4.0, 5.0
_HUGE, _HUGE_IN_A_CRISIS = 0.35, 3.0  # a logarithmic move, and the deviations from which such a one is a suspect
_BAD_DAY, _BEYOND_A_BAD_DAY = 0.08, 12.0  # an index falls so far out of the blue, with no witness in its file
_UNDONE_ALONE = 10.0  # a tick that is undone this exactly needs no calm market: a whole row can be wrong
_ABSURD = 25.0  # nor does such a move, as when a whole curve changes its unit
_MOST_UNREST = 10.0
_AROUND = 20  # days on each side that show the series' own mood
_LONGEST_TICK = 5
_SPLITS = np.array([5 / 4, 4 / 3, 3 / 2, 2, 5 / 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_RATIOS = np.concatenate([_SPLITS, 1 / _SPLITS[2:]])


def split_ratio(move: FloatArray | float) -> FloatArray:
    """The usual number of new shares for one that is nearest to explaining a move."""
    misses = np.abs(np.add.outer(np.log1p(move), np.log(_RATIOS)))
    return np.asarray(_RATIOS[misses.argmin(axis=-1)])


def find_jumps(
    factor: IntArray, moves: FloatArray, usual: FloatArray, absolute: BoolArray, currency: BoolArray, unrest: FloatArray
) -> Suspects:
    """`usual` is each row's deviation, and `unrest` the market's on each day."""
    unrest, days = np.minimum(unrest, _MOST_UNREST), moves.shape[1]
    row, day = np.divmod(np.flatnonzero(np.abs(moves) > 0.8 * _SHAPED * usual[:, None]), days)

    def steps(rows: IntArray, columns: IntArray) -> FloatArray:
        """Logarithmic moves, in which a wrong price and its end are equal and opposite. Zero outside the window."""
        taken = np.where((columns >= 0) & (columns < days), moves[rows, np.clip(columns, 0, days - 1)], 0)
        return np.where(absolute[rows], taken, np.log1p(np.maximum(taken, -1 + 1e-12)))

    step = steps(row, day)
    least = np.where(~absolute[row] & (np.abs(step) > _HUGE), _HUGE_IN_A_CRISIS, _SHAPED)
    alone = np.abs(step) > least * usual[row] * unrest[day]
    undone = np.abs(step + steps(row, day + 1)) < 0.1 * np.abs(step)
    large = alone | undone | (np.abs(step) > _ABSURD * usual[row])
    row, day, step, undone = row[large], day[large], step[large], undone[large]

    offsets = np.arange(1, _AROUND + 1)
    before, after = (steps(row[:, None], day[:, None] + side * offsets) for side in (-1, 1))
    own = np.maximum.reduce([_mood(before), _mood(after), 0.6 * usual[row]])
    expected = np.maximum(own, usual[row] * unrest[day])
    absurd = np.abs(step) > np.where(absolute[row], _ABSURD * own, np.log(JUMP_RATIO))
    unexcused = (undone & (np.abs(step) > _UNDONE_ALONE * own)) | (absurd & (np.abs(step) > _ABSURD * own))
    surprise = np.abs(step) / np.where(unexcused, own, expected)

    left = np.abs(step[:, None] + after[:, :_LONGEST_TICK])
    returns = left < 0.35 * np.minimum(np.abs(step[:, None]), np.abs(after[:, :_LONGEST_TICK]))
    tick, lag = returns.any(axis=1) & (surprise > _SHAPED), returns.argmax(axis=1) + 1
    place, undoes, ends = row * days + day, tick, np.zeros(len(row), bool)
    for _ in range(_AROUND):  # in a string of ticks, the end of one is not the start of another
        if np.array_equal(ends, ends := np.isin(place, (place + lag)[tick])):
            break
        tick = undoes & ~ends
    ratio = np.log(split_ratio(np.expm1(np.clip(step, -30, 30))))
    stock = ~absolute[row] & ~currency[row]
    split = stock & (np.abs(step + ratio) < np.minimum(2.5 * expected, 0.15 * np.abs(ratio)))
    calm = ~absolute[row] & (_mood(before) < PEGGED / 2) & (currency[row] | (np.count_nonzero(before, axis=1) > 5))
    frozen = ~before[:, :3].any(axis=1) & (day >= 3)
    look = np.select(
        [tick, calm & ~split & (day > 5), frozen, split], [Look.TICK, Look.BREAK, Look.CATCH_UP, Look.SPLIT], Look.JUMP
    )
    kept = ~ends & (absurd | (surprise > np.where(look == Look.JUMP, _LONE / _SHAPED, 1) * least[large]))

    kept &= ~(stock & (look == Look.JUMP) & (np.abs(step) < _BAD_DAY) & (surprise < _BEYOND_A_BAD_DAY))

    # A tick's two moves share what they add up to. A split leaves the day's own move.
    back = after[np.arange(len(row)), lag - 1]
    true = np.select([tick, look == Look.SPLIT], [(step + back) / 2, step + ratio], 0.0)
    true = np.where(absolute[row], true, np.expm1(np.clip(true, -30, 30)))
    last = np.where(tick, day + lag, day)
    entries = np.column_stack([kept, kept & tick])
    changed = np.column_stack([day, last])
    changes = true[:, None] - moves[row[:, None], changed]
    counts, size = entries.sum(axis=1), moves[row, day]
    return Suspects(
        factor[row][kept],
        look[kept],
        day[kept],
        last[kept],
        size[kept],
        surprise[kept],
        counts[kept],
        changed[entries],
        changes[entries],
    )


def _mood(steps: FloatArray) -> FloatArray:
    """The deviation of each row without its two largest moves, over the days that it moves."""
    sizes = np.sort(np.abs(steps), axis=1)[:, :-2]
    return 1.5 * sizes.sum(axis=1) / np.maximum(np.count_nonzero(sizes, axis=1), 3)
