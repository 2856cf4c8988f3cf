"""Small social networks for the home policies, and their costs worked out the slow way."""

import numpy as np
from geolayer.model.topology import DC, GB, Residency, Topology
from geolayer.policies.homes.problem import Users, friendships
from hypothesis import strategies as st


def line_topology(dc_count, **options):
    """DCs 60 ms apart along a line. Storing a byte for a month costs 1, and sending it costs 2."""
    dcs = tuple(DC(f"dc{number}", GB, 0, 0, 2 * GB) for number in range(dc_count))
    rtt_ms = tuple(tuple(60.0 * abs(a - b) for b in range(dc_count)) for a in range(dc_count))
    return Topology(dcs, rtt_ms, ((100.0,) * dc_count,) * dc_count, **options)


def make_users(pairs, home, dc_count, size=None, written=None, distance=None, **options):
    topology, home = line_topology(dc_count, **options), np.array(home)
    src, dst = np.array(pairs, np.int64).reshape(-1, 2).T
    size, written = (np.ones(len(home)) if given is None else np.array(given, float) for given in (size, written))
    distance = np.array(topology.rtt_ms)[home] if distance is None else distance
    return Users(topology, friendships(src, dst, len(home)), home, distance, size, written)


def random_users(seed, count=24, dc_count=4, restricted=False):
    """With `restricted`, data from dc0 and dc1 stays within the two, and data from dc2 stays out of dc0."""
    rng = np.random.default_rng(seed)
    rules = (Residency(0b11, home=0), Residency(0b11, home=1), Residency(2**dc_count - 2, home=2)) if restricted else ()
    pairs = rng.integers(count, size=(rng.integers(3 * count), 2))
    distance = rng.random((count, dc_count))
    home = distance.argmin(axis=1) if seed % 2 else rng.integers(dc_count, size=count)
    size, written = rng.integers(1, 20, count), rng.integers(0, 20, count)
    return make_users(pairs, home, dc_count, size, written, distance, residency=rules)


networks = st.builds(random_users, st.integers(0, 10**6), restricted=st.booleans())


def friends_of(users, user):
    return users.friends.indices[users.friends.indptr[user] : users.friends.indptr[user + 1]].tolist()


def replicas(users, home, user):
    allowed = users.topology.allowed("", {}, users.home[user])
    return {home[user]} | {home[friend] for friend in friends_of(users, user) if allowed >> home[friend] & 1}


def full_cost(users, home):
    """cosplay's Phi + Theta at the prices of `line_topology`."""
    total = 0
    for user, (size, written) in enumerate(zip(users.size_bytes, users.written_bytes, strict=True)):
        held = replicas(users, home, user)
        total += size * len(held) + 2 * written * (len(held) - 1)
        total += 2 * size * len(held - replicas(users, users.home, user))
    return total


def moved(home, moves):
    return [moves.get(user, dc) for user, dc in enumerate(home)]
