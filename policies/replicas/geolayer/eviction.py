"""Algorithm 3 of the GeoLayer paper: the heat that keeps a copy from eviction.

A policy keeps no state, so the heat is worked out afresh each epoch by replaying the window of recent reads.
"""

import numpy as np

from ....model.graph import Bools, Floats, Graph, Ints
from ....model.trace import Trace
from ...view import View
from .heat import GAMMA, Conductors, step

BATCHES = 32  # Of equal length in time. One read at the start of the window is down to 0.9 ** 32, or 0.03, by its end.


def cache_heat(view: View, reads: Trace, placement: Bools) -> Floats:
    """By item and DC, the heat of what `placement` holds after `reads`. A read warms the copy nearest its origin."""
    age = (reads.t.max() - reads.t) / (reads.span_s or 1)
    batch = (BATCHES - 1 - np.minimum(age * BATCHES, BATCHES - 1).astype(np.int64))[reads.request_of]
    rtt_ms = np.array(view.topology.rtt_ms)[reads.origin[reads.request_of]]
    server = np.where(placement[reads.items], rtt_ms, np.inf).argmin(axis=1)
    heat = np.zeros(placement.shape)
    for dc, cached in enumerate(placement.T):
        heat[:, dc] = _replay(view.graph, cached, reads.items[server == dc], batch[server == dc])
    return heat


def _replay(graph: Graph, cached: Bools, item: Ints, batch: Ints) -> Floats:
    """By item, the heat in one DC: each batch's reads are injected, and then heat flows through what it has cached.

    The paper evicts only vertices. An edge is as warm as its colder end, or as its own reads make it if that is more.
    """
    vertices = graph.vertex_count
    joined = np.concatenate([cached[:vertices], cached[vertices:] & cached[graph.src] & cached[graph.dst]])
    own_heat = np.bincount(item, (1 - GAMMA) ** (BATCHES - batch), graph.item_count).astype(np.float64)
    conductors = Conductors.of(graph, own_heat, among=joined)
    heat = np.zeros(vertices)
    for now in range(BATCHES):
        heat = step(conductors, heat + np.bincount(item[(batch == now) & (item < vertices)], minlength=vertices))
    return np.concatenate([heat, np.maximum(own_heat[vertices:], np.minimum(heat[graph.src], heat[graph.dst]))])
