"""`varcore prune`."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from functools import partial

from varcore_flows.cli.arguments import add_shared, open_store, whole
from varcore_flows.cli.printing import print_json

PURPOSE = "delete old runs, and what only they use"
_RUNS_KEPT = 30


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--keep", type=whole(0), metavar="N", help="the last N of each series stay; default 30 without --older-than"
    )
    parser.add_argument("--older-than", type=whole(0), metavar="DAYS", help="younger runs stay")
    parser.add_argument("--damaged", action="store_true", help="also delete run records that cannot be read")
    parser.add_argument("--dry-run", action="store_true", help="only say what would go")
    add_shared(parser, "--store", "--json")


def main(parsed: Namespace) -> None:
    from varcore_flows.questions.history import remember
    from varcore_storage.store.upkeep import prune

    keep = parsed.keep if parsed.keep is not None else _RUNS_KEPT if parsed.older_than is None else 0
    pruned = prune(
        store := open_store(parsed),
        keep,
        parsed.older_than or 0,
        parsed.damaged,
        parsed.dry_run,
        partial(remember, store),
    )
    if parsed.json:
        print_json({"dry_run": parsed.dry_run, **asdict(pruned)})
        return
    verb = "Would delete" if parsed.dry_run else "Deleted"
    what = f"{len(pruned.runs)} runs and {pruned.datasets:,} datasets ({pruned.bytes / 2**20:,.1f} MiB)"
    print(f"{verb} {what}.", *pruned.runs, sep="\n  ")
    if pruned.held_back:
        print(f"Their data stays for now: {pruned.held_back}")
