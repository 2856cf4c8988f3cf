from itertools import combinations

import numpy as np
import pytest
from geolayer.policies.replicas.simple import hubs
from small_views import graph_of, random_topology, read, view_of


@pytest.mark.parametrize("seed", range(5))
def test_hubs_are_the_fewest_dcs_that_reach_all_within_the_tightest_slo(seed):
    topology = random_topology(np.random.default_rng(seed), 7)
    view = view_of(graph_of([0, 1]), [read(2, 0, slo_ms=150), read(3, 1, slo_ms=400)], topology)
    near = np.array(topology.rtt_ms) < 150
    covers = [dcs for size in range(1, 8) for dcs in combinations(range(7), size) if near[list(dcs)].any(axis=0).all()]
    chosen = tuple(np.flatnonzero(hubs(view).placement.all(axis=0)))
    assert chosen in covers
    assert len(chosen) == len(covers[0])
