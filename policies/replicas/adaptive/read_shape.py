"""How reads spread from the vertex where they start, learned from a trace and replayed as a diffusion of heat.

Each read is laid out as a breadth-first tree from its first vertex. The share of a vertex's edges that reads follow is
then measured by hop, direction and degree, which covers walks, neighbourhoods and single lookups alike.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import xlogy

from ....model.graph import Floats, Graph, Ints
from ....model.trace import Trace
from ...holding import Heat

MAX_HOPS = 6
_MAX_ENTRIES = 150_000  # The latest reads up to this many items are enough to learn from.
_MAX_LINKS = 3_000_000


class Hop(NamedTuple):
    """By direction (out, then in) and vertex, the chance for each of its edges that a read goes on from there."""

    reads_edge: Heat
    reads_neighbour: Heat


@dataclass(frozen=True, eq=False)
class ReadShape:
    graph: Graph
    hops: tuple[Hop, ...]

    def diffuse(self, starts: Heat) -> Heat:
        """The reads of each item that follow from reads starting at each vertex. Heat never turns straight back."""
        graph = self.graph
        heat = np.zeros((graph.item_count, starts.shape[1]), np.float32)
        heat[: graph.vertex_count] = frontier = starts
        ends = graph.src, graph.dst
        ones, each_edge = np.ones(graph.edge_count, np.float32), np.arange(graph.edge_count + 1)
        gather = [csr_array((ones, end, each_edge), (graph.edge_count, graph.vertex_count)).T for end in ends]
        arrived: list[Heat | int] = [0, 0]  # By edge, the heat that just crossed it to its source, and to its target.
        for hop in self.hops:
            leaving = [np.maximum(frontier.take(end, axis=0) - arrived[way], 0) for way, end in enumerate(ends)]
            for way, end in enumerate(ends):
                heat[graph.vertex_count :] += leaving[way] * hop.reads_edge[way, end, None]
                arrived[1 - way] = leaving[way] * hop.reads_neighbour[way, end, None]
            frontier = gather[0] @ arrived[0] + gather[1] @ arrived[1]
            heat[: graph.vertex_count] += frontier
        return heat


def learn_shape(graph: Graph, reads: Trace) -> ReadShape:
    reads = reads.latest(_MAX_ENTRIES)
    near, far, way, listed = _links(graph, reads)
    depth = np.full(len(reads.items) + 1, -1)  # By entry. The last stands for any vertex that its read leaves out.
    depth[reads.starts(graph.vertex_count)] = 0
    entered_by = np.full(len(depth), -1)  # The direction, seen from the vertex, of the edge that led to it.
    degree = np.stack([np.bincount(end, minlength=graph.vertex_count) for end in (graph.src, graph.dst)])

    hops = []
    for hop in range(MAX_HOPS):
        visits = np.flatnonzero(depth == hop)
        unvisited = depth[far] < 0
        onward = (depth[near] == hop) & (unvisited | (depth[far] == hop) & (way == 0))
        if not onward.any():
            break
        reaching = np.flatnonzero(onward & unvisited & (far >= 0))
        children, first = np.unique(far[reaching], return_index=True)
        tree = reaching[first]
        depth[children], entered_by[children] = hop + 1, 1 - way[tree]

        vertex = reads.items[visits]
        open_edges = degree[:, vertex] - (entered_by[visits] == np.arange(2)[:, None])
        chances = []
        for links in (np.flatnonzero(onward & listed), tree):
            followed = np.bincount(way[links] * len(depth) + near[links], minlength=2 * len(depth)).reshape(2, -1)
            fits = [_chance(degree, side, vertex, followed[side, visits], open_edges[side]) for side in range(2)]
            chances.append(np.array(fits, np.float32))
        hops.append(Hop(*chances))
    return ReadShape(graph, tuple(hops))


def _links(graph: Graph, reads: Trace) -> tuple[Ints, Ints, Ints, NDArray[np.bool_]]:
    """The edges that reads may have crossed: the entries at their two ends, the direction, and whether it was read.

    A read that lists edges crossed those. One that lists none may have crossed any edge between two of its vertices.
    """
    is_edge = reads.items >= graph.vertex_count
    edge, read = reads.items[is_edge] - graph.vertex_count, reads.request_of[is_edge]
    listed = len(edge)

    bare = np.flatnonzero(~np.isin(reads.request_of, read) & (np.diff(reads.offsets) > 1)[reads.request_of])
    if len(bare):
        incidence = graph.incidence
        first, count = incidence.offsets[reads.items[bare]], np.diff(incidence.offsets)[reads.items[bare]]
        count[np.cumsum(count) > _MAX_LINKS] = 0
        slots = np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())
        outgoing = incidence.outgoing[slots]
        edge = np.concatenate([edge, incidence.edges[slots[outgoing]] - graph.vertex_count])
        read = np.concatenate([read, np.repeat(reads.request_of[bare], count)[outgoing]])

    keys, entries = np.unique(reads.request_of * graph.item_count + reads.items, return_index=True)
    wanted = read * graph.item_count + np.stack([graph.src[edge], graph.dst[edge]])
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    ends = np.where(keys[found] == wanted, entries[found], -1)
    is_listed = np.arange(len(edge)) < listed
    keep = is_listed | (ends >= 0).all(axis=0)
    ends = ends[:, keep]
    return ends.ravel(), ends[::-1].ravel(), np.repeat([0, 1], ends.shape[1]), np.tile(is_listed[keep], 2)


def _chance(degree: Ints, way: int, vertex: Ints, followed: Ints, open_edges: Ints) -> Floats:
    """By vertex, the chance of following one edge. Fan-out goes by the degree, one way or both, that fits better."""
    best, best_fit = np.zeros(degree.shape[1]), -np.inf
    if not followed.any():
        return best
    for scale in (np.maximum(degree.sum(axis=0), 1), np.maximum(degree[way], 1)):
        octave = np.log2(scale[vertex]).astype(int)
        exposure, degrees, taken = (np.bincount(octave, w) for w in (open_edges / scale[vertex], open_edges, followed))
        seen = exposure > 0
        if seen.any():
            chance = np.minimum(
                np.interp(scale, degrees[seen] / exposure[seen], taken[seen] / exposure[seen]) / scale, 1
            )
            expected = chance[vertex] * open_edges
            fit = (xlogy(followed, expected + 1e-9) - expected).sum()  # Poisson log-likelihood.
            if fit > best_fit:
                best, best_fit = chance, fit
    return best
