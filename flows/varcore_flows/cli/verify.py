"""`varcore verify`."""

from argparse import ArgumentParser, Namespace

from varcore_flows.cli.arguments import add_shared, open_store
from varcore_flows.cli.printing import print_json
from varcore_flows.cli.status import FAILED

PURPOSE = "check every checksum in a store"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "--store", "--json")


def main(parsed: Namespace) -> int:
    from varcore_storage.store.upkeep import verify

    checked, damage = verify(open_store(parsed))
    if parsed.json:
        print_json({"checked": checked, "damaged": damage})
    else:
        counts = ", ".join(f"{count:,} {name}" for name, count in checked.items())
        remedy = f"{len(damage):,} objects are damaged. `varcore resume` or a new run makes them again."
        print(*damage, f"Checked {counts}. {remedy if damage else 'All are whole.'}", sep="\n")
    return FAILED if damage else 0
