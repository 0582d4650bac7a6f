"""What a process needs for varcore's tasks. The engine is handed these, and so imports none of it."""

from varcore_flows.execution.cluster import Warming


def declare_layouts() -> None:
    """Before any task, and before any stored value but the results is loaded."""
    from varcore_storage.layouts import inputs, published, results, working  # noqa: F401


def import_stages() -> None:
    import varcore_flows.stages.ingest.inputs
    import varcore_flows.stages.pipeline  # noqa: F401


WARMING = Warming(import_stages, "varcore_flows.warmed")
