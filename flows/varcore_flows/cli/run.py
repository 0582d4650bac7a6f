"""`varcore run`."""

from argparse import ArgumentParser, Namespace

from varcore_flows.cli.arguments import OF_A_JOB, add_shared, open_store
from varcore_flows.cli.asking import add_asking, asked, names_positions

PURPOSE = "VaR and AVaR of every book"


def add_arguments(parser: ArgumentParser) -> None:
    add_asking(parser)
    add_shared(parser, *OF_A_JOB, "--every-method")


def main(parsed: Namespace) -> int:
    settings = asked(parsed)
    from varcore_flows.cli.carrying import carry_out
    from varcore_flows.run import Run, is_large

    store = open_store(parsed, has_run_file=not names_positions(parsed))
    return carry_out(parsed, store, is_large(settings), lambda engine: Run(engine, settings))
