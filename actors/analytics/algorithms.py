"""The algorithms, each as one site runs it. Where LDBC Graphalytics defines one, this is its definition."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ...model.graph import Floats, Ints
from ...policies.layouts.problem import Profile
from .part import Part

Columns = list[NDArray[Any]]  # Each by slot. Those of ghosts are ignored.

DAMPING = 0.85
FLOAT_BYTES = 8
WHOLE_BYTES = 1  # About what a changed whole number and its position are compressed to.
DOUBT = 4  # Of a guess at how many values will change.
USUAL_SUPERSTEPS = 6  # Of an algorithm that runs until nothing changes, on a small-world graph.


async def pagerank(part: Part, iterations: int, source: int) -> Columns:
    """PR(v) = (1 - d) / n + d * (the sum of PR(u) / out(u) over edges u -> v, + the rank of all sinks / n)."""
    degree = np.bincount(part.src, minlength=part.size)
    rank = np.full(part.size, 1 / part.total)
    for _ in range(iterations):
        shares = _sum_by(part.dst, (rank / np.maximum(degree, 1))[part.src], len(part.numbers))
        received, sunk = await part.push(shares, float(rank[degree == 0].sum()))
        rank = (1 - DAMPING) / part.total + DAMPING * (received + sunk / part.total)
    return [rank]


async def hits(part: Part, iterations: int, source: int) -> Columns:
    """a = A'h, then h = Aa, from equal hubs. Each is scaled to sum to 1."""
    hub = authority = np.ones(part.size)
    for _ in range(iterations):
        authority, _ = await part.push(_sum_by(part.dst, hub[part.src], len(part.numbers)), 0)
        authority, total = await part.pull(authority, float(authority.sum()))
        authority /= total or 1
        hub = _sum_by(part.src, authority[part.dst], part.size)
    return [hub / (await part.total_of(float(hub.sum())) or 1), authority]


async def distances(part: Part, iterations: int, source: int) -> Columns:
    """Each superstep runs Dijkstra within the site, from all that it knows, and sends on the ghosts that got nearer."""
    slots, order = len(part.numbers), np.argsort(part.src, kind="stable")
    targets, weights = part.dst[order], part.weights[order] if len(part.weights) else np.ones(len(order))
    offsets = np.searchsorted(part.src[order], np.arange(slots + 1))
    distance, busy = np.where(part.numbers == source, 0.0, np.inf), True
    while busy:
        known = np.flatnonzero(np.isfinite(distance))  # One more slot has an edge to each, as long as its distance.
        rows = np.append(weights, distance[known]), np.append(targets, known), [*offsets, len(order) + len(known)]
        before, distance = distance, dijkstra(csr_array(rows, shape=(slots + 1, slots + 1)), indices=slots)[:slots]
        updates, busy = await part.tell(distance, distance < before, part.ghosts, part.shared)
        for at, values in updates:
            distance[at] = np.minimum(distance[at], values)
    return [distance]


async def wcc(part: Part, iterations: int, source: int) -> Columns:
    """A component is named by its least vertex. The pieces within a site are found once, and then agree on names."""
    slots = len(part.numbers)
    links = coo_array((np.ones(len(part.src)), (part.src, part.dst)), (slots, slots))
    _, piece = connected_components(links, directed=False)
    least = np.full(slots, part.total)
    np.minimum.at(least, piece, part.numbers)
    senders = {peer: np.append(part.ghosts[peer], part.shared[peer]) for peer in part.ghosts}
    receivers = {peer: np.append(part.shared[peer], part.ghosts[peer]) for peer in part.ghosts}
    told, busy = part.numbers, True
    while busy:
        name = least[piece]
        updates, busy = await part.tell(name, name < told, senders, receivers)
        told = name
        for at, values in updates:
            np.minimum.at(least, piece[at], values)
    return [least[piece]]


async def lpa(part: Part, iterations: int, source: int) -> Columns:
    """Every vertex at once takes the label that is most frequent among its neighbours, and of those the least."""
    label = part.numbers.copy()
    for left in reversed(range(iterations)):
        pairs, votes = np.unique(part.src * part.total + label[part.dst], return_counts=True)
        vertex, candidate = np.divmod(pairs, part.total)
        order = np.lexsort((-votes, vertex))
        winners = order[np.diff(vertex[order], prepend=-1) > 0]
        before = label.copy()
        label[vertex[winners]] = candidate[winners]
        if left:
            await _update_ghosts(part, label, before)
    return [label]


async def kcore(part: Part, iterations: int, source: int) -> Columns:
    """Core numbers, with directions, loops and repeated edges ignored.

    From its degree, a vertex's bound falls to the largest k such that k neighbours have a bound of k or more.
    """
    slots = len(part.numbers)
    src, dst = np.divmod(np.unique((part.src * slots + part.dst)[part.src != part.dst]), slots)
    place = np.arange(len(src)) - np.searchsorted(src, src) + 1  # Of each edge among those of its source.
    before = np.full(slots, part.total)
    core = np.append(np.bincount(src, minlength=part.size), before[part.size :])
    await _update_ghosts(part, core, before)
    while True:
        before, fallen = core.copy(), np.ones(slots, bool)
        while fallen.any():
            unsettled = np.zeros(slots, bool)
            unsettled[src[fallen[dst]]] = True
            edges = np.flatnonzero(unsettled[src])
            # One sort puts each source's neighbours' bounds in falling order.
            descending = -np.sort(src[edges] * (part.total + 1) - core[dst[edges]]) % (part.total + 1)
            bound = np.bincount(src[edges][descending >= place[edges]], minlength=slots)
            fallen = unsettled & (bound < core)
            core[fallen] = bound[fallen]
        if not await _update_ghosts(part, core, before):
            return [core]


async def _update_ghosts(part: Part, values: Ints, before: Ints) -> bool:
    updates, busy = await part.tell(values, values != before, part.shared, part.ghosts)
    for at, new in updates:
        values[at] = new
    return busy


def _sum_by(slots: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(slots, values, size).astype(float)


@dataclass(frozen=True)
class Algorithm:
    run: Callable[[Part, int, int], Awaitable[Columns]]
    gives: Literal["number", "count", "vertex"]
    # How often a boundary vertex's value is sent: in each iteration if there are iterations, or else in all. Where
    # only changes are sent, this is a guess.
    sends: float
    sends_all: bool = False  # Or only the values that changed.
    iterations: int = 0  # By default. 0 if it runs until nothing changes.
    exchanges: int = 1  # Per iteration.
    rooted: bool = False
    weighted: bool = False
    both_ways: bool = False
    columns: tuple[str, ...] = ("value",)

    def profile(self, iterations: int, whole_weights: bool) -> Profile:
        whole = whole_weights if self.weighted else self.gives != "number"
        message_bytes = self.sends * (iterations or 1) * (WHOLE_BYTES if whole else FLOAT_BYTES)
        doubt = 1 if self.sends_all else DOUBT
        return Profile(self.exchanges * iterations or USUAL_SUPERSTEPS, message_bytes, self.both_ways, doubt)


ALGORITHMS = {
    "pagerank": Algorithm(pagerank, "number", sends=1, sends_all=True, iterations=15),
    "sssp": Algorithm(distances, "number", sends=2, rooted=True, weighted=True),
    "bfs": Algorithm(distances, "count", sends=1, rooted=True),
    "wcc": Algorithm(wcc, "vertex", sends=1),
    "hits": Algorithm(
        hits, "number", sends=2, sends_all=True, iterations=20, exchanges=2, columns=("hub", "authority")
    ),
    "lpa": Algorithm(lpa, "vertex", sends=0.5, iterations=10, both_ways=True),
    "kcore": Algorithm(kcore, "count", sends=4, both_ways=True),
}
