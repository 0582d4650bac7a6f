"""`varcore whatif`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore.words import decimals_for
from varcore_flows.cli.arguments import OF_A_QUESTION, add_shared, of_a_question, open_record
from varcore_flows.cli.printing import (
    money,
    percent,
    print_answer,
    print_limits,
    print_table,
    print_warnings,
    tree_labels,
)
from varcore_flows.cli.status import status_of
from varcore_storage import Json

PURPOSE = "the risk after adding trades"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_id")
    parser.add_argument("trades", type=Path, metavar="TRADES.csv", help="positions or sensitivities to add")
    add_shared(parser, *OF_A_QUESTION, "--strict")


def main(parsed: Namespace) -> int:
    from varcore_flows.questions.stored import reopened
    from varcore_flows.questions.whatif import whatif

    with reopened(*open_record(parsed, "run"), of_a_question(parsed)) as run:
        document = whatif(run, parsed.trades)
    if parsed.json:
        print_answer(document)
        return status_of(parsed, document)
    labels = tree_labels(document["nodes"], 99)
    rows = [row for row in document["results"] if row["node"] in labels]
    decimals = decimals_for(row["var"] for row in rows)

    def three(row: Json, name: str) -> list[str]:
        before, after = row[f"{name}_before"], row[name]
        change = "n/a" if None in (before, after) else f"{after - before:+z,.{decimals}f}"
        return [money(before, decimals), money(after, decimals), change]

    print(f"Run {document['run_id']} with {parsed.trades.name}: the books that it changes")
    for method, level in dict.fromkeys((row["method"], row["level"]) for row in rows):
        print(f"\n{method} at {percent(level)}")
        cells = [
            [labels[row["node"]], *three(row, "var"), *three(row, "avar")]
            for row in rows
            if (row["method"], row["level"]) == (method, level)
        ]
        print_table(["book", "VaR before", "after", "change", "AVaR before", "after", "change"], cells)
    print_limits(document["limits"], decimals)
    print_warnings(document["warnings"], document["doubts"])
    return status_of(parsed, document)
