from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from geolayer.policies.replicas.simple import busy_hubs, hubs
from small_views import ALIBABA, BEIJING, LONDON, graph_of, random_topology, read, view_of, write


@pytest.mark.parametrize("seed", range(5))
def test_hubs_are_the_fewest_dcs_that_reach_all_within_the_tightest_slo(seed):
    topology = random_topology(np.random.default_rng(seed), 7)
    view = view_of(graph_of([0, 1]), [read(2, 0, slo_ms=150), read(3, 1, slo_ms=400)], topology)
    near = np.array(topology.rtt_ms) < 150
    covers = [dcs for size in range(1, 8) for dcs in combinations(range(7), size) if near[list(dcs)].any(axis=0).all()]
    chosen = tuple(np.flatnonzero(hubs(view).placement.all(axis=0)))
    assert chosen in covers
    assert len(chosen) == len(covers[0])


@pytest.mark.parametrize("seed", range(5))
def test_busy_hubs_are_the_cheapest_dcs_that_reach_the_target_share_of_reads(seed):
    rng = np.random.default_rng(seed)
    topology, origins = random_topology(rng, 7), rng.choice(7, 200, p=rng.dirichlet(np.ones(7)))
    topology = replace(topology, penalty_usd=0)
    requests = [*(read(origin, 0, slo_ms=150) for origin in origins), *[write(0, 0)] * 50]
    view = replace(view_of(graph_of([0], size_bytes=0), requests, topology), slo_target=0.9)
    near = np.array(topology.rtt_ms)[origins] < 150
    sets = [(0, *dcs) for size in range(7) for dcs in combinations(range(1, 7), size)]
    enough = [dcs for dcs in sets if near[:, list(dcs)].any(axis=1).mean() >= 0.9]
    cheapest = min(enough, key=lambda dcs: sum(topology.dcs[dc].put_usd_per_million for dc in dcs))
    assert tuple(np.flatnonzero(busy_hubs(view).placement[0])) == cheapest


@pytest.mark.parametrize("own_target", [None, 0.99])
def test_busy_hubs_leave_out_a_quiet_dc_unless_it_has_a_target_of_its_own(own_target):
    dcs = tuple(replace(dc, slo_target=own_target if dc.name == "beijing" else None) for dc in ALIBABA.dcs)
    requests = [*[read(LONDON, 0, slo_ms=20)] * 200, read(BEIJING, 0, slo_ms=20), *[write(LONDON, 0)] * 50]
    proposal = busy_hubs(view_of(graph_of([LONDON]), requests, replace(ALIBABA, dcs=dcs)))
    assert proposal.placement[0, BEIJING] == bool(own_target) == proposal.births[0].holders >> BEIJING & 1
