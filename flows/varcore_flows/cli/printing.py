"""Results on standard output. Tables are plain text and never cut a number to fit."""

import json
import math
import textwrap
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from varcore.portfolio.books import lineage
from varcore_storage.inputs.problems import some

_NODES_SHOWN = 60
_WARNINGS_A_KIND = 4
_DOUBTS_SHOWN = 10
_FACTORS_SHOWN = 10
# Further results that get a column, at the last level: their titles, and whether they are money.
_EXTRAS = {
    "delta_gamma_gap": ("delta-gamma gap {}", True),
    "effective_paths": ("effective paths", False),
    "dimension": ("dimension", False),
}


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


def _bullet(text: str, longest: int) -> str:
    short = text if len(text) < longest else f"{text[: longest - 50]} ... (--json has all of it)"
    return textwrap.fill(short, 110, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)


def print_doubts(doubts: Sequence[dict[str, Any]]) -> None:
    """They go last, where they are seen. Those that are accepted take one line."""
    live = [doubt for doubt in doubts if not doubt["accepted"]]
    if doubts:
        print(f"\nDoubts ({len(live):,}{f', and {len(doubts) - len(live):,} accepted' * (len(live) < len(doubts))})")
    for doubt in [doubt for doubt in doubts if doubt["accepted"]][:_DOUBTS_SHOWN]:
        print(textwrap.shorten(_printable(f"- [{doubt['kind']}, accepted] {doubt['text']}"), 110, placeholder=" ..."))
    for doubt in live[:_DOUBTS_SHOWN]:
        print(_bullet(_printable(f"[{doubt['kind']}] {doubt['text']} Nodes: {some(doubt['nodes'], 4)}."), 1000))
    if len(live) > _DOUBTS_SHOWN:
        print(f"- ... and {len(live) - _DOUBTS_SHOWN:,} smaller ones; --json lists all.")


def print_warnings(warnings: Sequence[Any], doubts: Sequence[dict[str, Any]] = (), footer: str = "") -> None:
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


def print_run(document: dict[str, Any], warnings: Sequence[Any], depth: int | None, fitted: Any = None) -> None:
    """`fitted` holds the arguments of `print_fitted`, if that is wanted."""
    rows, days = document["results"], document["horizon_days"]
    nodes, levels = (list(dict.fromkeys(row[key] for row in rows)) for key in ("node", "level"))
    by_key = {(row["node"], row["method"], row["level"]): row for row in rows}
    labels, decimals = tree_labels(nodes, depth), decimals_for(row["var"] for row in rows)
    dated = f", as of {document['as_of']}" if document["as_of"] else ""
    unit = f" in {document['currency']}" if document["currency"] else ""
    print(f"Run {document['run_id']}{dated}: losses{unit} over {days} trading day{'s' * (days > 1)}")
    for method in dict.fromkeys(row["method"] for row in rows):
        shown = _listed(document["parameters"][method])
        print(f"\n{method}" + f" ({shown})" * bool(shown))
        cells = []
        extras = [name for name in _EXTRAS if name in by_key[nodes[0], method, levels[0]]]
        for node, label in labels.items():
            found = [by_key[node, method, level] for level in levels]
            error = max((row["error"] for row in found if row["error"] is not None), default=None)
            amounts = [*(row[name] for row in found for name in ("var", "avar")), error]
            last = [money(found[-1][name], decimals * _EXTRAS[name][1]) for name in extras]
            cells.append([label, *(money(amount, decimals) for amount in amounts), *last])
        titles = [f"{name} {percent(level)}" for level in levels for name in ("VaR", "AVaR")]
        print_table(
            ["book", *titles, "error ±", *(_EXTRAS[name][0].format(percent(levels[-1])) for name in extras)], cells
        )
    if len(labels) < len(nodes):
        print(f"\n{len(nodes) - len(labels):,} deeper books are not shown; see --depth and --json.")
    stages = [
        f"{stage['name']} {stage['computed']}/{stage['computed'] + stage['reused']} in {stage['seconds']:.1f} s"
        for stage in document["stages"]
        if stage["computed"] + stage["reused"]
    ]
    if fitted:
        print_fitted(*fitted)
    print_warnings(warnings, document["doubts"], f"Tasks computed: {', '.join(stages)}")


def _listed(values: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return " ".join(map(shown, value[:8])) + " ..." * (len(value) > 8)
        return f"{value:.{4 if abs(value) < 1000 else 7}g}" if isinstance(value, float) else str(value)

    return ", ".join(f"{name} {shown(value)}" for name, value in values.items())


def print_fitted(fitted: dict[str, Any], factors: list[dict[str, Any]], everything: bool) -> None:
    if fitted:
        print("\nFitted", *(f"{name}: {_listed(found)}" for name, found in fitted.items()), sep="\n  ")
    if not factors:
        return
    shown = factors if everything else factors[:_FACTORS_SHOWN]
    print(
        "\nHeld series, least normal first" + f" ({len(shown)} of {len(factors):,}; see --factors)" * (shown != factors)
    )
    formats = {
        "volatility": ".4g",
        "skewness": ".2f",
        "kurtosis": ".2f",
        "jarque_bera": ",.1f",
        "jarque_bera_p": ".2g",
        "coverage": ".0%",
    }
    cells = [
        [row["factor"], *("n/a" if row[name] is None else format(row[name], form) for name, form in formats.items())]
        for row in shown
    ]
    print_table(["factor", "daily volatility", "skewness", "kurtosis", "Jarque-Bera", "p", "days with data"], cells)


def print_backtest(document: dict[str, Any], warnings: Sequence[Any], depth: int | None) -> None:
    rows = document["results"]
    labels = tree_labels(list(dict.fromkeys(row["node"] for row in rows)), depth)
    print(f"Backtest {document['run_id']}: forecasts as of {document['from']} to {document['to']}")
    print(f"Tail laws are refitted every {document['refit_days']} days. A p-value under 0.05 rejects.")
    tests = {
        "kupiec_p": "Kupiec p",
        "independence_p": "independence p",
        "conditional_p": "conditional p",
        "avar_p": "AVaR p",
    }
    passes = []
    for method, level in dict.fromkeys((row["method"], row["level"]) for row in rows):
        own = [row for row in rows if (row["method"], row["level"]) == (method, level)]
        print(f"\n{method} at {percent(level)}")
        cells = [
            [
                labels[row["node"]],
                f"{row['days']:,}",
                f"{row['exceptions']:,} ({row['expected']:.1f})",
                *(money(row[name], 3) for name in tests),
                row["zone"] or "n/a",
                str(row["rank"] or "n/a"),
            ]
            for row in own
            if row["node"] in labels
        ]
        print_table(["book", "days", "exceptions (due)", *tests.values(), "zone", "rank"], cells)
        passes.append(
            [
                method,
                percent(level),
                *(f"{sum((row[name] or 0) >= 0.05 for row in own)} of {len(own)}" for name in tests),
            ]
        )
    print("\nNodes that pass")
    print_table(["method", "level", *(title.removesuffix(" p") for title in tests.values())], passes)
    print_warnings(warnings, document["doubts"])
