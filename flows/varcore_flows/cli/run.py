"""`varcore run`."""

from argparse import ArgumentParser, Namespace

from varcore_flows.cli.arguments import OF_A_JOB, add_shared, open_store

PURPOSE = "VaR and AVaR of every book"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_file", "--as-of", *OF_A_JOB)


def main(parsed: Namespace) -> int:
    from varcore_storage.runfile import read_run_file

    settings = read_run_file(parsed.run_file, parsed.as_of)
    from varcore_flows.cli.carrying import carry_out
    from varcore_flows.run import Run, is_large

    return carry_out(parsed, open_store(parsed), is_large(settings), lambda engine: Run(engine, settings))
