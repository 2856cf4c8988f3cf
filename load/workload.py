"""Generated requests: walks and neighbourhood reads from Zipf sources, with a hot spot that moves between regions."""

import math
from bisect import bisect
from dataclasses import dataclass
from itertools import accumulate
from random import Random

import numpy as np
from scipy.sparse import csr_array

from ..model.errors import InvalidInput, unknown
from ..model.graph import Graph, Ids
from ..model.topology import Topology
from ..model.trace import Request
from .skeleton import Names

PATTERNS = {"walks": 0.0, "neighbourhoods": 1.0, "mixed": 0.2}  # The share of neighbourhood reads.
HOPS = 3
MAX_NEIGHBOURS = 16
WRITABLE = 0.3  # The share of items that are ever written, as in the paper's experiments.
HOT_SHARE = 0.5  # Of requests, that come from the hot spot.
_BLOCK = 2**20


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
        self._vertex_count, self._home = graph.vertex_count, graph.home[: graph.vertex_count].tolist()
        self._offsets, self._arcs = (each.data for each in _arcs_by_vertex(graph))
        self._far_ends, self._edge_count = (graph.dst.data, graph.src.data), graph.edge_count
        draw, count = np.random.default_rng(mix.seed).random, graph.item_count
        blocks = (draw(min(_BLOCK, count - done)) < WRITABLE for done in range(0, count, _BLOCK))
        self._writable = b"".join(block.tobytes() for block in blocks)
        self._popularity = list(accumulate(rank**-mix.skew for rank in range(1, graph.vertex_count + 1)))
        self._sources = self._random.sample(range(graph.vertex_count), graph.vertex_count)
        self._tour = _tour(topology, sorted(set(self._home)))
        self._phase, self._hot_sources = -1, self._sources

    def hot_spot(self, t: float) -> str:
        return self._names[self._tour[int(t / self._mix.shift_s) % len(self._tour)]]

    def request(self, t: float) -> Request:
        random, mix, ids = self._random, self._mix, self._ids
        if (phase := int(t / mix.shift_s)) != self._phase:
            self._phase, hot = phase, self._tour[phase % len(self._tour)]
            self._hot_sources = [vertex for vertex in self._sources if self._home[vertex] == hot]
            random.shuffle(self._hot_sources)
        sources = self._hot_sources if random.random() < HOT_SHARE else self._sources
        source = sources[
            bisect(self._popularity, random.random() * self._popularity[len(sources) - 1], hi=len(sources) - 1)
        ]

        writes = random.random() < mix.writes
        items = (
            self._neighbourhood(source)
            if not writes and random.random() < PATTERNS[mix.pattern]
            else self._walk(source)
        )
        if writes:
            items = [item for item in items if self._writable[item]] or [source]
        count, items = self._vertex_count, dict.fromkeys(items)
        return Request(
            round(t, 6),
            self._names[self._home[source]],
            "write" if writes else "read",
            [ids.vertices[item] for item in items if item < count],
            [ids.edges[item - count] for item in items if item >= count],
            None if writes else random.choice(mix.slos_ms),
        )

    def _walk(self, vertex: int) -> list[int]:
        items = [vertex]
        for _ in range(HOPS):
            first, end = self._offsets[vertex], self._offsets[vertex + 1]
            if first < end:
                edge, vertex = self._follow(first + int(self._random.random() * (end - first)))
                items += (edge, vertex)
        return items

    def _neighbourhood(self, vertex: int) -> list[int]:
        arcs = range(self._offsets[vertex], self._offsets[vertex + 1])[:MAX_NEIGHBOURS]
        return [vertex, *(item for arc in arcs for item in self._follow(arc))]

    def _follow(self, arc: int) -> tuple[int, int]:
        """Its edge and its neighbour, as items."""
        is_incoming, edge = divmod(self._arcs[arc], self._edge_count)
        return self._vertex_count + edge, self._far_ends[is_incoming][edge]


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
