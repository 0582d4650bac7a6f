"""What a process needs for varcore's tasks. The engine is handed these, and so imports none of it."""

from varcore_flows.execution.cluster import Warming
from varcore_flows.execution.tasks import code_version


def declare_layouts() -> None:
    """Before any task, and before any stored value but the results is loaded."""
    from varcore_storage.layouts import inputs, published, results, working  # noqa: F401


def import_stages() -> None:
    import varcore_flows.stages.ingest.inputs
    import varcore_flows.stages.pipeline  # noqa: F401


def load_everything() -> None:
    """What a run would otherwise load as it goes, with the compiled kernels."""
    from scipy import optimize  # noqa: F401

    from varcore.inversion.distribution import delta_gamma

    import_stages()
    declare_layouts()
    code_version()
    delta_gamma([1], [1], [[1]]).var(0.99)


WARMING = Warming(import_stages, "varcore_flows.warmed")
