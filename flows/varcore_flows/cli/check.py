"""`varcore check`."""

import textwrap
from argparse import ArgumentParser, Namespace
from tempfile import TemporaryDirectory

from varcore.words import some
from varcore_flows.cli.arguments import add_shared
from varcore_flows.cli.printing import print_answer, print_warnings
from varcore_flows.execution.options import Options

PURPOSE = "read the inputs and say how they were understood"


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_file", "--as-of", "--json")


def main(parsed: Namespace) -> None:
    """Ingest into a store that is thrown away."""
    from varcore_storage.runfile import read_run_file

    settings = read_run_file(parsed.run_file, parsed.as_of)
    from varcore_flows.run import open_engine
    from varcore_flows.stages.ingest.inputs import ingest
    from varcore_storage.store.store import Store
    from varcore_storage.store.stored import to_json

    with (
        TemporaryDirectory(prefix="varcore-") as folder,
        open_engine(Store.open(folder, create=True), Options(direct=True)) as engine,
    ):
        ingested = ingest(engine, settings)
        nodes, factors = ingested.nodes.load().nodes, ingested.factors.load().names
    settings = settings.without(ingested.left_out)
    warnings = [*(concern.notice for concern in ingested.concerns), *ingested.notices]
    if parsed.json:
        found = {"as_of": ingested.as_of, "inputs": to_json(ingested.files), "nodes": nodes, "factors": factors}
        print_answer({**found, "factors_held": ingested.held, "settings": to_json(settings), "warnings": warnings})
        return
    for role, file in ingested.files.items():
        print(f"{role}: {file.location}")
        for line in file.understood.splitlines():
            print(textwrap.fill(line, 110, initial_indent="  ", subsequent_indent="    "))
    print(f"\n{ingested.held:,} of {len(factors):,} factors are held, in {len(nodes):,} nodes: {some(nodes)}.")
    dated = f" as of {ingested.as_of}" if ingested.as_of else ""
    print(f"The inputs are good for {', '.join(settings.methods)}{dated}.")
    print_warnings(warnings, footer="Doubts are weighed by what they do to a figure, so only a run raises them.")
