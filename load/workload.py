"""Generated requests: walks and neighbourhood reads from Zipf sources, with a hot spot that moves between regions."""

import math
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..model.errors import InvalidInput, unknown
from ..model.graph import Graph, Ids, Ints
from ..model.topology import Topology
from ..model.trace import Request
from .skeleton import Names, PackedIds

PATTERNS = {"walks": 0.0, "neighbourhoods": 1.0, "mixed": 0.2}  # The share of neighbourhood reads.
HOPS = 3
MAX_NEIGHBOURS = 16
WRITABLE = 0.3  # The share of items that are ever written, as in the paper's experiments.
HOT_SHARE = 0.5  # Of requests, that come from the hot spot.
_BLOCK = 2**20
_MADE_AT_ONCE = 512


@dataclass(frozen=True)
class Mix:
    pattern: str = "walks"
    writes: float = 0.1
    skew: float = 0.9
    slos_ms: tuple[float, ...] = (100, 200, 300, 400)
    shift_s: float = math.inf  # How long the hot spot stays in one DC.
    seed: int = 1

    def __post_init__(self) -> None:
        if self.pattern not in PATTERNS:
            raise InvalidInput(unknown("workload", self.pattern, PATTERNS))


class Workload:
    """A request comes from the home of the vertex that it starts at."""

    def __init__(self, topology: Topology, graph: Graph, ids: Ids | Names, mix: Mix) -> None:
        if not graph.vertex_count:
            raise InvalidInput("the store is empty; load a graph with `geolayer import` first")
        self._names, self._ids, self._mix, self._random = topology.names, ids, mix, Random(mix.seed)
        self._graph, self._home = graph, graph.home[: graph.vertex_count]
        self._offsets, self._arcs = _arcs_by_vertex(graph)
        self._draw, count = np.random.default_rng(mix.seed).random, graph.item_count
        blocks = (self._draw(min(_BLOCK, count - done)) < WRITABLE for done in range(0, count, _BLOCK))
        self._writable = np.concatenate(list(blocks))
        self._popularity = np.cumsum(np.arange(1.0, graph.vertex_count + 1) ** -mix.skew)
        self._sources = np.array(self._random.sample(range(graph.vertex_count), graph.vertex_count))
        self._tour = _tour(topology, np.unique(self._home).tolist())
        self._phase, self._hot_sources = -1, self._sources
        self._ready: list[tuple[Any, ...]] = []  # Requests of this phase, without their times.

    def hot_spot(self, t: float) -> str:
        return self._names[self._tour[int(t / self._mix.shift_s) % len(self._tour)]]

    def request(self, t: float) -> Request:
        if (phase := int(t / self._mix.shift_s)) != self._phase:
            hot = self._sources[self._home[self._sources] == self._tour[phase % len(self._tour)]].tolist()
            self._random.shuffle(hot)
            self._phase, self._hot_sources, self._ready = phase, np.array(hot), []
        if not self._ready:
            self._ready = self._make(_MADE_AT_ONCE)
        return Request(t, *self._ready.pop())

    def _make(self, count: int) -> list[tuple[Any, ...]]:
        """One at a time, they would take more of the machine than some of the store's answers to them."""
        mix, draw, vertex_count = self._mix, self._draw, self._graph.vertex_count
        is_hot, is_write = draw(count) < HOT_SHARE, draw(count) < mix.writes
        sources = np.where(is_hot, self._popular(self._hot_sources, count), self._popular(self._sources, count))
        is_wide = ~is_write & (draw(count) < PATTERNS[mix.pattern])

        # A row for each request and a column for each hop, with -1 where it has none.
        edges = np.full((count, MAX_NEIGHBOURS if is_wide.any() else HOPS), -1)
        vertices = np.column_stack([sources, edges])
        degrees = self._offsets[sources + 1] - self._offsets[sources]
        rows, hops = np.nonzero(is_wide[:, None] & (np.arange(edges.shape[1]) < degrees[:, None]))
        edges[rows, hops], vertices[rows, hops + 1] = self._follow(self._offsets[sources[rows]] + hops)
        rows = np.flatnonzero(~is_wide & (degrees > 0))
        for hop in range(HOPS):
            first, end = self._offsets[vertices[rows, hop]], self._offsets[vertices[rows, hop] + 1]
            arcs = first + (draw(len(rows)) * (end - first)).astype(np.int64)
            edges[rows, hop], vertices[rows, hop + 1] = self._follow(arcs)

        vertices[is_write[:, None] & ~self._writable[vertices]] = -1
        edges[is_write[:, None] & ~self._writable[vertex_count + edges]] = -1
        is_empty = (vertices < 0).all(axis=1) & (edges < 0).all(axis=1)
        vertices[is_empty, 0] = sources[is_empty]
        dcs = map(self._names.__getitem__, self._home[sources].tolist())
        ops = np.where(is_write, "write", "read").tolist()
        slos_ms = np.array([*mix.slos_ms, None])[np.where(is_write, -1, draw(count) * len(mix.slos_ms)).astype(int)]
        named = _named(vertices, self._ids.vertices), _named(edges, self._ids.edges)
        return list(zip(dcs, ops, *named, slos_ms.tolist(), strict=True))

    def _popular(self, vertices: Ints, count: int) -> Ints:
        popularity = self._popularity[: len(vertices)]
        return vertices[np.searchsorted(popularity[:-1], self._draw(count) * popularity[-1], side="right")]

    def _follow(self, arcs: Ints) -> tuple[Ints, Ints]:
        """Their edges and their neighbours."""
        is_incoming, edges = np.divmod(self._arcs[arcs], max(self._graph.edge_count, 1))
        return edges, np.where(is_incoming, self._graph.src[edges], self._graph.dst[edges])


def _named(numbers: Ints, ids: list[str] | PackedIds) -> list[list[str]]:
    """The ids in each row, once each, without the -1s."""
    is_repeat = np.tril(numbers[:, :, None] == numbers[:, None, :], -1).any(axis=2)
    kept = (numbers >= 0) & ~is_repeat
    names = ids.take(numbers[kept]) if isinstance(ids, PackedIds) else [ids[each] for each in numbers[kept].tolist()]
    return [names[start:end] for start, end in pairwise([0, *np.cumsum(kept.sum(axis=1)).tolist()])]


def _arcs_by_vertex(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """`Graph.incidence` in a sixth of its memory: the offsets, and each arc's place in `src + dst`."""
    ends = np.concatenate([graph.src, graph.dst])
    one_each = np.arange(len(ends) + 1, dtype=np.int32 if len(ends) < 2**31 - 1 else np.int64)
    table = csr_array((np.ones(len(ends), bool), ends, one_each), (len(ends), graph.vertex_count)).tocsc()
    return table.indptr, table.indices


def _tour(topology: Topology, dcs: list[int]) -> list[int]:
    """Each next hot spot is as far from the last as can be."""
    tour = [dcs.pop(0)]
    while dcs:
        tour.append(max(dcs, key=topology.rtt_ms[tour[-1]].__getitem__))
        dcs.remove(tour[-1])
    return tour
