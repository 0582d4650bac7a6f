"""Results on standard output. Tables are plain text and never cut a number to fit."""

import json
import math
import textwrap
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from varcore.portfolio.books import lineage

_NODES_SHOWN = 60
_WARNINGS_A_KIND = 4


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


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


def decimals_for(values: Iterable[float | None]) -> int:
    """Enough for five digits of the largest amount."""
    largest = max((abs(value) for value in values if value), default=1e5)
    return min(max(4 - math.floor(math.log10(largest)), 0), 8)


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
            last = [last_child[parent] == child for parent, child in zip(line, line[1:], strict=False)]  # noqa: RUF007
            stem = "".join("   " if ends else "│  " for ends in last[:-1]) + "".join(
                "└─ " if ends else "├─ " for ends in last[-1:]
            )
            labels[node] = stem + node.rsplit("/", 1)[-1]
    return labels


def print_warnings(warnings: Sequence[Any]) -> None:
    kinds = defaultdict(list)
    for kind, text in warnings:
        kinds[kind].append(_printable(text))
    if kinds:
        print(f"\nWarnings ({len(warnings):,})")
    for texts in kinds.values():
        more = [f"... and {len(texts) - _WARNINGS_A_KIND:,} more like these; --json lists all."]
        for text in texts[:_WARNINGS_A_KIND] + more * (len(texts) > _WARNINGS_A_KIND):
            short = text if len(text) < 600 else f"{text[:550]} ... (--json has all of it)"
            print(textwrap.fill(short, 110, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))


def print_run(document: dict[str, Any], warnings: Sequence[Any], depth: int | None) -> None:
    rows, days = document["results"], document["horizon_days"]
    nodes, levels = (list(dict.fromkeys(row[key] for row in rows)) for key in ("node", "level"))
    by_key = {(row["node"], row["method"], row["level"]): row for row in rows}
    labels, decimals = tree_labels(nodes, depth), decimals_for(row["var"] for row in rows)
    dated = f", as of {document['as_of']}" if document["as_of"] else ""
    unit = f" in {document['currency']}" if document["currency"] else ""
    print(f"Run {document['run_id']}{dated}: losses{unit} over {days} trading day{'s' * (days > 1)}")
    for method in dict.fromkeys(row["method"] for row in rows):
        shown = [
            f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in document["parameters"][method].items()
        ]
        print(f"\n{method}" + f" ({', '.join(shown)})" * bool(shown))
        cells = []
        for node, label in labels.items():
            found = [by_key[node, method, level] for level in levels]
            error = max((row["error"] for row in found if row["error"] is not None), default=None)
            cells.append(
                [
                    label,
                    *(money(row[name], decimals) for row in found for name in ("var", "avar")),
                    money(error, decimals),
                ]
            )
        print_table(
            ["book", *(f"{name} {percent(level)}" for level in levels for name in ("VaR", "AVaR")), "error ±"], cells
        )
    if len(labels) < len(nodes):
        print(f"\n{len(nodes) - len(labels):,} deeper books are not shown; see --depth and --json.")
    print_warnings(warnings)
    stages = [
        f"{stage['name']} {stage['computed']}/{stage['computed'] + stage['reused']} in {stage['seconds']:.1f} s"
        for stage in document["stages"]
        if stage["computed"] + stage["reused"]
    ]
    print("\n" + textwrap.fill(f"Tasks computed: {', '.join(stages)}", 110))
