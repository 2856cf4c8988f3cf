import networkx as nx
import numpy as np
from geolayer.policies.partition import partition


def communities():
    graph = nx.planted_partition_graph(4, 100, p_in=0.2, p_out=0.005, seed=1)
    return np.random.default_rng(1).permutation(400)[np.array(graph.edges)].T.copy()


def test_homes_are_balanced_repeatable_and_keep_communities_together():
    src, dst = communities()
    home = partition(src, dst, np.full(400, 0b1111), 4)
    assert np.bincount(home).max() <= 103
    assert (home[src] != home[dst]).mean() < 0.15  # Hashing cuts 0.75, and the planted split 0.07.
    assert (home == partition(src, dst, np.full(400, 0b1111), 4)).all()


def test_every_home_is_allowed_even_where_that_unbalances_them():
    src, dst = communities()
    allowed = np.random.default_rng(2).choice([0b0001, 0b0001, 0b0110, 0b1111], 400)
    assert (allowed >> partition(src, dst, allowed, 4) & 1).all()


def test_vertices_without_edges_are_spread_evenly():
    none = np.zeros(0, np.int64)
    assert np.bincount(partition(none, none, np.full(9, 0b111), 3)).tolist() == [3, 3, 3]
