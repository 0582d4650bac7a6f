"""The arguments that several commands share."""

import argparse
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from varcore_flows.execution.options import Options, store_location
from varcore_storage import Json
from varcore_storage.store.names import STAGES

if TYPE_CHECKING:
    from varcore_storage.store.runs import RunRecord
    from varcore_storage.store.store import Store


def whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.replace("_", "").isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text} is not a whole number of at least {least}")
        return int(text)

    return parse


def day(text: str) -> str:
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is not a date such as 2022-12-28") from None


def level(text: str) -> float:
    try:
        if 0.5 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text} is not a confidence level above 0.5 and below 1, such as 0.99")


_SHARED: dict[str, Json] = {
    "run_file": {"type": Path, "metavar": "RUN.toml"},
    "run_id": {"metavar": "RUN_ID", "help": "as `varcore runs` lists it, or latest"},
    "--name": {"help": "the series of runs; by default any"},
    "--as-of": {"type": day, "metavar": "DATE", "help": "overrides the run file"},
    "--store": {"metavar": "PATH_OR_URL", "help": "default: VARCORE_STORE, else .varcore beside the run file, or here"},
    "--json": {"action": "store_true", "help": "print one JSON document"},
    "--scheduler": {"metavar": "ADDRESS", "help": "join this Dask cluster instead of starting one"},
    "--workers": {"type": whole(1), "metavar": "N", "help": "worker processes of the local cluster"},
    "--direct": {"action": "store_true", "help": "run the same stages without Prefect's start-up time"},
    "--rerun": {"choices": STAGES, "metavar": "STAGE", "help": f"compute again from one of: {', '.join(STAGES)}"},
    "--depth": {"type": whole(0), "metavar": "N", "help": "levels of books to print; default: what fits"},
    "--every-method": {"action": "store_true", "help": "print the tree of books for each method"},
    "--strict": {"action": "store_true", "help": "fail on any doubt that the run file does not accept"},
}
OF_A_QUESTION = ("--store", "--json", "--scheduler", "--workers")
OF_A_JOB = (*OF_A_QUESTION, "--direct", "--rerun", "--depth", "--strict")


def add_shared(parser: argparse.ArgumentParser, *names: str) -> None:
    for name in names:
        parser.add_argument(name, **_SHARED[name])
    if "run_id" in names:
        parser.add_argument("--name", help="the series that latest is of; by default any")


def open_store(parsed: argparse.Namespace, has_run_file: bool = True) -> "Store":
    """A command that has a run file may make a new one."""
    from varcore_storage.store.store import Store

    run_file = getattr(parsed, "run_file", None)
    return Store.open(store_location(parsed.store, run_file if has_run_file else None), create=run_file is not None)


def of_a_question(parsed: argparse.Namespace) -> Options:
    """Prefect has no part in it."""
    return Options(parsed.scheduler, parsed.workers, direct=True)


def open_record(parsed: argparse.Namespace, kind: str | None = None) -> "tuple[Store, RunRecord]":
    from varcore_storage.store.runs import load_run

    store = open_store(parsed)
    return store, load_run(store, parsed.run_id, kind, parsed.name)
