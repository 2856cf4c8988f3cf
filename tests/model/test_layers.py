from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from geolayer.model.layers import layer_tree
from small_views import ALIBABA, LONDON, US_WEST, random_topology


def test_alibaba_5_has_two_clusters_under_one_root():
    clusters = [{ALIBABA.names[dc] for dc in child.dcs} for child in layer_tree(ALIBABA).children]
    assert clusters == [{"us-east", "us-west", "london"}, {"singapore", "beijing"}]


def test_a_layer_does_not_bound_the_latency_within_its_clusters():
    cluster = layer_tree(ALIBABA).path(US_WEST)[1]
    assert cluster.layer == 1 and LONDON in cluster.dcs
    assert ALIBABA.latency_ms(US_WEST, LONDON) > ALIBABA.layer_ms


@pytest.mark.parametrize("seed", range(20))
def test_clusters_are_the_components_of_the_spanning_tree_at_the_layer_where_each_first_appears(seed):
    rng = np.random.default_rng(seed)
    topology = random_topology(rng, rng.integers(2, 10))
    dcs = range(len(topology.dcs))
    network = nx.Graph((a, b, {"weight": topology.rtt_ms[a][b]}) for a, b in combinations(dcs, 2))
    spanning = nx.minimum_spanning_tree(network)
    expected = {}
    for layer in range(6):
        links = nx.empty_graph(dcs)
        links.add_edges_from((a, b) for a, b, ms in spanning.edges(data="weight") if ms < layer * topology.layer_ms)
        for component in nx.connected_components(links):
            expected.setdefault(frozenset(component), layer)

    root = layer_tree(topology)
    assert {frozenset(cluster.dcs): cluster.layer for cluster in root.walk()} == expected
    assert root.dcs == tuple(dcs)
    for cluster in root.walk():
        if cluster.layer:
            assert len(cluster.children) > 1, "a layer that merges nothing gets no cluster"
            assert sorted(dc for child in cluster.children for dc in child.dcs) == list(cluster.dcs)


def test_a_single_dc_still_has_a_root_above_it():
    root = layer_tree(random_topology(np.random.default_rng(0), 1))
    assert [(cluster.layer, cluster.dcs) for cluster in root.walk()] == [(1, (0,)), (0, (0,))]
