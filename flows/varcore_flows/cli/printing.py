"""Results on standard output. Tables are plain text and never cut a number to fit."""

import json
import textwrap
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from varcore.portfolio.books import lineage
from varcore.words import decimals_for, some
from varcore_storage import Json

_NODES_SHOWN = 60
_WARNINGS_A_KIND = 4
_DOUBTS_SHOWN = _LIMITS_SHOWN = 10
_SCENARIOS_ABREAST = 5
TESTS = {
    "kupiec_p": "Kupiec p",
    "independence_p": "independence p",
    "conditional_p": "conditional p",
    "avar_p": "AVaR p",
}
TITLES = {"var": "VaR", "avar": "AVaR"}


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def print_answer(document: Json) -> None:
    """As JSON, a document whose warnings still have their kinds."""
    print_json({**document, "warnings": [text for _, text in document["warnings"]]})


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def _width(text: str) -> int:
    return len(text) + (0 if text.isascii() else sum(unicodedata.east_asian_width(letter) in "WF" for letter in text))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are aligned left, and the others right."""
    lines = [[_printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        pads = [" " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True)]
        print("  ".join(cell + pads[at] if at < left else pads[at] + cell for at, cell in enumerate(line)).rstrip())


def money(value: float | None, decimals: int) -> str:
    return "n/a" if value is None else f"{value:z,.{decimals}f}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def tree_labels(nodes: Sequence[str], depth: int | None) -> dict[str, str]:
    """The nodes to print, in tree order, each with its branch drawn."""
    lines = {node: lineage(node) for node in nodes}
    if depth is None:
        sizes = Counter(len(line) - 1 for line in lines.values())
        depth = max([1] + [deep for deep in sizes if sum(sizes[level] for level in range(deep + 1)) <= _NODES_SHOWN])
    last_child = {line[-2]: node for node, line in lines.items() if len(line) > 1}
    labels = {}
    for node, line in lines.items():
        if len(line) - 1 <= depth:
            last = [last_child[parent] == child for parent, child in pairwise(line)]
            stem = "".join("   " if ends else "│  " for ends in last[:-1])
            twig = "".join("└─ " if ends else "├─ " for ends in last[-1:])
            labels[node] = stem + twig + node.rsplit("/", 1)[-1]
    return labels


def _bullet(text: str, longest: int) -> str:
    short = text if len(text) < longest else f"{text[: longest - 50]} ... (--json has all of it)"
    return textwrap.fill(short, 110, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)


def print_doubts(doubts: Sequence[Json]) -> None:
    """They go last, where they are seen. Those that are accepted take one line."""
    live = [doubt for doubt in doubts if not doubt["accepted"]]
    accepted = [doubt for doubt in doubts if doubt["accepted"]]
    if doubts:
        print(f"\nDoubts ({len(live):,}, and {len(accepted):,} accepted)" if accepted else f"\nDoubts ({len(live):,})")
    for doubt in accepted[:_DOUBTS_SHOWN]:
        print(textwrap.shorten(_printable(f"- [{doubt['kind']}, accepted] {doubt['text']}"), 110, placeholder=" ..."))
    for doubt in live[:_DOUBTS_SHOWN]:
        print(_bullet(_printable(f"[{doubt['kind']}] {doubt['text']} Nodes: {some(doubt['nodes'], 4)}."), 1000))
    if len(live) > _DOUBTS_SHOWN:
        print(f"- ... and {len(live) - _DOUBTS_SHOWN:,} smaller ones; --json lists all.")


def print_warnings(warnings: Sequence[tuple[str, str]], doubts: Sequence[Json] = (), footer: str = "") -> None:
    """Then the `footer`, and the doubts."""
    kinds, doubted = defaultdict(list), {doubt["text"] for doubt in doubts}
    warnings = [warning for warning in warnings if warning[1] not in doubted]
    for kind, text in warnings:
        kinds[kind].append(_printable(text))
    if kinds:
        print(f"\nWarnings ({len(warnings):,})")
    for texts in kinds.values():
        more = [f"... and {len(texts) - _WARNINGS_A_KIND:,} more like these; --json lists all."]
        for text in texts[:_WARNINGS_A_KIND] + more * (len(texts) > _WARNINGS_A_KIND):
            print(_bullet(text, 600))
    if footer:
        print("\n" + textwrap.fill(footer, 110))
    print_doubts(doubts)


def print_stress(rows: list[Json], labels: dict[str, str]) -> None:
    losses = {(row["node"], row["scenario"]): row["loss"] for row in rows}
    names, decimals = list(dict.fromkeys(row["scenario"] for row in rows)), decimals_for(losses.values())
    for start in range(0, len(names), _SCENARIOS_ABREAST):
        own = names[start : start + _SCENARIOS_ABREAST]
        print("\n" * bool(start), end="")
        print_table(
            ["book", *own],
            ([label, *(money(losses[node, name], decimals) for name in own)] for node, label in labels.items()),
        )


def print_limits(limits: list[Json], decimals: int) -> None:
    """The breaches in words, and then the fullest."""
    from varcore_storage.limits import breaches, by_urgency, limit_text

    ordered, broken = by_urgency(limits), len(breaches(limits))
    if broken:
        print(f"\nBreaches ({broken:,})")
    for row in ordered[: min(broken, _LIMITS_SHOWN)]:
        print(_bullet(_printable(limit_text(row)), 600))
    if broken > _LIMITS_SHOWN:
        print(f"- ... and {broken - _LIMITS_SHOWN:,} more; --json lists all.")
    if held := ordered[broken:]:
        print(f"\nLimits that hold ({len(held):,}), the fullest first")
        cells = (
            [
                row["node"],
                f"{percent(row['level'])} {row['method']} {TITLES[row['measure']]}",
                money(row["value"], decimals),
                money(row["limit"], decimals),
                "n/a" if row["use"] is None else f"{row['use']:z.0%}",
                row["status"],
            ]
            for row in held[:_LIMITS_SHOWN]
        )
        print_table(["book", "measure", "value", "limit", "use", "status"], cells, 2)


def print_tests(rows: list[Json], labels: dict[str, str]) -> None:
    """Of one method and level."""
    print(f"\n{rows[0]['method']} at {percent(rows[0]['level'])}")
    cells = [
        [
            labels[row["node"]],
            f"{row['days']:,}",
            f"{row['exceptions']:,} ({row['expected']:.1f})",
            *(money(row[name], 3) for name in TESTS),
            row["zone"] or "n/a",
            str(row["rank"] or "n/a"),
        ]
        for row in rows
        if row["node"] in labels
    ]
    print_table(["book", "days", "exceptions (due)", *TESTS.values(), "zone", "rank"], cells)
