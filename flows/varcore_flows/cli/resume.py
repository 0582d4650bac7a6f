"""`varcore resume`."""

from argparse import ArgumentParser, Namespace

from varcore_flows.cli.arguments import OF_A_JOB, add_shared, open_record

PURPOSE = "finish a run from what it has stored"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_id", *OF_A_JOB, "--every-method")


def main(parsed: Namespace) -> int:
    store, record = open_record(parsed)
    from varcore_flows.backtest.job import Backtest
    from varcore_flows.cli.carrying import carry_out
    from varcore_flows.run import Run, is_large

    job = Backtest if record.kind == "backtest" else Run
    large = job is Backtest or (len(record.ingested["history"]) > 4 if record.ingested else is_large(record.asked))
    return carry_out(parsed, store, large, lambda engine: job(engine, record.asked, record))
