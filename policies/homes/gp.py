"""GP (Khalajzadeh, Yuan, Grundy and Yang): cut the graph at vertices, then copy partitions until latency holds."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ...model.graph import Ints
from ..jit import jit
from .objective import Reads
from .problem import Layout, Settings, Users


def gp(users: Users, settings: Settings) -> Layout:
    """Section III-B. The partition with the largest share of late reads is the next to gain a DC."""
    settings.progress("partitioning", 0)
    partitions = vertex_cut(users, settings.partitions or users.dc_count, settings.seed)
    spans = [slice(*ends) for ends in pairwise(partitions.indptr)]
    members = [partitions.indices[span].astype(np.int64) for span in spans]
    main_users = [own[partitions.data[span].argmax()] for own, span in zip(members, spans, strict=True)]
    dcs_left = [list(np.argsort(users.distance[user], kind="stable")) for user in main_users]

    settings.progress("copying partitions", 0.5)
    wanted = users.at(users.home) & (partitions.sum(axis=0) == 0)[:, None]  # A user without friends stays put.
    for own, dcs in zip(members, dcs_left, strict=True):
        wanted[own, dcs.pop(0)] = True
    holders = Layout.of_copies(users, wanted).holders
    reads, membership = Reads.of(users, settings), partitions.astype(bool)
    late, read_count = reads.late(holders).sum(axis=1), membership @ reads.count.sum(axis=1)
    may_be_late = reads.count.sum() - reads.needed
    while late.sum() > may_be_late and any(dcs_left):
        worst = np.where(list(map(bool, dcs_left)), membership @ late / read_count, -1).argmax()
        own, dc = members[worst], dcs_left[worst].pop(0)
        holders[own, dc] = users.may_store[own, dc]
        late[own] = reads.late(holders, own).sum(axis=1)
    return Layout.of_copies(users, holders)


def vertex_cut(users: Users, count: int, seed: int) -> csr_array:
    """Algorithm 1. By partition and user, how many of the user's friendships the partition has. None is empty."""
    offsets, friends = users.adjacency
    degree, count = np.diff(offsets), min(count, len(users))
    fallback = np.random.default_rng(seed).integers(count, size=len(users))
    turn, choice = _spread(offsets, friends, np.argsort(-degree, kind="stable"), count, fallback)
    user = np.repeat(np.arange(len(users)), degree)
    partition = choice[np.where(turn[user] < turn[friends], user, friends)]
    used, partition = np.unique(partition, return_inverse=True)
    return csr_array((np.ones(len(user), np.int64), (partition, user)), shape=(len(used), len(users)))


@jit()
def _spread(offsets: Ints, friends: Ints, by_degree: Ints, count: int, fallback: Ints) -> tuple[Ints, Ints]:
    """Each user's turn, breadth first from the `count` hubs, and the partition that it gives its unassigned edges.

    A hub opens a partition. Any other user follows most of its assigned edges, or `fallback` if it has none.
    """
    user_count = len(by_degree)
    queue, turn, choice = by_degree.copy(), np.full(user_count, user_count), fallback.copy()
    turn[by_degree[:count]] = choice[by_degree[:count]] = np.arange(count)
    queued, unreached = count, count
    for now in range(user_count):
        if now == queued:  # A component without a hub starts from its best-connected user.
            while turn[by_degree[unreached]] < user_count:
                unreached += 1
            queue[now], turn[by_degree[unreached]] = by_degree[unreached], now
            queued += 1
        own = friends[offsets[queue[now]] : offsets[queue[now] + 1]]
        earlier = own[turn[own] < now]
        if now >= count and len(earlier):
            choice[queue[now]] = np.bincount(choice[earlier]).argmax()
        for friend in own[turn[own] == user_count]:
            queue[queued], turn[friend] = friend, queued
            queued += 1
    return turn, choice
