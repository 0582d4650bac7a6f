"""`monte-carlo`: the order statistics of a node's simulated losses."""

from typing import Any

from varcore.arrays import FloatArray
from varcore.methods.measures import Measures
from varcore.simulation.sample import Sample

_FEW = 10  # paths beyond the level


def measure(sample: Sample, parameters: dict[str, Any], levels: FloatArray) -> Measures:
    found = sample.tail(levels)
    extra = {"var_low": found.low, "var_high": found.high, "avar_error": found.avar_error}
    if sample.weights is None:
        return Measures(found.var, found.avar, found.error, extra=dict(extra))
    doubts = tuple(
        f"the tilt leaves the worth of {beyond:.0f} paths beyond the level {level:g}. Add paths, or tilt to this node."
        for level, beyond in zip(levels, found.effective_paths * (1 - levels), strict=True)
        if beyond < _FEW
    )
    return Measures(
        found.var, found.avar, found.error, extra={**extra, "effective_paths": found.effective_paths}, doubts=doubts
    )
