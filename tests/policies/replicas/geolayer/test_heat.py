import numpy as np
import pytest
from geolayer.policies.replicas.geolayer.heat import ALPHA, BETA, GAMMA, Conductors, spread, steady_state, step
from hypothesis import given
from hypothesis import strategies as st
from small_views import graph_of

seeds = st.integers(0, 2**32)


def random_system(seed):
    """Edges are read up to a million times, which the paper's Eq. 7 would take as their conductivity."""
    rng = np.random.default_rng(seed)
    graph = graph_of([0] * 12, rng.integers(0, 12, (rng.integers(40), 2)))
    reads = rng.choice([0.0, 1, 3, 50, 1e6], graph.item_count)
    return Conductors.of(graph, reads), reads[:12]


def path(length):
    graph = graph_of([0] * length, [(v + 1, v) for v in range(length - 1)])
    return Conductors.of(graph, np.ones(graph.item_count))


@given(seeds)
def test_a_step_is_eq_10_with_a_laplacian_whose_columns_sum_to_zero(seed):
    conductors, heat = random_system(seed)
    edges = list(zip(conductors.src, conductors.dst, conductors.conductivity, strict=True))
    downhill = [(u, v, a) for s, d, a in edges for u, v in ((s, d), (d, s)) if heat[u] > heat[v]]
    laplacian = np.zeros((12, 12))
    for u, v, a in downhill:
        weight = a / sum(source == u for source, _, _ in downhill)
        laplacian[[u, v], [v, u]] += weight
        laplacian[[u, v], [u, v]] -= weight
    assert step(conductors, heat) == pytest.approx((1 - GAMMA) * (heat + ALPHA * laplacian @ heat))


@given(seeds)
def test_heat_is_never_negative_and_is_conserved_without_decay(seed):
    conductors, heat = random_system(seed)
    total = heat.sum()
    for _ in range(20):
        heat = step(conductors, heat, gamma=0)
        assert heat.min() >= 0
        assert heat.sum() == pytest.approx(total)


@given(seeds)
def test_the_steady_state_loses_as_much_heat_as_its_sources_supply(seed):
    conductors, reads = random_system(seed)
    sources = reads >= 3
    heat = steady_state(conductors, reads, sources)
    assert GAMMA * heat.sum() == pytest.approx(BETA * reads[sources].sum(), rel=0.02, abs=0.01)


def test_the_steady_state_satisfies_eq_12_and_cools_with_distance_against_the_edges_direction():
    reads = np.array([100.0, 0, 0, 0, 0])
    heat = steady_state(path(5), reads, reads > 0)
    assert step(path(5), heat) + BETA * reads == pytest.approx(heat, abs=0.3)
    assert (np.diff(heat) < 0).all() and heat[-1] > 0


def test_heat_spreads_until_it_is_level():
    assert spread(path(3), np.array([9.0, 0, 0])) == pytest.approx([3, 3, 3], abs=0.05)


def test_an_edge_that_is_read_conducts_more_and_one_that_is_left_out_conducts_nothing():
    graph = graph_of([0] * 4, [(0, 1), (0, 2), (0, 3)])
    reads = np.array([0, 0, 0, 0, 20.0, 0, 20])
    heat = step(Conductors.of(graph, reads, among=np.arange(7) < 6), np.array([1.0, 0, 0, 0]))
    assert heat[1] > heat[2] > heat[3] == 0
