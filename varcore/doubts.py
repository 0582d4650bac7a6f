"""A doubt says that a figure may be materially wrong. Free of heavy imports, so that run files are checked at once."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from varcore.errors import Notice
from varcore.portfolio.books import lineage

PRICE_KINDS = ("jump", "stale", "gaps", "filled", "shift", "calendar", "returns")
HOLDING_KINDS = (
    "volatility",
    "multiplier",
    "currency",
    "type",
    "empty",
    "missing",
    "value",
    "dated",
    "yield",
    "credit",
    "feature",
    "curve",
)
METHOD_KINDS = ("quadratic", "model", "covariance", "method", "fit")
KINDS = PRICE_KINDS + HOLDING_KINDS + METHOD_KINDS


@dataclass(frozen=True)
class Doubt:
    kind: str
    text: str
    nodes: list[str]
    effect: float  # the larger of the two figures over the smaller, on the node where that is most; it ranks doubts
    series: list[str] = field(default_factory=list)

    def is_accepted(self, accept: Iterable[str]) -> bool:
        """By its kind, by all of its series, or by nodes that leave none of its own on another branch."""
        rules = [[part.strip() for part in rule.split(":", 1)] for rule in accept]
        names = {rule[1] for rule in rules if rule[0] == self.kind and len(rule) > 1}
        if [self.kind] in rules or (self.series and names.issuperset(self.series)):
            return True
        named = names.intersection(self.nodes)
        above = {node for name in named for node in lineage(name)}
        return bool(named) and all(node in above or named.intersection(lineage(node)) for node in self.nodes)


@dataclass(frozen=True)
class Concern:
    """What a reader finds suspect. It is a warning, and a doubt for the nodes in which enough is at stake."""

    kind: str
    text: str
    # By book: how far a day's deviation of its loss may be off, in money. None is by any amount.
    stakes: dict[str, float | None]
    series: list[str] = field(default_factory=list)

    @property
    def notice(self) -> Notice:
        return Notice(self.kind, self.text)


def ranked(doubts: Iterable[Doubt]) -> list[Doubt]:
    """The largest effect first."""
    return sorted(doubts, key=lambda doubt: (-round(doubt.effect, 6), doubt.text))


def with_doubts(notices: Iterable[Notice], doubts: list[Doubt]) -> list[Notice]:
    """All warnings, the doubts first. One that says less of the same thing than a doubt does gives way to it."""
    sentences = {doubt.text.partition(". ")[0].rstrip(".") for doubt in doubts}
    series = {(doubt.kind, name) for doubt in doubts for name in doubt.series[:1]}
    texts = {doubt.text for doubt in doubts}

    def is_said(kind: str, text: str) -> bool:
        name = text.partition(" jumps by " if kind == "jump" else " looks stale")[0]
        repeated = kind in ("calendar", "old prices") and text.partition(". ")[0] in sentences
        return text in texts or repeated or (kind, name) in series

    kept = [Notice(kind, text) for kind, text in notices if not is_said(kind, text)]
    return [*(Notice(doubt.kind, doubt.text) for doubt in doubts), *kept]
