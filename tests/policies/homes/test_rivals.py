import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from geolayer.model.errors import InvalidInput
from geolayer.policies.homes import POLICIES, load_policy
from geolayer.policies.homes.problem import Settings
from social import make_users, random_users


def run(name, users, **options):
    if name == "metis":
        pytest.importorskip("pymetis")
    return load_policy(name)[0](users, Settings(**options))


@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_obeys_residency_before_and_after_the_move(name):
    users = random_users(2, count=80, restricted=True)
    layout = run(name, users)
    for user, (old, new) in enumerate(zip(users.home, layout.home, strict=True)):
        allowed = users.topology.allowed("", {}, old)
        assert users.topology.allowed("", {}, new) == allowed
        assert layout.holders[user, new]
        assert all(allowed >> dc & 1 for dc in np.flatnonzero(layout.holders[user]))
    assert (run(name, users).holders == layout.holders).all(), "the same seed gives the same layout"


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(("pairs", "home", "dc_count"), [([], [1], 3), ([(0, 0), (0, 1), (1, 0)], [0] * 3, 1)])
def test_every_policy_copes_with_no_edges_loops_and_one_dc(name, pairs, home, dc_count):
    layout = run(name, make_users(pairs, home, dc_count))
    assert layout.holders[np.arange(len(home)), layout.home].all()


@pytest.mark.parametrize("name", ["spar", "metis"])
def test_partitioners_find_communities_that_random_homes_cut(name):
    pairs = [pair for start in range(0, 200, 10) for pair in combinations(range(start, start + 10), 2)]
    users = make_users(pairs, np.arange(200) % 4, 4)
    layout = run(name, users)
    assert layout.holders.sum() < 0.5 * run("random", users).holders.sum()
    assert np.bincount(layout.home).max() <= 75


def test_the_fixed_strategies_put_copies_where_their_names_say():
    users = make_users([(0, 1), (0, 2), (0, 3), (0, 4), (0, 5), (0, 6)], [0, 0, 0, 0, 3, 3, 2], 4)
    assert run("k-nearest", users, copies=2).holders[0].tolist() == [1, 1, 0, 0]
    assert run("friend-based", users, copies=2).holders[0].tolist() == [1, 0, 0, 1]
    assert (run("k-random", users, copies=2).holders.sum(axis=1) == 2).all()
    assert set(run("random-count", random_users(1, count=100)).holders.sum(axis=1)) == {1, 2, 3, 4}
    assert run("full", users).holders.all()


def test_copy_strategies_keep_min_copies():
    users = random_users(1, restricted=True)
    users = replace(users, topology=replace(users.topology, min_copies=2))
    assert (run("k-nearest", users, copies=1).holders.sum(axis=1) == 2).all()


def test_metis_says_how_to_install_its_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    with pytest.raises(InvalidInput, match="pip install pymetis"):
        load_policy("metis")[0](random_users(1), Settings())
