"""`varcore verify` and `varcore prune`."""

from argparse import Namespace
from dataclasses import asdict

from varcore_flows.cli import FAILED
from varcore_flows.cli.printing import print_json
from varcore_flows.options import store_location
from varcore_storage.store import upkeep
from varcore_storage.store.store import Store

_RUNS_KEPT = 30


def verify(parsed: Namespace) -> int:
    checked, damage = upkeep.verify(Store.open(store_location(parsed.store)))
    if parsed.json:
        print_json({"checked": checked, "damaged": damage})
    else:
        verdict = (
            f"{len(damage):,} objects are damaged. `varcore resume` or a new run makes them again."
            if damage
            else "All are whole."
        )
        print(
            *damage, f"Checked {', '.join(f'{count:,} {name}' for name, count in checked.items())}. {verdict}", sep="\n"
        )
    return FAILED * bool(damage)


def prune(parsed: Namespace) -> None:
    keep = parsed.keep if parsed.keep is not None else _RUNS_KEPT if parsed.older_than is None else 0
    store = Store.open(store_location(parsed.store))
    pruned = upkeep.prune(store, keep, parsed.older_than or 0, parsed.damaged, parsed.dry_run)
    if parsed.json:
        print_json({"dry_run": parsed.dry_run, **asdict(pruned)})
        return
    verb = "Would delete" if parsed.dry_run else "Deleted"
    print(
        f"{verb} {len(pruned.runs)} runs and {pruned.datasets:,} datasets ({pruned.bytes / 2**20:,.1f} MiB).",
        *pruned.runs,
        sep="\n  ",
    )
    if pruned.held_back:
        print(f"Their data stays for now: {pruned.held_back}")
