"""`varcore stress`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore_flows.cli.arguments import OF_A_QUESTION, add_shared, of_a_question, open_record
from varcore_flows.cli.printing import print_answer, print_stress, print_warnings, tree_labels
from varcore_flows.cli.status import status_of

PURPOSE = "losses under past episodes and given shocks"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_id")
    parser.add_argument(
        "scenarios",
        type=Path,
        nargs="?",
        metavar="SCENARIOS.toml",
        help="[[scenario]] tables; default: the built-in episodes",
    )
    add_shared(parser, *OF_A_QUESTION, "--depth", "--strict")


def main(parsed: Namespace) -> int:
    from varcore_flows.questions.stored import reopened
    from varcore_flows.questions.stress import stress
    from varcore_storage.scenario_file import STANDARD, read_scenarios

    scenarios = read_scenarios(parsed.scenarios) if parsed.scenarios else STANDARD
    with reopened(*open_record(parsed, "run"), of_a_question(parsed)) as run:
        document, labels = stress(run, scenarios), tree_labels(run.nodes, parsed.depth)
    if parsed.json:
        print_answer(document)
        return status_of(parsed, document)
    print(f"Run {document['run_id']}: losses under stress (a gain is negative)\n")
    print_stress(document["results"], labels)
    print_warnings(document["warnings"], document["doubts"])
    return status_of(parsed, document)
