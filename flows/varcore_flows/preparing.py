"""What a process needs for varcore's tasks. The engine is handed these, and so imports none of it."""


def declare_layouts() -> None:
    """Before any task, and before any stored value but the results is loaded."""
    from varcore_storage.layouts import inputs, published, results, working  # noqa: F401


def warm_up() -> None:
    """Load the numerical code and its compiled kernels, while the client still reads the inputs."""
    import varcore_flows.stages.pipeline  # noqa: F401
    from varcore.inversion.distribution import delta_gamma

    delta_gamma([1], [1], [[1]]).var(0.99)
