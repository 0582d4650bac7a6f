"""`varcore history`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore.catalog import headline_method
from varcore.errors import InputError
from varcore.portfolio.books import ROOT, lineage, nodes_of
from varcore.words import decimals_for, did_you_mean
from varcore_flows.cli.arguments import OF_A_QUESTION, add_shared, of_a_question, open_store
from varcore_flows.cli.printing import (
    money,
    percent,
    print_answer,
    print_table,
    print_tests,
    print_warnings,
    tree_labels,
)

PURPOSE = "a series' VaR against the losses that followed"
_DAYS_SHOWN = 20


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--name", help="of the series; default: that of the latest run")
    parser.add_argument("--pnl", type=Path, metavar="FILE", help="rows of date, book and pnl, for the losses")
    parser.add_argument("--node", help="only this one; by default the total's days are printed")
    add_shared(parser, *OF_A_QUESTION, "--depth")


def main(parsed: Namespace) -> None:
    from varcore_flows.questions.history import history, last_of_series
    from varcore_flows.run import open_engine

    last = last_of_series(store := open_store(parsed), parsed.name)
    with open_engine(store, of_a_question(parsed)) as engine:
        found = history(engine, store, last, parsed.pnl)
    nodes, node, newest = (
        nodes_of({one for memo in found.memos for one in memo.nodes}),
        parsed.node or ROOT,
        found.memos[-1],
    )
    if node not in nodes:
        raise InputError(f'--node: the series has no node "{node}". {did_you_mean(node, nodes)}')
    tests = found.tested(lineage(node) if parsed.node else None).results
    if parsed.json:
        rows, tests = (
            found.rows([node] if parsed.node else None),
            [row for row in tests if parsed.node in (None, row["node"])],
        )
        facts = {"series": last.series, "horizon_days": newest.horizon_days, "currency": newest.currency}
        print_answer(facts | {"results": rows, "tests": tests, "warnings": found.notices})
        return
    key = headline_method(newest.methods), max(newest.levels)
    rows = [row for row in found.rows([node]) if (row["method"], row["level"]) == key]
    decimals, named = decimals_for(row["var"] for row in rows), f" of {last.series}" * bool(last.series)
    print(
        f"{len(found.memos):,} runs{named}, {found.memos[0].as_of} to {newest.as_of}: {node}, {key[0]} at "
        f"{percent(key[1])}\n"
    )
    shown = [row for at, row in enumerate(rows) if row["exception"] or at >= len(rows) - _DAYS_SHOWN]
    cells = (
        [
            row["as_of"],
            *(money(row[name], decimals) for name in ("var", "avar", "loss")),
            "exception" * bool(row["exception"]),
        ]
        for row in shown
    )
    print_table(["as of", "VaR", "AVaR", "loss that followed", ""], cells)
    if len(shown) < len(rows):
        print(f"Of the runs before the last {_DAYS_SHOWN}, only the exceptions are shown.")
    own = [row for row in tests if (row["method"], row["level"]) == key]
    print_tests(own, tree_labels([row["node"] for row in own], 99 if parsed.node else parsed.depth))
    print_warnings(found.notices)
