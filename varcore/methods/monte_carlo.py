"""`monte-carlo`: the order statistics of a node's simulated losses."""

import numpy as np

from varcore.arrays import FloatArray
from varcore.inversion.distribution import Inverter, probe
from varcore.laws.law import Law
from varcore.methods.measures import Measures
from varcore.parameters import Parameters
from varcore.projection.parts import Part, Projector
from varcore.simulation.sample import Sample
from varcore.simulation.tilt import Tilt

_FEW = 10  # paths beyond the level
_ROUGHLY = 1e-2  # the tolerance of a projection that only aims


def measure(sample: Sample, parameters: Parameters, levels: FloatArray) -> Measures:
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


def aim(part: Part, projector: Projector, law: Law, level: float) -> Tilt:
    """The tilt towards the VaR of the part's one node."""
    ((_, projection),) = part.finished(projector, _ROUGHLY, probe)
    inverter = Inverter(projection.loss, law)
    var = float(inverter.tail(np.array([level])).var[0])
    strength = inverter.saddle(var) if inverter.deviation else 0.0
    return Tilt.towards(next(projector.exposures([part.entries])), law, var, strength if np.isfinite(strength) else 0.0)
