"""The commands and their options."""

import argparse
from collections.abc import Callable
from pathlib import Path

from varcore import __version__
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
    parser.add_argument("--direct", action="store_true", help="run the same stages without Prefect's start-up time")


def _rerun(parser: Parser) -> None:
    parser.add_argument(
        "--rerun", choices=STAGES, metavar="STAGE", help=f"compute again from one of: {', '.join(STAGES)}"
    )


def _depth(parser: Parser) -> None:
    parser.add_argument("--depth", type=_whole(0), metavar="N", help="levels of books to print; default: what fits")


def _example(parser: Parser) -> None:
    parser.add_argument("kind", choices=["sp500", "synthetic"])
    parser.add_argument("folder", type=Path, metavar="DIR")
    sizes = [("factors", 1, 500), ("positions", 1, 10_000), ("books", 1, 20), ("days", 2, 500), ("seed", 0, 0)]
    for name, least, default in sizes:
        parser.add_argument(f"--{name}", type=_whole(least), default=default, help=f"synthetic only; default {default}")


_Adder = Callable[[Parser], None]
# A command's handler (module:function in this package), what it does, and its arguments.
_COMMANDS: dict[str, tuple[str, str, list[_Adder]]] = {
    "run": ("running:run", "VaR and AVaR of every book", [_run_file, _store, _json, _cluster, _rerun, _depth]),
    "example": ("example:example", "write a run file and its inputs", [_example, _json]),
    "runs": ("looking:runs", "list the runs in a store", [_store, _json]),
    "show": ("looking:show", "print a run again", [_run_id, _store, _json, _depth]),
    "resume": (
        "running:resume",
        "finish a run from the store alone",
        [_run_id, _store, _json, _cluster, _rerun, _depth],
    ),
}


def build_parser() -> Parser:
    parser = Parser(
        prog="varcore",
        description="Value-at-Risk and Average VaR for every book of a portfolio.",
        epilog="Exit status: 0 done, 1 the run failed, 2 bad input.",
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
