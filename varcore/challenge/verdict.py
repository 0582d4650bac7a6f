"""From what was weighed to doubts: each with its nodes, and with the figure that it moves most."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.challenge.figures import Figures, apart
from varcore.challenge.influence import Influence, gauge
from varcore.challenge.wording import Wording
from varcore.doubts import Concern, Doubt
from varcore.market.quality import describe_holes
from varcore.portfolio.books import lineage, tree_order
from varcore.words import amount

_MATERIAL = 0.1  # of a node's VaR
_VAR_A_DEVIATION = 2.33
_UNBOUNDED = 1000.0  # the effect of what may be off by any amount


def _moved(figures: Figures, node: int, method: int, measure: int, otherwise: float) -> str:
    now = amount(figures.values[measure, node, method])
    return (
        f"the {figures.title(method, measure)} of {figures.nodes[node]} would be about {amount(otherwise)}, not {now}"
    )


class Finding(NamedTuple):
    """A doubt of some nodes, in the words of the `worst`. Those of one `subject` are one."""

    subject: list[int]  # its suspects; none for the holes in the calendar
    worst: str
    doubt: Doubt


def joined(findings: Iterable[Finding]) -> Iterator[Doubt]:
    groups = defaultdict(list)
    for finding in sorted(findings, key=lambda one: tree_order(one.worst)):
        groups[tuple(finding.subject)].append(finding.doubt)
    for group in groups.values():
        nodes = sorted((node for doubt in group for node in doubt.nodes), key=tree_order)
        yield replace(max(group, key=lambda doubt: round(doubt.effect, 6)), nodes=nodes)


def of_influences(figures: Figures, influences: Iterable[Influence], wording: Wording) -> Iterator[Finding]:
    """One doubt for each suspect, or each set of them."""
    groups = defaultdict(list)
    for influence in influences:
        groups[frozenset(influence.suspects)].append(influence)
    for group in groups.values():
        worst = max(group, key=lambda one: (round(one.ratio, 6), -one.node))
        text = wording.text(worst.suspects, _moved(figures, worst.node, worst.method, worst.measure, worst.without))
        nodes = [figures.nodes[node] for node in sorted({one.node for one in group})]
        doubt = Doubt(wording.kind(worst.suspects[0]), text, nodes, worst.ratio, wording.series(worst.suspects))
        yield Finding(sorted(worst.suspects), figures.nodes[worst.node], doubt)


def of_holes(
    figures: Figures, daily: FloatArray, gamma_variance: FloatArray, lengths: IntArray, dates: Sequence[str]
) -> Iterator[Finding]:
    """Scaling is a guess at what happened in a hole. It matters if it changes much, or if much is absent."""
    methods = [at for at, basis in enumerate(figures.bases) if basis.moves != "given"]
    if not methods or lengths.max(initial=1) == 1:
        return
    scaled, raw = (
        np.array([gauge(figures.bases[at], rows, gamma_variance, figures) for at in methods])
        for rows in (daily, daily * np.sqrt(lengths))
    )
    ratios = apart(scaled, raw, figures.floor)
    spanned = max(figures.bases[at].weights(len(lengths), figures.decay) @ lengths for at in methods)
    risky = np.nan_to_num(np.abs(figures.values[0])).max(axis=1) > figures.floor
    nodes = np.flatnonzero(risky & ((ratios.max(axis=0) > 1 + _MATERIAL) | (spanned > 1 + _MATERIAL)))
    if len(nodes):
        best, at = np.unravel_index(ratios[:, nodes].round(6).argmax(), (len(methods), len(nodes)))
        node, method = int(nodes[at]), methods[best]
        unscaled = figures.values[0, node, method] * raw[best, node] / (scaled[best, node] or 1)
        effect = _moved(figures, node, method, 0, unscaled)
        text = f"{describe_holes(lengths, dates)} Unscaled, {effect}. Add the missing days."
        doubt = Doubt("calendar", text, [figures.nodes[node] for node in nodes], float(ratios[best, node]))
        yield Finding([], figures.nodes[node], doubt)


def of_concerns(figures: Figures, concerns: Iterable[Concern]) -> Iterator[Doubt]:
    """A concern is a doubt for the nodes of whose VaR its stake is a tenth or more."""
    number = {node: index for index, node in enumerate(figures.nodes)}
    var = np.nan_to_num(np.abs(figures.values[0])).max(axis=1) + figures.floor
    for concern in concerns:
        stakes = np.zeros(len(number))
        for book, stake in concern.stakes.items():
            stakes[[number[node] for node in lineage(book)]] += np.inf if stake is None else stake
        shares = stakes * _VAR_A_DEVIATION * np.sqrt(figures.horizon) / var
        if nodes := [figures.nodes[node] for node in np.flatnonzero(shares > _MATERIAL)]:
            yield Doubt(concern.kind, concern.text, nodes, min(1 + float(shares.max()), _UNBOUNDED), concern.series)


def of_nodes(doubts: Iterable[Doubt]) -> list[Doubt]:
    """Doubts about one node each, with its name in front. A parent that says just what its child does joins it."""
    found, by_child = list[Doubt](), dict[tuple[str, str], int]()
    for doubt in sorted(doubts, key=lambda one: (-len(lineage(one.nodes[0])), tree_order(one.nodes[0]))):
        (node,) = doubt.nodes
        if (at := by_child.get((doubt.text, node))) is None:
            at = len(found)
            found.append(doubt)
        else:
            found[at] = replace(doubt, nodes=[node, *found[at].nodes])
        by_child[doubt.text, lineage(node)[-2:][0]] = at
    return [replace(doubt, text=f"{doubt.nodes[-1]}: {doubt.text}") for doubt in found]
