"""Homes that follow their writers."""

import numpy as np

from ..model.cost import Prices
from ..model.graph import Ints
from ..model.topology import GB
from .view import View

MIN_WRITES = 8  # Fewer could be chance.
MAJORITY = 2 / 3  # A DC needs twice the writes of all others together, so a home cannot swing between two.


def follow_writers(view: View, resting: Ints, budget_bytes: float) -> Ints:
    """Pairs of a vertex and a better home for it. The vertices in `resting` moved too lately to move again.

    A write from another DC pays a PUT and a transfer to reach the home (Eq. 4), and waits a round trip for it. A vertex
    moves, with its outgoing edges, when one DC makes most of the writes to them, and what that DC would save over the
    horizon, less what the present home would start to pay, is more than the move costs.
    """
    graph, trace, dc_count = view.graph, view.trace, len(view.topology.dcs)
    if not trace.span_s or not trace.is_write.any() or view.horizon_s is None:
        return np.empty((0, 2), np.int64)
    prices, vertex_count = Prices.of(view.topology), graph.vertex_count
    put_usd, usd_per_byte = np.array(prices.put_usd), np.array(prices.transfer_usd_per_byte)
    owner = graph.owner

    written = trace.is_write[trace.request_of]
    items, origins = trace.items[written], trace.origin[trace.request_of[written]]
    cells = owner[items] * dc_count + origins
    writes, write_bytes = (
        np.bincount(cells, weights, vertex_count * dc_count).reshape(vertex_count, dc_count)
        for weights in (None, graph.size_bytes[items])
    )
    vertices, home, heir = np.arange(vertex_count), graph.home[:vertex_count], writes.argmax(axis=1)

    def toll(source: Ints, target: Ints) -> np.ndarray:
        return writes[vertices, source] * put_usd[target] + write_bytes[vertices, source] * usd_per_byte[source]

    group_bytes = np.bincount(owner, graph.size_bytes, vertex_count)
    move_usd = np.bincount(owner, minlength=vertex_count) * put_usd[heir] + group_bytes * usd_per_byte[home]
    # Nothing says that writers will stay for longer than they have been watched.
    gain_usd = (toll(heir, home) - toll(home, heir)) * min(1, view.horizon_s / trace.span_s) - move_usd
    forbidden = np.bincount(owner, ~view.allowed[np.arange(graph.item_count), heir[owner]], vertex_count) > 0
    most = writes[vertices, heir]
    chosen = (
        (heir != home) & (most >= MIN_WRITES) & (most >= MAJORITY * writes.sum(axis=1)) & (gain_usd > 0) & ~forbidden
    )
    chosen[resting[(resting >= 0) & (resting < vertex_count)]] = False

    moving = np.flatnonzero(chosen)
    moving = moving[np.argsort(-gain_usd[moving], kind="stable")]
    moving = moving[np.cumsum(group_bytes[moving]) <= budget_bytes]
    for dc, site in enumerate(view.topology.dcs):
        room_bytes = site.capacity_gb * GB - graph.size_bytes[view.placement[:, dc]].sum()
        arriving = heir[moving] == dc
        moving = moving[~arriving | (np.cumsum(group_bytes[moving] * arriving) <= room_bytes)]
    return np.column_stack([moving, heir[moving]])
