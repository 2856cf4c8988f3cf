from itertools import product

import numpy as np
import pytest
from geolayer.policies.homes import load_policy
from geolayer.policies.homes.gp import gp, vertex_cut
from geolayer.policies.homes.objective import Reads
from geolayer.policies.homes.problem import Settings
from hypothesis import given
from hypothesis import strategies as st
from social import friends_of, make_users, networks, random_users


def share_on_time(users, holders, limit_ms):
    latencies = [
        min(users.topology.rtt_ms[users.home[reader]][dc] for dc in np.flatnonzero(holders[user]))
        for user in range(len(users))
        for reader in [user, *friends_of(users, user)]
    ]
    return np.mean(np.array(latencies) < limit_ms)


@given(networks, st.integers(1, 30))
def test_each_friendship_is_in_one_partition_that_has_both_friends(users, count):
    partitions = vertex_cut(users, count, seed=0).toarray()
    assert len(partitions) <= count
    assert (partitions.sum(axis=0) == users.friends.sum(axis=0)).all()
    assert all((partitions[:, u] * partitions[:, v]).any() for u, v in zip(*users.friends.nonzero(), strict=True))


def test_two_hubs_split_the_graph_at_the_user_between_them():
    users = make_users([(0, 1), (0, 2), (0, 3), (1, 2), (4, 3), (4, 5), (4, 6), (6, 7)], [0] * 8, 2)
    assert [np.flatnonzero(row).tolist() for row in vertex_cut(users, 2, 0).toarray()] == [
        [0, 1, 2, 3],
        [3, 4, 5, 6, 7],
    ]


def test_copies_spread_outward_from_the_main_user_until_latency_holds():
    users = make_users([(0, 1), (0, 2), (0, 3)], [0, 0, 0, 3], 5)
    assert gp(users, Settings(latency_ms=100, percentile=80, partitions=1)).holders.tolist() == [[1, 0, 0, 0, 0]] * 4
    assert gp(users, Settings(latency_ms=100, percentile=90, partitions=1)).holders.tolist() == [[1, 1, 1, 0, 0]] * 4


@pytest.mark.parametrize("name", ["gp", "cover"])
@given(networks, st.sampled_from([1, 60, 100, 150]), st.sampled_from([50, 90, 100]))
def test_the_percentile_holds_whenever_full_replication_meets_it(name, users, limit_ms, percentile):
    settings = Settings(latency_ms=limit_ms, percentile=percentile)
    holders = load_policy(name)[0](users, settings).holders
    share = share_on_time(users, holders, limit_ms)
    assert share == Reads.of(users, settings).share_on_time(holders)
    assert share >= min(percentile / 100, share_on_time(users, users.may_store, limit_ms))


@pytest.mark.parametrize("name", ["cover", "genetic"])
@pytest.mark.parametrize("seed", [1, 3, 5])
def test_searches_come_within_a_copy_of_the_optimum(name, seed):
    users, settings = random_users(seed, count=4, dc_count=3), Settings(latency_ms=50, percentile=80)
    sets = [row for row in product([False, True], repeat=3) if any(row)]
    reads, layouts = Reads.of(users, settings), map(np.array, product(sets, repeat=4))
    least = min(users.size_bytes @ holders.sum(axis=1) for holders in layouts if reads.on_time(holders) >= reads.needed)
    holders = load_policy(name)[0](users, settings).holders
    assert share_on_time(users, holders, 50) >= 0.8
    assert least <= users.size_bytes @ holders.sum(axis=1) <= least + users.size_bytes.max()
