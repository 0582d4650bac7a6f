"""`varcore backtest`."""

from argparse import ArgumentParser, Namespace

from varcore.errors import InputError
from varcore_flows.cli.arguments import OF_A_JOB, add_shared, day, open_store
from varcore_flows.cli.asking import add_asking, asked, names_positions

PURPOSE = "roll the run over history and test it"


def add_arguments(parser: ArgumentParser) -> None:
    add_asking(parser)
    parser.add_argument(
        "--from", dest="start", type=day, metavar="DATE", required=True, help="the first forecast's date"
    )
    parser.add_argument("--to", dest="end", type=day, metavar="DATE", required=True, help="the last forecast's date")
    add_shared(parser, *OF_A_JOB)


def main(parsed: Namespace) -> int:
    settings, span = asked(parsed, rolling=True), (parsed.start, parsed.end)
    if parsed.start > parsed.end:
        raise InputError(f"--from {parsed.start} is after --to {parsed.end}.")
    from varcore_flows.backtest.job import Backtest, is_long
    from varcore_flows.cli.carrying import carry_out

    store = open_store(parsed, has_run_file=not names_positions(parsed))
    return carry_out(parsed, store, is_long(*span), lambda engine: Backtest(engine, settings, span=span))
