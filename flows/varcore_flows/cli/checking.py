"""`varcore check`."""

import textwrap
from argparse import Namespace
from tempfile import TemporaryDirectory

from varcore_flows.options import Options
from varcore_storage.runfile import read_run_file


def check(parsed: Namespace) -> None:
    """Ingest into a store that is thrown away."""
    settings = read_run_file(parsed.run_file, parsed.as_of)
    from varcore_flows.cli.printing import print_json, print_warnings
    from varcore_flows.run import open_engine
    from varcore_flows.stages.ingest import ingest
    from varcore_storage.inputs.problems import some
    from varcore_storage.store.store import Store

    with (
        TemporaryDirectory(prefix="varcore-") as folder,
        open_engine(Store.open(folder, create=True), Options(direct=True)) as engine,
    ):
        ingested = ingest(engine, settings)
        nodes, factors = (
            engine.store.read(ingested.nodes).text("node"),
            engine.store.read(ingested.factors).text("factor"),
        )
    settings = settings.without(ingested.left_out)
    warnings = [*((concern["kind"], concern["text"]) for concern in ingested.concerns), *ingested.notices]
    if parsed.json:
        found = {
            "as_of": ingested.as_of,
            "inputs": ingested.files,
            "nodes": nodes,
            "factors": factors,
            "factors_held": ingested.held,
        }
        print_json({**found, "settings": settings.as_json(), "warnings": [text for _, text in warnings]})
        return
    for role, file in ingested.files.items():
        print(f"{role}: {file['location']}")
        for line in file["understood"].splitlines():
            print(textwrap.fill(line, 110, initial_indent="  ", subsequent_indent="    "))
    print(f"\n{ingested.held:,} of {len(factors):,} factors are held, in {len(nodes):,} nodes: {some(nodes)}.")
    dated = f" as of {ingested.as_of}" if ingested.as_of else ""
    print(f"The inputs are good for {', '.join(settings.methods)}{dated}.")
    print_warnings(warnings, footer="Doubts are weighed by what they do to a figure, so only a run raises them.")
