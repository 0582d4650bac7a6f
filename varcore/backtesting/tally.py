"""A backtest's warnings and doubts: one for each thing that is found, instead of one for each day."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from varcore.doubts import HOLDING_KINDS, Doubt
from varcore.errors import Notice
from varcore.portfolio.books import tree_order


def _subject(doubt: Doubt) -> str:
    """What stays the same of a doubt from day to day: a jump, a series, a finding about rows, or a node."""
    if doubt.kind == "jump":
        return doubt.text.partition(", ")[0] if doubt.nodes else doubt.text
    where, _, what = doubt.text.partition(": ")
    if doubt.series:
        return doubt.series[0]
    return re.sub(r"\d.*", "", what) if doubt.kind in HOLDING_KINDS else where


class Finding(NamedTuple):
    subject: str
    days: list[str]
    day: str  # when it was largest
    doubt: Doubt  # of that day. A warning is one without an effect


def of_notices(day: str, notices: Iterable[tuple[str, Notice]]) -> Iterator[Finding]:
    """Each comes with the series that it is about, if any."""
    for series, (kind, text) in notices:
        notice = Doubt(kind, text, [], 0.0, [series] if series else [])
        yield Finding(_subject(notice) if series or kind in HOLDING_KINDS else "", [day], day, notice)


def of_doubts(day: str, doubts: Iterable[Doubt]) -> Iterator[Finding]:
    return (Finding(_subject(doubt), [day], day, doubt) for doubt in doubts)


def tallied(findings: Iterable[Finding]) -> list[Finding]:
    """One for each kind and subject."""
    groups = defaultdict(list)
    for finding in findings:
        groups[finding.doubt.kind, finding.subject].append(finding)
    merged = []
    for group in groups.values():
        largest = max(group, key=lambda one: one.doubt.effect)
        nodes = sorted({node for one in group for node in one.doubt.nodes}, key=tree_order)
        days = sorted({day for one in group for day in one.days})
        merged.append(largest._replace(days=days, doubt=replace(largest.doubt, nodes=nodes)))
    return merged


def dated(findings: Iterable[Finding]) -> Iterator[Doubt]:
    """Each thing that was found, with when in front."""
    for _, days, day, doubt in tallied(findings):
        when = f"{len(days):,} days from {days[0]} to {days[-1]}, such as {day}" if len(days) > 1 else day
        yield replace(doubt, text=f"On {when}: {doubt.text}")
