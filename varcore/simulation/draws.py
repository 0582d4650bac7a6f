"""Random moves that are the same wherever, and in whatever order, they are made.

Paths come in blocks. Common draws are keyed by seed and block, and private ones by seed, block and factor, so the
losses of different chunks on one block simply add.
"""

import hashlib
import struct

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.laws.law import Law
from varcore.market.loadings import Loadings
from varcore.simulation.tilt import Tilt

BLOCK = 4096  # paths; changing it changes every seed's numbers


class Draws:
    """One block of paths."""

    def __init__(self, seed: int, block: int, drivers: int, law: Law, tilt: Tilt | None = None) -> None:
        self._seed, self._block, self._tilt = seed, block, tilt
        self.variance = law.draw_variances(np.random.default_rng([seed, block, 0]), BLOCK)
        self.drivers = np.random.default_rng([seed, block, 1]).standard_normal((drivers, BLOCK))
        if tilt:
            self.variance, self.drivers = tilt.common(self.variance, self.drivers)
        self._bits = np.random.SFC64(0)
        self._random, self._state = np.random.Generator(self._bits), self._bits.state

    def noises(self, factors: IntArray) -> FloatArray:
        """These factors' private noises, (n_factors, BLOCK)."""
        noises = np.empty((len(factors), BLOCK))
        for row, factor in zip(noises, factors.tolist(), strict=True):
            # Seeding through a SeedSequence would take as long as drawing the block.
            key = hashlib.blake2b(struct.pack("<3Q", self._seed, self._block, factor), digest_size=32).digest()
            self._state["state"]["state"] = np.frombuffer(key, "<u8")
            self._bits.state = self._state
            self._random.standard_normal(out=row)
        return self._tilt.private(factors, noises, self.variance, self.drivers) if self._tilt else noises

    def moves(self, factors: IntArray, loadings: Loadings, horizon: float) -> FloatArray:
        moves = loadings.common @ self.drivers
        if len(noisy := np.flatnonzero(loadings.private)):
            noises = self.noises(factors[noisy])
            noises *= loadings.private[noisy, None]
            moves[slice(None) if len(noisy) == len(factors) else noisy] += noises
        moves *= np.sqrt(horizon * self.variance)
        return moves

    def weights(self) -> FloatArray:
        """Each path's likelihood ratio under the tilt."""
        assert self._tilt
        return self._tilt.weights(self.variance, self.drivers, self.noises)
