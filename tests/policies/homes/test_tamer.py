import numpy as np
import pytest
from geolayer.policies.homes.problem import Settings
from geolayer.policies.homes.tamer import tamer
from hypothesis import given
from hypothesis import strategies as st
from social import friends_of, make_users, networks


def choosing(pairs, candidates, written, seed):
    """The homes of users with two candidates each, the first of them nearest."""
    distance = np.full((len(candidates), 6), 2.0)
    np.put_along_axis(distance, np.array(candidates), [[0, 1]], axis=1)
    users = make_users(pairs, distance.argmin(axis=1), 6, written=written, distance=distance)
    return tamer(users, Settings(candidates=2, seed=seed)).home.tolist()


@given(networks, st.integers(1, 3))
def test_homes_are_candidates(users, count):
    home = tamer(users, Settings(candidates=count)).home
    assert (users.rank[np.arange(len(users)), home] < count).all()


@given(networks.filter(lambda users: not users.topology.residency))
def test_friends_share_a_home_when_every_dc_is_a_candidate(users):
    home = tamer(users, Settings(candidates=4)).home
    assert all(home[u] == home[v] for u in range(len(users)) for v in friends_of(users, u))


@pytest.mark.parametrize("seed", range(5))
def test_matching_joins_the_dearest_neighbour(seed):
    # Whoever is visited first, its dearest neighbour is across (0, 1) or (2, 3), and never across (1, 2).
    homes = choosing([(0, 1), (1, 2), (2, 3)], [(4, 0), (1, 0), (1, 2), (5, 2)], [9, 1, 1, 9], seed)
    assert homes == [0, 0, 2, 2]


def test_merging_joins_two_friends_of_a_user_that_neither_can_join():
    assert choosing([(0, 1), (0, 2)], [(0, 1), (2, 4), (3, 4)], [1, 1, 1], seed=0) == [0, 4, 4]
