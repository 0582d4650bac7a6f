"""`varcore example`."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore_flows.cli.arguments import add_shared, whole
from varcore_flows.cli.printing import print_json

PURPOSE = "write a run file and its inputs"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("kind", choices=["nights", "sp500", "rates", "synthetic"])
    parser.add_argument("folder", type=Path, metavar="DIR")
    sizes = [("factors", 1, 500), ("books", 1, 20), ("days", 2, 500), ("seed", 0, 0)]
    for name, least, default in sizes:
        parser.add_argument(f"--{name}", type=whole(least), default=default, help=f"for synthetic; default {default}")
    parser.add_argument("--positions", type=whole(1), help="default 10,000 for synthetic, and 200 for rates")
    add_shared(parser, "--json")


def main(parsed: Namespace) -> None:
    from varcore_storage.examples.nights import NIGHTS, write_nights
    from varcore_storage.examples.rates import write_rates
    from varcore_storage.examples.sp500 import write_sp500
    from varcore_storage.examples.synthetic import write_synthetic

    if parsed.kind == "sp500":
        path = write_sp500(parsed.folder)
    elif parsed.kind == "nights":
        path = write_nights(parsed.folder)
    elif parsed.kind == "rates":
        path = write_rates(parsed.folder, parsed.positions or 200, parsed.seed)
    else:
        path = write_synthetic(
            parsed.folder, parsed.factors, parsed.positions or 10_000, parsed.books, parsed.days, parsed.seed
        )
    if parsed.json:
        print_json({"run_file": str(path)})
    else:
        print(f"Wrote {path} and its inputs. Next:\n  varcore run {shlex.quote(str(path))}")
        if parsed.kind == "nights":
            print(f"Its positions are of each weekday from {NIGHTS[0]}, which --as-of chooses.")
