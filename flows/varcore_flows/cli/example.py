"""`varcore example`."""

import shlex
from argparse import Namespace

from varcore_flows.cli.printing import print_json
from varcore_storage.examples.sp500 import write_sp500
from varcore_storage.examples.synthetic import write_synthetic


def example(parsed: Namespace) -> None:
    if parsed.kind == "sp500":
        path = write_sp500(parsed.folder)
    else:
        path = write_synthetic(parsed.folder, parsed.factors, parsed.positions, parsed.books, parsed.days, parsed.seed)
    if parsed.json:
        print_json({"run_file": str(path)})
    else:
        print(f"Wrote {path} and its inputs. Next:\n  varcore run {shlex.quote(str(path))}")
