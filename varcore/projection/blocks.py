"""Blocks of factors that cross-gammas tie together, and how to keep them small.

The private noises of a block are diagonalised together, at the cube of its size. A factor that ties very many
becomes a hub instead: its private noise is promoted to a common driver, which cuts its ties at no loss.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from varcore.arrays import IntArray
from varcore.errors import InputError

SMALL_BLOCK = 200
LARGEST_BLOCK = 3000
MOST_HUBS = 1000


def _graph(pairs: IntArray, factors: int) -> csr_array:
    return csr_array((np.ones(pairs.shape[1]), tuple(pairs.astype(np.int32))), shape=(factors, factors))


def blocks_of(pairs: IntArray, factors: int) -> IntArray:
    """Each factor's block number."""
    return connected_components(_graph(pairs, factors), directed=False)[1]


def without(pairs: IntArray, hubs: IntArray) -> IntArray:
    return pairs[:, ~np.isin(pairs, hubs).any(axis=0)]


def choose_hubs(pairs: IntArray, factors: int) -> IntArray:
    """Factors whose promotion leaves no block too large. `pairs` is (2, n), each pair once."""

    def block_sizes(hubs: IntArray) -> IntArray:
        block = blocks_of(without(pairs, hubs), factors)
        return np.bincount(block)[block]

    degree = np.bincount(pairs.ravel(), minlength=factors)
    crowded = block_sizes(np.empty(0, int)) > SMALL_BLOCK
    if not crowded.any():
        return np.empty(0, int)
    hubs = np.flatnonzero(crowded & (degree >= max(32, 10 * np.median(degree[crowded]))))

    # What is still too large has no centre, like a chain. Lay it in a line and cut that at intervals.
    rest = without(pairs, hubs)
    rest = rest[:, block_sizes(hubs)[rest[0]] > LARGEST_BLOCK]
    if rest.size:
        graph = _graph(rest, factors)
        piece = np.argsort(reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)) // (LARGEST_BLOCK // 4)
        cut = rest[:, piece[rest[0]] != piece[rest[1]]]
        hubs = np.union1d(hubs, np.where(piece[cut[0]] < piece[cut[1]], cut[0], cut[1]))
    if len(hubs) > MOST_HUBS:
        raise InputError(
            f"Cross-gammas tie {int(crowded.sum()):,} factors into a web that cannot be cut into blocks of "
            f'{LARGEST_BLOCK:,}. Use a model without private noise (estimator "ewma" or "sample", or a covariance).'
        )
    return hubs


def untie(pairs: IntArray, homes: IntArray, factors: int, chunk_size: int) -> tuple[IntArray, IntArray]:
    """The hubs, and the factors of blocks that no one chunk holds. `homes` is the chunk that holds each pair."""
    hubs = choose_hubs(pairs, factors)
    abroad = pairs[(pairs // chunk_size != homes) & ~np.isin(pairs, hubs)]
    block = blocks_of(without(pairs, hubs), factors)
    return hubs, np.flatnonzero(np.isin(block, block[abroad]))
