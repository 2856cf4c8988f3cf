from dataclasses import replace

import numpy as np
import pytest
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.layers import layer_tree
from geolayer.policies.layouts import LAYOUTS
from geolayer.policies.layouts.best import best
from geolayer.policies.layouts.estimate import estimate
from geolayer.policies.layouts.layered import assemble, layered, migration_surplus
from geolayer.policies.layouts.problem import Problem, Profile
from geolayer.policies.layouts.traffic import traffic

TOPOLOGY = load_topology("alibaba-5")
US_EAST, LONDON, SINGAPORE, BEIJING = map(TOPOLOGY.index, ("us-east", "london", "singapore", "beijing"))


def problem(home, edges, message_bytes=120):
    """Ids take 2 bytes, edges 1, and a vertex 10 of a DC's capacity."""
    home, (src, dst), ones = np.array(home), np.array(edges).T, np.ones(5)
    by_vertex = home, 1 << home, np.full_like(home, TOPOLOGY.everywhere), np.full_like(home, 10)
    by_dc = np.inf * ones, 2 * ones, ones, 0 * ones
    return Problem(TOPOLOGY, layer_tree(TOPOLOGY), Profile(15, message_bytes), src, dst, *by_vertex, *by_dc)


def tangle(seed, message_bytes=120):
    random = np.random.default_rng(seed)
    return problem(random.integers(0, 5, 300), random.integers(0, 300, (900, 2)), message_bytes)


def test_eq_14_counts_replica_and_boundary_vertices_once_each():
    job = problem([LONDON, LONDON, BEIJING], [(0, 2), (1, 2), (2, 0), (0, 1)])
    surplus = migration_surplus(job, job.home)
    assert (surplus[LONDON], surplus[BEIJING]) == (120 * (1 + 1) - (2 * 2 + 3), 120 * (1 + 1) - (2 + 1))


def test_a_dropped_dc_goes_to_those_kept_in_its_own_cluster():
    home = [SINGAPORE] * 5000 + [US_EAST] * 5000 + [BEIJING] * 10
    sites = assemble(problem(home, [(10_000 + v, v) for v in range(10)]))
    assert sites.tolist() == [*home[:10_000], *[SINGAPORE] * 10]


def test_layered_stays_in_place_where_eq_14_would_cost_more():
    """London is dropped in favour of its neighbour, which then has to send all the same messages."""
    job = problem([BEIJING] * 5000 + [US_EAST] * 5000 + [LONDON] * 500, [(10_000 + v, v) for v in range(500)])
    job = replace(job, id_bytes=np.full(5, 20.0), edge_bytes=np.full(5, 50.0))
    assert LONDON not in assemble(job)
    assert estimate(job, assemble(job)).usd > estimate(job, job.home).usd
    assert np.array_equal(layered(job), job.home)


@pytest.mark.parametrize(("message_bytes", "site"), [(120, BEIJING), (1, LONDON)])
def test_traffic_moves_a_vertex_only_if_its_messages_outweigh_its_edges(message_bytes, site):
    job = problem([LONDON, BEIJING, BEIJING], [(0, 1), (0, 2)], message_bytes)
    assert traffic(replace(job, allowed=np.array([TOPOLOGY.everywhere, 1 << BEIJING, 1 << BEIJING])))[0] == site


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_residency_and_capacity_hold(layout, seed):
    job, random = tangle(seed), np.random.default_rng(seed + 10)
    room_bytes = random.integers(0, 400, 5).astype(float)
    job = replace(job, allowed=random.integers(0, 32, 300) | 1 << job.home, room_bytes=room_bytes)
    sites = LAYOUTS[layout](job)
    assert (job.allowed >> sites & 1).all()
    assert (np.bincount(sites, job.size_bytes * (sites != job.home), 5) <= room_bytes).all()


@pytest.mark.parametrize("message_bytes", [0.1, 3, 120])
def test_best_is_predicted_to_cost_no_more_than_any_other(message_bytes):
    job = tangle(0, message_bytes)
    costs = {name: estimate(job, layout(job)) for name, layout in LAYOUTS.items()}
    assert costs["best"] == min(costs.values())


def test_best_does_not_bet_on_a_doubtful_guess():
    pairs = [(10_000 + v, v) for v in range(2000)] + [(v, v) for v in range(10_000)] * 20
    job = problem([BEIJING] * 5000 + [US_EAST] * 5000 + [LONDON] * 2000, pairs)
    job = replace(job, profile=Profile(1, 8), edge_bytes=np.full(5, 4.0))
    assert LONDON not in best(job)
    assert np.array_equal(best(replace(job, profile=Profile(1, 8, doubt=4))), job.home)
