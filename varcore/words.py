"""Values as they stand in messages."""

import math
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

_MOST_COMPARED = 5000


def quoted(value: object) -> str:
    """A cell: on one line, and not too long."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def some(names: Sequence[object], most: int = 8) -> str:
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def amount(value: float) -> str:
    """Money in a sentence."""
    return f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def did_you_mean(value: object, words: Collection[str]) -> str:
    """The remedy for a value that is none of the words."""
    by_lower = {word.lower(): word for word in islice(words, _MOST_COMPARED)}
    if near := get_close_matches(str(value).lower(), by_lower, n=1):
        return f'Did you mean "{by_lower[near[0]]}"?'
    return f"Write one of: {', '.join(map(repr, by_lower.values()))}."[:300]


def decimals_for(values: Iterable[float | None]) -> int:
    """Enough for five digits of the largest amount."""
    largest = max((abs(value) for value in values if value), default=1e5)
    return min(max(4 - math.floor(math.log10(largest)), 0), 8)
