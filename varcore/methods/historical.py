"""The three historical methods: the order statistics of a node's losses under past moves."""

from varcore.arrays import FloatArray
from varcore.methods.measures import Measures
from varcore.parameters import Parameters
from varcore.simulation.sample import Sample


def measure(sample: Sample, parameters: Parameters, levels: FloatArray) -> Measures:
    found = sample.tail(levels)
    extra = {"var_low": found.low, "var_high": found.high, "avar_error": found.avar_error}
    return Measures(found.var, found.avar, found.error, extra=dict(extra))
