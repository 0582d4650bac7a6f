"""`tempered-stable`: a law of Kim et al., fitted to the node's losses under past moves."""

import numpy as np

from varcore.arrays import FloatArray
from varcore.inversion.likelihood import fit_losses
from varcore.methods.measures import Grid, Measures, certain, grid_points, unavailable
from varcore.parameters import Parameters
from varcore.simulation.sample import Sample


def measure(sample: Sample, parameters: Parameters, levels: FloatArray) -> Measures:
    losses = sample.losses
    if np.ptp(losses) <= 1e-12 * np.abs(losses).max():
        return certain(float(losses.mean()), levels)
    fit = fit_losses(losses, parameters["family"])
    try:
        var, avar = fit.law.var(levels), fit.law.avar(levels)
    except ArithmeticError:
        return unavailable(levels, "the fitted law is too extreme to invert")
    u = grid_points(float(losses.std()))
    return Measures(
        var,
        avar,
        np.full(len(levels), 1e-8 * losses.std() + sample.pricing_error),
        Grid(u, fit.law.characteristic_function(u)),
        extra={**fit.parameters, "log_likelihood": fit.log_likelihood},
        doubts=fit.warnings,
    )
