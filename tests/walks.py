"""A small generated graph and workload, for tests of forecasting and planning."""

import numpy as np
from small_views import graph_of, read, write


def random_graph(seed, vertex_count=300, dc_count=5):
    rng = np.random.default_rng(seed)
    edges = rng.integers(0, vertex_count, (5 * vertex_count, 2))
    return graph_of(rng.integers(0, dc_count, vertex_count), edges[edges[:, 0] != edges[:, 1]], size_bytes=1000)


def walks(graph, seed, count, *, hops=2, starts=None, writes=0.1):
    """Walks from the start's home. Writes touch only the items with even numbers."""
    rng, incidence, requests = np.random.default_rng(seed), graph.incidence, []
    starts = np.flatnonzero(np.diff(incidence.offsets)) if starts is None else starts
    for start in rng.choice(starts, count):
        vertices, edges = [start], []
        for _ in range(hops):
            slot = rng.integers(*incidence.offsets[vertices[-1] : vertices[-1] + 2])
            vertices.append(incidence.neighbours[slot])
            edges.append(incidence.edges[slot])
        items = list(dict.fromkeys(vertices + edges))
        if rng.random() < writes and (even := [item for item in items if item % 2 == 0]):
            requests.append(write(graph.home[start], *even))
        else:
            requests.append(read(graph.home[start], *items, slo_ms=rng.choice([100, 200, 300])))
    return requests
