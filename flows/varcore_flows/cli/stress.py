"""`varcore stress`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore.words import decimals_for
from varcore_flows.cli.arguments import OF_A_QUESTION, add_shared, of_a_question, open_record
from varcore_flows.cli.printing import money, print_answer, print_table, print_warnings, tree_labels
from varcore_flows.cli.status import status_of

PURPOSE = "losses under past episodes and given shocks"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_id")
    parser.add_argument(
        "scenarios", type=Path, metavar="SCENARIOS.toml", help="[[scenario]] tables: name, and from and to or shocks"
    )
    add_shared(parser, *OF_A_QUESTION, "--depth", "--strict")


def main(parsed: Namespace) -> int:
    from varcore_flows.questions.stored import reopened
    from varcore_flows.questions.stress import stress
    from varcore_storage.scenario_file import read_scenarios

    scenarios = read_scenarios(parsed.scenarios)
    with reopened(*open_record(parsed, "run"), of_a_question(parsed)) as run:
        document, labels = stress(run, scenarios), tree_labels(run.nodes, parsed.depth)
    if parsed.json:
        print_answer(document)
        return status_of(parsed, document)
    losses = {(row["node"], row["scenario"]): row["loss"] for row in document["results"]}
    names, decimals = [scenario.name for scenario in scenarios], decimals_for(losses.values())
    print(f"Run {document['run_id']}: losses under stress (a gain is negative)\n")
    cells = ([label, *(money(losses[node, name], decimals) for name in names)] for node, label in labels.items())
    print_table(["book", *names], cells)
    print_warnings(document["warnings"], document["doubts"])
    return status_of(parsed, document)
