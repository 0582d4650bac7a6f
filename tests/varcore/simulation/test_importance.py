import numpy as np
import pytest

import varcore
from varcore.inversion.distribution import Inverter
from varcore.market.loadings import Loadings
from varcore.projection.exposure import Exposure
from varcore.simulation.draws import Draws
from varcore.simulation.sample import Sample
from varcore.simulation.tilt import Tilt

FACTORS = np.arange(4)
LOADINGS = Loadings(np.array([[1, 0.2, 0], [0.8, -0.5, 0], [0.5, 0.5, 0], [0, 0, 1.0]]), np.array([0.5, 0.7, 0.9, 0.3]))


def book(delta, gamma):
    return Exposure(
        FACTORS, LOADINGS, 0.4, np.array(delta, float), np.array(gamma, float), np.empty((2, 0), int), np.empty(0)
    )


SHORT_GAMMA, UNRELATED = book([1, -0.5, 0.3, 0], [-1, -0.6, -0.8, 0]), book([0, 0, 0, 1], [0, 0, 0, 0.1])


def estimates(law, level, tilted, exposure):
    tilt = None
    if tilted:
        inverter = Inverter(SHORT_GAMMA.diagonalised(), law)
        var = inverter.tail(np.array([level])).var[0]
        tilt = Tilt.towards(SHORT_GAMMA, law, var, inverter.saddle(var))
    for seed in range(200):
        draws = [Draws(seed, block, 3, law, tilt) for block in range(2)]
        moves = np.hstack([block.moves(FACTORS, LOADINGS, 1) for block in draws])
        losses = -(exposure.theta + exposure.delta @ moves + exposure.gamma @ moves**2 / 2)
        yield Sample(losses, np.concatenate([block.weights() for block in draws]) if tilt else None).tail(
            np.array([level])
        )


@pytest.mark.parametrize("exposure", [SHORT_GAMMA, UNRELATED], ids=["aimed at", "unrelated"])
@pytest.mark.parametrize(
    ("law", "tilted"),
    [
        *(
            (law, False)
            for law in (varcore.Normal(), varcore.StudentT(5, 1.2), varcore.Mixture(0.8, 6), varcore.Laplace(1.2, 4))
        ),
        (varcore.Normal(), True),
        (varcore.StudentT(5, 1.2), True),
    ],
)
def test_intervals_cover_the_exact_answer(law, tilted, exposure):
    exact, found = (
        Inverter(exposure.diagonalised(), law).tail(np.array([0.99])),
        list(estimates(law, 0.99, tilted, exposure)),
    )
    assert 0.91 <= np.mean([one.low <= exact.var <= one.high for one in found]) <= 0.995
    assert np.mean([abs(one.avar - exact.avar) <= 1.96 * one.avar_error for one in found]) >= 0.85


@pytest.mark.parametrize("law", [varcore.Normal(), varcore.StudentT(5)])
def test_the_tilt_cuts_the_variance_twenty_times(law):
    plain, tilted = (np.var([one.var for one in estimates(law, 0.999, flag, SHORT_GAMMA)]) for flag in (False, True))
    assert plain / tilted > 20
