"""TAMER: join users into groups that still share a candidate DC, first along edges and then across two hops."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Floats, Ints, from_masks, to_masks
from ..jit import jit
from .problem import Layout, Settings, Users

CANDIDATES = 3  # The tighter of the paper's two settings.


class Groups(NamedTuple):
    """The coarsened graph. A group is named after one of its members, and `following` links them in a ring."""

    offsets: Ints
    friends: Ints
    traffic: Floats  # By user: what it sends to each other group that holds a friend.
    group: Ints  # By user.
    following: Ints  # By user.
    size: Ints  # By group.
    candidates: Ints  # By group, a mask of DCs.


def tamer(users: Users, settings: Settings) -> Layout:
    """Section 3. Any of a final group's candidates costs the same, so it takes the one that its members rank best."""
    groups = Groups(
        *users.adjacency,
        users.written_bytes,
        group=np.arange(len(users)),
        following=np.arange(len(users)),
        size=np.ones(len(users), np.int64),
        candidates=to_masks(users.candidates(settings.candidates or CANDIDATES)),
    )
    rng = np.random.default_rng(settings.seed)
    for step, done, merging in (("matching", 0, False), ("merging", 0.5, True)):
        settings.progress(step, done)
        while _coarsen(groups, rng.permutation(np.unique(groups.group)), merging):
            pass
    rank_sum = np.zeros(users.rank.shape)
    np.add.at(rank_sum, groups.group, users.rank)
    best = np.where(from_masks(groups.candidates, users.dc_count), rank_sum, np.inf).argmin(axis=1)
    return Layout.of_homes(users, best[groups.group])


@jit()
def _coarsen(groups: Groups, order: Ints, merging: bool) -> bool:
    """Visit each group once, unless it has grown on the way. Returns whether any two were joined."""
    size_before = groups.size.copy()
    cost = np.zeros(len(size_before))
    last_sender = np.full(len(size_before), -1)
    last_receiver = np.full(len(size_before), -1)
    for visited in order:
        if groups.size[visited] == size_before[visited]:
            neighbours = _dearest_first(groups, visited, cost, last_sender, last_receiver)
            if merging:
                _merge(groups, neighbours)
            else:
                _match(groups, visited, neighbours)
    return bool((groups.size != size_before).any())


@jit()
def _match(groups: Groups, visited: int, neighbours: Ints) -> None:
    """Step 1: join the dearest neighbour that shares a candidate."""
    for neighbour in neighbours:
        if groups.candidates[visited] & groups.candidates[neighbour]:
            _join(groups, visited, neighbour)
            return


@jit()
def _merge(groups: Groups, neighbours: Ints) -> None:
    """Step 2: join neighbours that share a candidate, so that one message serves both."""
    apart = [neighbour for neighbour in neighbours[:1]]
    for neighbour in neighbours[1:]:
        for position, other in enumerate(apart):
            if groups.candidates[other] & groups.candidates[neighbour]:
                apart[position] = _join(groups, other, neighbour)
                break
        else:
            apart.append(neighbour)


@jit()
def _dearest_first(groups: Groups, visited: int, cost: Floats, last_sender: Ints, last_receiver: Ints) -> Ints:
    """A group's neighbours, by the traffic in both directions. A user sends to a group once, however many friends.

    The last three arguments are scratch space: by group, the traffic so far and the member of `visited` that last sent
    to it; and by user, the group that it last sent to.
    """
    found = []
    member = visited
    for _ in range(groups.size[visited]):
        for friend in groups.friends[groups.offsets[member] : groups.offsets[member + 1]]:
            other = groups.group[friend]
            if other == visited:
                continue
            if last_sender[other] < 0:
                found.append(other)
            if last_sender[other] != member:
                last_sender[other] = member
                cost[other] += groups.traffic[member]
            if last_receiver[friend] != visited:
                last_receiver[friend] = visited
                cost[other] += groups.traffic[friend]
        member = groups.following[member]
    neighbours = np.array(found, np.int64)
    neighbours = neighbours[np.argsort(-cost[neighbours], kind="mergesort")]
    for other in found:
        cost[other], last_sender[other] = 0, -1
    return neighbours


@jit()
def _join(groups: Groups, a: int, b: int) -> int:
    """Make one group of two, under the larger's name, which is returned."""
    kept, gone = (a, b) if groups.size[a] >= groups.size[b] else (b, a)
    member = gone
    for _ in range(groups.size[gone]):
        groups.group[member] = kept
        member = groups.following[member]
    groups.following[kept], groups.following[gone] = groups.following[gone], groups.following[kept]
    groups.size[kept] += groups.size[gone]
    groups.size[gone] = 0
    groups.candidates[kept] &= groups.candidates[gone]
    return kept
