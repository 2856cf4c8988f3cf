"""The inputs of homes.py: the papers' settings, and generated users for what the papers did not publish."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from geolayer.model.formats.coordinates import distances_km
from geolayer.model.graph import Floats, Ints
from geolayer.model.topology import DC, Topology
from geolayer.policies.homes.problem import Users, friendships
from scipy.sparse import csr_array

# cosplay's Section V-A.
CLOUDS = {
    "seattle": (47.6, -122.3),
    "palo-alto": (37.4, -122.1),
    "orem": (40.3, -111.7),
    "chicago": (41.9, -87.6),
    "san-antonio": (29.4, -98.5),
    "lansing": (42.7, -84.6),
    "alexandria": (31.3, -92.4),
    "atlanta": (33.7, -84.4),
    "ashburn": (39.0, -77.5),
    "new-york": (40.7, -74.0),
}

# Large US cities: latitude, longitude and, roughly, millions of people.
CITIES = np.array([
    (40.7, -74.0, 19), (34.1, -118.2, 13), (41.9, -87.6, 9), (32.8, -96.8, 6), (29.8, -95.4, 6), (40.0, -75.2, 6),
    (38.9, -77.0, 6), (25.8, -80.2, 6), (33.7, -84.4, 5), (42.4, -71.1, 5), (37.8, -122.4, 6), (42.3, -83.0, 4),
    (33.4, -112.1, 4), (47.6, -122.3, 3), (45.0, -93.3, 3), (32.7, -117.2, 3), (38.6, -90.2, 3), (28.0, -82.5, 3),
    (39.7, -105.0, 3), (45.5, -122.7, 2), (41.5, -81.7, 2), (30.3, -97.7, 4), (30.0, -90.1, 1), (40.8, -111.9, 1),
])  # fmt: skip

# GP's Table I: a region's place, and the milliseconds in which its DC answers a machine in each region.
TABLE_I = {
    "virginia": ((39.0, -77.5), (32, 118, 127, 168, 150, 320, 207, 325, 116)),
    "california": ((37.4, -122.0), (92, 34, 39, 312, 176, 206, 128, 222, 184)),
    "oregon": ((45.8, -119.7), (127, 54, 68, 267, 204, 211, 156, 228, 213)),
    "sao-paulo": ((-23.5, -46.6), (200, 258, 274, 37, 230, 517, 374, 440, 290)),
    "ireland": ((53.3, -6.3), (150, 176, 204, 230, 56, 583, 669, 244, 39)),
    "sydney": ((-33.9, 151.2), (313, 431, 232, 516, 583, 35, 208, 291, 454)),
    "tokyo": ((35.7, 139.7), (231, 654, 172, 766, 669, 233, 31, 160, 301)),
    "singapore": ((1.3, 103.8), (412, 183, 225, 472, 244, 220, 115, 38, 288)),
    "frankfurt": ((50.1, 8.7), (116, 184, 213, 290, 39, 454, 301, 288, 37)),
}

MONTHS, MONTHLY_GROWTH = 48, 1.15
POST_BYTES, PROFILE_BYTES = 140, 1024


@dataclass(frozen=True, eq=False)
class Society:
    """Users in the order in which they joined."""

    friends: csr_array
    city: Ints


def read_friends(path: Path) -> csr_array:
    ids, ends = np.unique(np.loadtxt(path, np.int64), return_inverse=True)
    return friendships(ends[:, 0], ends[:, 1], len(ids))


def scattered(friends: csr_array, rng: np.random.Generator) -> Society:
    """A real graph, whose users' cities and dates of joining are unknown and so drawn at random."""
    order = rng.permutation(friends.shape[0])
    return Society(friends[order][:, order], _cities(len(order), rng))


def generated(user_count: int, edge_count: int, outside: float, rng: np.random.Generator) -> Society:
    """Power-law degrees, and communities that each have half of their members in one city.

    The share `outside` of all attempts at a friendship ignore communities.
    """
    pull = rng.lognormal(0, 1.2, user_count // 200)
    community = np.sort(rng.choice(len(pull), user_count, p=pull / pull.sum()))
    city = np.where(rng.random(user_count) < 0.5, _cities(len(pull), rng)[community], _cities(user_count, rng))
    reach = np.concatenate([[0], np.cumsum(np.minimum(1 + rng.pareto(1.5, user_count), 1000))])
    bounds = reach[np.searchsorted(community, np.arange(len(pull) + 1))]
    pairs = np.empty(0, np.int64)
    while (missing := edge_count - len(pairs)) > 0:
        src = np.searchsorted(reach, rng.uniform(0, reach[-1], missing), "right") - 1
        inside = rng.random(missing) >= outside
        low, high = np.where(inside, bounds[community[src]], 0), np.where(inside, bounds[community[src] + 1], reach[-1])
        dst = np.searchsorted(reach, rng.uniform(low, high), "right") - 1
        pairs = np.sort(np.concatenate([pairs, (np.minimum(src, dst) * user_count + np.maximum(src, dst))[src != dst]]))
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    order = rng.permutation(user_count)
    return Society(friendships(*np.divmod(pairs, user_count), user_count)[order][:, order], city[order])


def months(society: Society, rng: np.random.Generator) -> Iterator[Users]:
    """The society as it grows, on cosplay's clouds. Posting is heavy-tailed among users, and bursty for each."""
    total, topology = len(society.city), _topology(CLOUDS, np.zeros((len(CLOUDS), len(CLOUDS))))
    distance = distances_km(CITIES[society.city, :2] + rng.normal(0, 1, (total, 2)), np.array([*CLOUDS.values()]))
    posts, size_bytes = rng.lognormal(2, 1.5, total), np.full(total, float(PROFILE_BYTES))
    for months_left in reversed(range(MONTHS)):
        count = max(1, round(total / MONTHLY_GROWTH**months_left))
        written_bytes = POST_BYTES * rng.poisson(posts[:count] * rng.lognormal(0, 0.5, count)).astype(float)
        size_bytes[:count] += written_bytes
        friends, near = society.friends[:count, :count], distance[:count]
        yield Users(topology, friends, near.argmin(axis=1), near, size_bytes[:count].copy(), written_bytes)


def gp_users(friends: csr_array, rng: np.random.Generator) -> Users:
    """GP's Section IV-A: a random region for each user, and normal sizes around 27 MB. The spread is assumed."""
    sites = {name: place for name, (place, _) in TABLE_I.items()}
    topology = _topology(sites, np.array([answers for _, answers in TABLE_I.values()]).T)
    places, region = np.array([*sites.values()]), rng.integers(len(sites), size=friends.shape[0])
    size_bytes = np.maximum(rng.normal(27, 9, len(region)), 1) * 2**20
    return Users(topology, friends, region, distances_km(places[region], places), size_bytes, np.zeros(len(region)))


def _cities(count: int, rng: np.random.Generator) -> Ints:
    return rng.choice(len(CITIES), count, p=CITIES[:, 2] / CITIES[:, 2].sum())


def _topology(sites: dict[str, tuple[float, float]], rtt_ms: Floats) -> Topology:
    """At the papers' prices: $0.125 for a GB-month, and $0.12 for a GB sent. They do not model bandwidth."""
    dcs = tuple(DC(name, 0.125, 0, 0, 0.12, latitude=lat, longitude=lon) for name, (lat, lon) in sites.items())
    return Topology(dcs, tuple(map(tuple, rtt_ms)), tuple(map(tuple, np.full(rtt_ms.shape, np.inf))))
