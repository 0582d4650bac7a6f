"""The commands and their options."""

import argparse
from collections.abc import Callable
from pathlib import Path

from varcore import __version__
from varcore.catalog import FAMILIES
from varcore_flows.options import STAGES
from varcore_storage.runfile import iso_date

Parser = argparse.ArgumentParser


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.replace("_", "").isdigit() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text} is not a whole number of at least {least}")
        return int(text)

    return parse


def _date(text: str) -> str:
    if day := iso_date(text):
        return day
    raise argparse.ArgumentTypeError(f"{text} is not a date such as 2022-12-28")


def _run_file(parser: Parser) -> None:
    parser.add_argument("run_file", type=Path, metavar="RUN.toml")
    parser.add_argument("--as-of", type=_date, metavar="DATE", help="overrides the run file")


def _run_id(parser: Parser) -> None:
    parser.add_argument("run_id", metavar="RUN_ID", help="as `varcore runs` lists it, or latest")


def _store(parser: Parser) -> None:
    parser.add_argument(
        "--store", metavar="PATH_OR_URL", help="default: VARCORE_STORE, else .varcore beside the run file, or here"
    )


def _json(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def _cluster(parser: Parser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="join this Dask cluster instead of starting one")
    parser.add_argument("--workers", type=_whole(1), metavar="N", help="worker processes of the local cluster")


def _direct(parser: Parser) -> None:
    parser.add_argument("--direct", action="store_true", help="run the same stages without Prefect's start-up time")


def _rerun(parser: Parser) -> None:
    parser.add_argument(
        "--rerun", choices=STAGES, metavar="STAGE", help=f"compute again from one of: {', '.join(STAGES)}"
    )


def _strict(parser: Parser) -> None:
    parser.add_argument("--strict", action="store_true", help="fail on any doubt that the run file does not accept")


def _depth(parser: Parser) -> None:
    parser.add_argument("--depth", type=_whole(0), metavar="N", help="levels of books to print; default: what fits")


def _example(parser: Parser) -> None:
    parser.add_argument("kind", choices=["sp500", "synthetic"])
    parser.add_argument("folder", type=Path, metavar="DIR")
    sizes = [("factors", 1, 500), ("positions", 1, 10_000), ("books", 1, 20), ("days", 2, 500), ("seed", 0, 0)]
    for name, least, default in sizes:
        parser.add_argument(f"--{name}", type=_whole(least), default=default, help=f"synthetic only; default {default}")


def _level(text: str) -> float:
    try:
        if 0.5 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text} is not a confidence level above 0.5 and below 1, such as 0.99")


def _fit(parser: Parser) -> None:
    parser.add_argument("losses", type=Path, metavar="LOSSES.csv", help="with a column loss")
    parser.add_argument("--family", choices=[*FAMILIES, "normal"], default="cts", help="default: cts")
    parser.add_argument("--level", type=_level, nargs="+", action="extend", metavar="P", help="default: 0.95 0.99")
    parser.add_argument("--log", action="store_true", help="fit the logarithm of the losses")
    parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark, if in doubt")


def _factors(parser: Parser) -> None:
    parser.add_argument("--factors", action="store_true", help="the statistics of every held series, not only a few")


def _period(parser: Parser) -> None:
    parser.add_argument(
        "--from", dest="start", type=_date, metavar="DATE", required=True, help="the first forecast's date"
    )
    parser.add_argument("--to", dest="end", type=_date, metavar="DATE", required=True, help="the last forecast's date")


def _explain(parser: Parser) -> None:
    parser.add_argument("--node", default="total", help="default: total")
    parser.add_argument("--method", help="default: the run's first that has contributions")
    parser.add_argument("--level", type=_level, metavar="P", help="default: the run's highest")
    parser.add_argument("--by", choices=["book", "factor", "position"], default="book", help="default: book")


def _trades(parser: Parser) -> None:
    parser.add_argument("trades", type=Path, metavar="TRADES.csv", help="positions or sensitivities to add")


def _scenarios(parser: Parser) -> None:
    parser.add_argument(
        "scenarios", type=Path, metavar="SCENARIOS.toml", help="[[scenario]] tables: name, and from and to or shocks"
    )


def _report(parser: Parser) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help=".html, .xlsx, .csv or .parquet")
    parser.add_argument("--format", choices=["ore"], help="write the var.csv of Open Source Risk Engine instead")


def _serve(parser: Parser) -> None:
    parser.add_argument("run_file", type=Path, metavar="RUN.toml")
    parser.add_argument("--cron", metavar="EXPR", required=True, help='such as "30 19 * * 1-5"')
    parser.add_argument(
        "--timezone", metavar="TZ", default="UTC", help="of the schedule and the business date; default UTC"
    )
    parser.add_argument("--name", help="of the Prefect deployment; default: the run file's folder")


def _prune(parser: Parser) -> None:
    parser.add_argument(
        "--keep", type=_whole(0), metavar="N", help="the last N runs stay; default 30 without --older-than"
    )
    parser.add_argument("--older-than", type=_whole(0), metavar="DAYS", help="younger runs stay")
    parser.add_argument("--damaged", action="store_true", help="also delete run records that cannot be read")
    parser.add_argument("--dry-run", action="store_true", help="only say what would go")


_Adder = Callable[[Parser], None]
# A command's handler (module:function in this package), what it does, and its arguments.
_COMMANDS: dict[str, tuple[str, str, list[_Adder]]] = {
    "run": (
        "running:run",
        "VaR and AVaR of every book",
        [_run_file, _store, _json, _cluster, _direct, _rerun, _depth, _strict],
    ),
    "example": ("example:example", "write a run file and its inputs", [_example, _json]),
    "runs": ("looking:runs", "list the runs in a store", [_store, _json]),
    "show": ("looking:show", "print a run again", [_run_id, _store, _json, _depth, _factors, _strict]),
    "check": ("checking:check", "read the inputs and say how they were understood", [_run_file, _json]),
    "backtest": (
        "running:backtest",
        "roll the run over history and test it",
        [_run_file, _period, _store, _json, _cluster, _direct, _rerun, _depth, _strict],
    ),
    "explain": ("analysing:explain", "contributions to a node's VaR and AVaR", [_run_id, _explain, _store, _json]),
    "whatif": ("analysing:whatif", "the risk after adding trades", [_run_id, _trades, _store, _json, _strict]),
    "stress": (
        "analysing:stress",
        "losses under past episodes and given shocks",
        [_run_id, _scenarios, _store, _json, _depth, _strict],
    ),
    "report": ("analysing:report", "write a run or a backtest as a page or a table", [_run_id, _report, _store, _json]),
    "serve": ("serving:serve", "run on a schedule, through a Prefect server", [_serve, _store, _cluster, _strict]),
    "verify": ("upkeep:verify", "check every checksum in a store", [_store, _json]),
    "prune": ("upkeep:prune", "delete old runs, and what only they use", [_prune, _store, _json]),
    "fit": ("fitting:fit", "fit a tempered stable law to one series of losses", [_fit, _json]),
    "resume": (
        "running:resume",
        "finish a run from the store alone",
        [_run_id, _store, _json, _cluster, _direct, _rerun, _depth, _strict],
    ),
}


def build_parser() -> Parser:
    parser = Parser(
        prog="varcore",
        description="Value-at-Risk and Average VaR for every book of a portfolio.",
        epilog="Exit status: 0 done, 1 the run failed, 2 bad input, 4 a doubt under --strict.",
    )
    parser.add_argument("--version", action="version", version=f"varcore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (handler, purpose, adders) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        command.set_defaults(handler=handler)
        for add in adders:
            add(command)
    return parser
