"""`varcore report`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore_flows.cli.arguments import OF_A_QUESTION, add_shared, of_a_question, open_record
from varcore_flows.cli.printing import print_doubts, print_json

PURPOSE = "write a run or a backtest as a page or a table"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_id")
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help=".html, .xlsx, .csv or .parquet")
    parser.add_argument("--format", choices=["ore"], help="write the var.csv of Open Source Risk Engine instead")
    add_shared(parser, *OF_A_QUESTION)


def main(parsed: Namespace) -> None:
    from varcore_flows.questions.report import write_report
    from varcore_storage.results import recorded_doubts

    store, record = open_record(parsed)
    write_report(store, record, parsed.out, parsed.format, of_a_question(parsed))
    if parsed.json:
        print_json({"report": str(parsed.out.resolve())})
    else:
        print(f"The report is {parsed.out.resolve()}")
        print_doubts(recorded_doubts(record))
