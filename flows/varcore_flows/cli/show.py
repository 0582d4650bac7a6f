"""`varcore show`."""

from argparse import ArgumentParser, Namespace

from varcore_flows.cli.arguments import add_shared, open_record

PURPOSE = "print a run again"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_id", "--store", "--json", "--depth", "--every-method")
    parser.add_argument("--factors", action="store_true", help="the statistics of every held series, not only a few")
    add_shared(parser, "--strict")


def main(parsed: Namespace) -> int:
    from varcore_flows.cli.presenting import present

    return present(parsed, *open_record(parsed), fitted=True)
