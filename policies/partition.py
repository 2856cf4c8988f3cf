"""Balanced homes that keep neighbours together, for a graph that comes without any.

This is restreamed linear deterministic greedy partitioning. Each pass empties the DCs and visits the vertices in
breadth-first order. A vertex goes to the DC that had most of its neighbours, discounted by how full that DC is
already. A pass costs one sweep over the edges, or over an even sample of them if they are very many.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..model.graph import Ints
from .jit import jit

_PASSES = 20
_MOST_EDGES = 2**24  # Each takes 32 bytes at the peak.
_VERTEX_SLACK = 1.03  # No DC gets more than this times its share of the vertices, unless masks force it.
_EDGE_SLACK = 2.0  # A DC stops attracting vertices at this times its share of the edges.


def partition(src: NDArray[np.integer[Any]], dst: NDArray[np.integer[Any]], allowed: Ints, dc_count: int) -> Ints:
    """A home for each vertex, from its non-empty mask in `allowed`. A mask of one DC fixes the home."""
    choices = np.bitwise_count(allowed)
    home = np.where(choices == 1, np.bitwise_count(allowed - 1).astype(np.int8), -1)  # Small, to stay in the cache.
    if len(src) > _MOST_EDGES:
        sample = np.arange(_MOST_EDGES) * len(src) // _MOST_EDGES
        src, dst = src[sample], dst[sample]
        del sample
    count = len(allowed)
    degree, links = np.bincount(src, minlength=count), _links(src, dst, count)
    capacity = float(np.ceil(count / dc_count * _VERTEX_SLACK)), len(src) / dc_count * _EDGE_SLACK + 1
    del src, dst
    links = (links + links.T).tocsr()
    order = reverse_cuthill_mckee(links, symmetric_mode=True)[::-1].astype(np.int64)
    order = order[np.argsort(choices[order], kind="stable")]  # Those with the least choice take their room first.
    links = links[order]  # So that a pass reads them from start to end.
    for _ in range(_PASSES):
        if not _stream(links.indptr, links.indices, links.data, degree, order, allowed, capacity, home, dc_count):
            break
    return home.astype(np.int64)


def _links(src: NDArray[np.integer[Any]], dst: NDArray[np.integer[Any]], count: int) -> Any:
    apart = src != dst
    ends = src[apart].astype(np.int32, copy=False), dst[apart].astype(np.int32, copy=False)
    return coo_array((np.ones(len(ends[0]), np.float32), ends), shape=(count, count)).tocsr()


@jit()
def _stream(
    offsets: NDArray[np.int32],
    neighbours: NDArray[np.int32],
    weights: NDArray[np.float32],
    degree: Ints,
    order: Ints,
    allowed: Ints,
    capacity: tuple[float, float],
    home: NDArray[np.int8],
    dc_count: int,
) -> int:
    """One pass. It updates `home`, and returns how many vertices moved."""
    vertices, edges, pull = np.zeros(dc_count), np.zeros(dc_count), np.zeros(dc_count)
    most_vertices, most_edges = capacity
    moved = 0
    for turn, vertex in enumerate(order):
        pull[:] = 1e-3  # A vertex with no neighbours anywhere goes to the emptiest DC.
        for link in range(offsets[turn], offsets[turn + 1]):
            if home[neighbours[link]] >= 0:
                pull[home[neighbours[link]]] += weights[link]
        best, best_score = -1, -np.inf
        for dc in range(dc_count):
            if allowed[vertex] >> dc & 1:
                room = 1 - vertices[dc] / most_vertices
                score = pull[dc] * min(room, max(1 - edges[dc] / most_edges, 1e-6)) if room > 0 else room
                if score > best_score:
                    best, best_score = dc, score
        moved += home[vertex] != best
        home[vertex] = best
        vertices[best] += 1
        edges[best] += degree[vertex]
    return moved
