"""A backtest's warnings and doubts: one for each thing that is found, instead of one for each day."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from varcore.doubts import HOLDING_KINDS, Doubt
from varcore.errors import Notice
from varcore.portfolio.books import tree_order


def _subject(doubt: Doubt) -> str:
    """What stays the same of a doubt from day to day: a jump, a series, a finding about rows, or a node."""
    if doubt.kind == "jump":
        return doubt.text.partition(", ")[0] if doubt.nodes else doubt.text
    where, _, what = doubt.text.partition(": ")
    return doubt.series[0] if doubt.series else re.sub(r"\d.*", "", what) if doubt.kind in HOLDING_KINDS else where


class Tally:
    """By kind and subject: the days, and the doubt of the day when it was largest. A warning has no effect."""

    def __init__(self, parts: Iterable[list[Any]] = ()) -> None:
        self._found: dict[tuple[str, str], tuple[set[str], str, Doubt]] = {}
        for subject, days, day, doubt in (entry for part in parts for entry in part):
            self._add(subject, set(days), day, Doubt.from_json(doubt))

    def _add(self, subject: str, days: set[str], day: str, doubt: Doubt) -> None:
        if known := self._found.get(key := (doubt.kind, subject)):
            nodes, days = sorted({*doubt.nodes, *known[2].nodes}, key=tree_order), days | known[0]
            day, doubt = (day, doubt) if doubt.effect > known[2].effect else known[1:]
            doubt = replace(doubt, nodes=nodes)
        self._found[key] = days, day, doubt

    def add_notices(self, day: str, notices: Iterable[tuple[str, Any]]) -> None:
        for series, (kind, text) in notices:
            notice = Doubt(kind, text, [], 0.0, [series] * bool(series))
            self._add(_subject(notice) if series or kind in HOLDING_KINDS else "", {day}, day, notice)

    def add_doubts(self, day: str, doubts: Iterable[Doubt]) -> None:
        for doubt in doubts:
            self._add(_subject(doubt), {day}, day, doubt)

    def as_json(self) -> list[Any]:
        return [
            [subject, sorted(days), day, doubt.as_json()] for (_, subject), (days, day, doubt) in self._found.items()
        ]

    def doubts(self) -> list[Doubt]:
        def when(days: set[str], day: str) -> str:
            return (
                f"On {day}"
                if len(days) == 1
                else f"On {len(days):,} days from {min(days)} to {max(days)}, such as {day}"
            )

        return [replace(doubt, text=f"{when(days, day)}: {doubt.text}") for days, day, doubt in self._found.values()]

    def notices(self) -> list[Notice]:
        return [Notice(doubt.kind, doubt.text) for doubt in self.doubts()]
