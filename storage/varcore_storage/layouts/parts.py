"""A part of a projection as plain bytes, since a run has very many small ones."""

import json

import numpy as np

from varcore.portfolio.sensitivities import Sensitivities
from varcore.projection.parts import Part
from varcore.projection.summary import Summary


def pack_part(part: Part) -> bytes:
    """The length of a JSON header, that header, and the numbers, each from a multiple of eight bytes."""
    entries, vectors = part.entries, [summary.flattened() for summary in part.summaries.values()]
    header = json.dumps([part.nodes, list(part.summaries), [len(entries)] * 3 + list(map(len, vectors))]).encode()
    header = header.ljust(-(-len(header) // 8) * 8)
    numbers = np.concatenate([entries.delta, entries.gamma, entries.theta, *vectors], dtype="<f8")
    padding = np.zeros(len(entries) % 2, int)
    indices = np.concatenate([entries.owner, entries.first, entries.second, padding], dtype="<i4")
    return b"".join([len(header).to_bytes(8, "little"), header, numbers.data, indices.data])


def unpack_part(data: memoryview) -> Part:
    start = 8 + int.from_bytes(data[:8], "little")
    nodes, summarised, sizes = json.loads(bytes(data[8:start]))
    numbers = np.frombuffer(data, "<f8", sum(sizes), start)
    indices = np.frombuffer(data, "<i4", 3 * sizes[0], start + numbers.nbytes).reshape(3, -1)
    columns = np.split(numbers, np.cumsum(sizes)[:-1])
    summaries = dict(zip(summarised, map(Summary.unflattened, columns[3:]), strict=True))
    return Part(nodes, Sensitivities(*indices, *columns[:3]), summaries)
