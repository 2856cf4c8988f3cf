"""Views for testing placement policies: written out by a test, or drawn from a seed."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.graph import Graph
from geolayer.model.topology import DC, MONTH_S, Topology
from geolayer.model.trace import Trace
from geolayer.policies.planning import offline_view

ALIBABA = load_topology("alibaba-5")
US_EAST, US_WEST, LONDON, SINGAPORE, BEIJING = range(5)


def read(origin, *items, slo_ms=np.inf):
    return origin, False, slo_ms, items


def write(origin, *items):
    return origin, True, np.inf, items


def graph_of(homes, edges=(), size_bytes=100):
    src, dst = np.array(edges, np.int64).reshape(-1, 2).T.copy()
    home = np.array(homes, np.int64)
    return Graph(src, dst, np.concatenate([home, home[src]]), np.full(len(home) + len(src), size_bytes))


def trace_of(requests):
    """The requests, evenly spread over a month."""
    origin, is_write, slo_ms, items = zip(*requests, strict=True) if requests else ((),) * 4
    return Trace(
        np.linspace(0, MONTH_S, len(requests)),
        np.array(origin, np.int64),
        np.array(is_write, bool),
        np.array(slo_ms, float),
        np.array([0, *accumulate(map(len, items))]),
        np.array([item for each in items for item in each], np.int64),
    )


def view_of(graph, requests, topology=ALIBABA):
    return offline_view(topology, graph, trace_of(requests))


def live(view, placement=None):
    return replace(view, horizon_s=MONTH_S, placement=view.placement if placement is None else placement)


def holders(placement, item):
    return set(np.flatnonzero(placement[item]).tolist())


def random_topology(rng, dc_count):
    """Prices differ by DC, and round trips need not obey the triangle inequality."""
    upper = np.triu(rng.integers(5, 450, (dc_count, dc_count)), 1)
    mbps = np.where(np.eye(dc_count), np.inf, 80)
    prices = np.array([0.016, 0.1, 1.4, 0.043]) * rng.uniform(0.5, 2, (dc_count, 4))
    dcs = tuple(DC(f"dc{dc}", *each) for dc, each in enumerate(prices.tolist()))
    return Topology(dcs, *(tuple(map(tuple, matrix.tolist())) for matrix in (upper + upper.T, mbps)))


def random_view(seed, *, restricted=False):
    """Anything from no vertex or request up, with self-loops, parallel edges, and reads of edges alone."""
    rng = np.random.default_rng(seed)
    dc_count, vertex_count = rng.choice([1, 2, 3, 5, 8, 12, 63]), rng.choice([0, 1, 4, 12, 30, 30])
    edges = rng.integers(0, max(vertex_count, 1), (vertex_count * rng.integers(3), 2))
    graph = graph_of(rng.integers(0, dc_count, vertex_count), edges)
    graph = replace(graph, size_bytes=rng.choice([0, 100, 5_000, 400_000], graph.item_count))
    requests = []
    for _ in range(rng.choice([0, 1, 20, 150, 150]) if vertex_count else 0):
        origin, items = rng.integers(dc_count), np.unique(rng.integers(0, graph.item_count, rng.integers(1, 6)))
        slo_ms = rng.choice([50, 100, 200, 300, np.inf])
        requests.append(write(origin, *items) if rng.random() < 0.3 else read(origin, *items, slo_ms=slo_ms))
    view = view_of(graph, requests, random_topology(rng, dc_count))
    return replace(view, allowed=view.placement | (rng.random(view.allowed.shape) < 0.6)) if restricted else view
