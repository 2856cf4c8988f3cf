import numpy as np
import pytest
from geolayer.policies.homes import COSPLAY
from geolayer.policies.homes.cosplay import Quality, cosplay, swap_pairs, swap_singles
from geolayer.policies.homes.objective import CopyCosts, at_least, existing_holders, users_within
from geolayer.policies.homes.problem import Settings
from geolayer.policies.homes.swaps import move, pair_saving, priced_locality, saving
from hypothesis import given
from hypothesis import strategies as st
from social import friends_of, full_cost, make_users, moved, networks, random_users

requirements = st.lists(st.sampled_from([0, 0.25, 0.5, 0.75, 0.875, 1]), min_size=1, max_size=3).map(sorted).map(tuple)


def meets(users, home, qos):
    ranks = np.array([users.preferred[user].tolist().index(dc) for user, dc in enumerate(home)])
    return all((ranks <= k).mean() >= share for k, share in enumerate([*qos, 1]))


@given(networks, st.randoms())
def test_each_swap_saves_what_recomputing_the_whole_cost_shows(users, random):
    state = priced_locality(users, Settings(), users.home)
    for _ in range(25):
        user, to = random.choice(np.argwhere(users.may_home).tolist())
        before = full_cost(users, state.home)
        if to != state.home[user]:
            promised = saving(state, user, to)
            move(state, user, to)
            assert promised == before - full_cost(users, state.home)


@given(networks)
def test_each_pair_saves_what_recomputing_shows_and_no_more_than_its_swaps_apart(users):
    state, home = priced_locality(users, Settings(), users.home), users.home
    before = full_cost(users, home)
    for u, v in zip(*users.friends.nonzero(), strict=True):
        if u < v and home[u] != home[v] and users.may_home[u, home[v]] and users.may_home[v, home[u]]:
            promised = pair_saving(state, int(u), int(v))
            assert promised == before - full_cost(users, moved(home, {u: home[v], v: home[u]}))
            assert promised <= saving(state, int(u), home[v]) + saving(state, int(v), home[u])
    assert (state.home == home).all()


@given(networks, requirements)
def test_qos_holds_and_cost_falls_after_every_swap(users, qos):
    start = users.preferred[:, 0]
    state = priced_locality(users, Settings(), start)
    required = at_least(Settings(qos).required_qos(4), len(users))
    quality, cost = Quality(users.rank, users.may_home, users_within(users, start) - required), full_cost(users, start)
    for user in [*range(len(users))] * 2:
        for phase in (swap_singles, swap_pairs):
            if phase(state, quality, np.array([user]), 1e-9):
                cost, before = full_cost(users, state.home), cost
                assert cost < before
                assert meets(users, state.home, qos)


@given(networks, requirements)
def test_it_stops_only_when_no_feasible_swap_saves_anything(users, qos):
    layout = cosplay(users, Settings(qos))
    home, cost = layout.home, full_cost(users, layout.home)
    assert meets(users, home, qos)
    assert CopyCosts.of(users, Settings()).bill(layout.holders, existing_holders(users)).total(COSPLAY) == cost
    for u in range(len(users)):
        for v in friends_of(users, u):
            single, pair = moved(home, {u: home[v]}), moved(home, {u: home[v], v: home[u]})
            if home[u] != home[v] and users.may_home[u, home[v]] and meets(users, single, qos):
                assert full_cost(users, single) >= cost
                if users.may_home[v, home[u]] and meets(users, pair, qos):
                    assert full_cost(users, pair) >= cost


def test_a_pair_swap_gets_past_a_requirement_that_blocks_a_single_one():
    # 0 would gain from joining 1 and 2, but the one allowance to be away from the nearest DC is taken by 1.
    distance = np.array([[0, 1], [0, 1], [1, 0], [1, 0], [1, 0]], float)
    users = make_users([(0, 1), (0, 2), (0, 3), (0, 4)], [0, 1, 1, 1, 1], 2, distance=distance)
    state = priced_locality(users, Settings(), users.home)
    quality = Quality(users.rank, users.may_home, slack=np.zeros(2, np.int64))
    assert swap_singles(state, quality, np.array([0]), 1e-9) == 0
    assert swap_pairs(state, quality, np.array([0]), 1e-9) == 1
    assert state.home.tolist() == [1, 0, 1, 1, 1]


@pytest.mark.parametrize(("beta", "moves"), [(0, True), (1000, False)])
def test_redistribution_can_outweigh_a_saving(beta, moves):
    # If 0 joins 3, the heavy writer 3 loses a copy, and 1 and 2 each need a new one.
    pairs = [(0, 1), (0, 2), (1, 2), (0, 3), (3, 4), (3, 5), (4, 5)]
    users = make_users(pairs, [0, 0, 0, 1, 1, 1], 2, written=[1, 1, 1, 50, 1, 1])
    assert (cosplay(users, Settings(qos=(0,), beta=beta)).home != users.home).any() == moves


def test_homes_stay_among_the_candidates():
    users = random_users(1, count=200)
    home = cosplay(users, Settings(qos=(0, 0, 0), candidates=2)).home
    assert set(users.rank[np.arange(200), home]) == {0, 1}


def test_the_default_requirement_is_the_papers():
    assert Settings(candidates=6).required_qos(8) == pytest.approx([0.5, 0.6, 0.7, 0.8, 0.9, 1, 1, 1])
    assert Settings(candidates=1).required_qos(2).tolist() == [1, 1]
    assert Settings(qos=(0.5, 0.8)).required_qos(4).tolist() == [0.5, 0.8, 1, 1]
