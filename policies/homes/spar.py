"""SPAR (Pujol et al.) as a rival: the fewest copies under social locality, with homes kept in balance.

A reconstruction. As in cosplay's Section V-B, the friendships arrive one at a time in a random order.
"""

import numpy as np
from scipy.sparse import triu

from ...model.graph import Ints
from ..jit import jit
from .parts import place_parts
from .problem import Layout, Settings, Users
from .swaps import Locality, move, saving


def spar(users: Users, settings: Settings) -> Layout:
    rng = np.random.default_rng(settings.seed)
    starts = users.adjacency[0][:-1]
    state = Locality(
        starts,
        ends=starts.copy(),
        friends=np.empty(users.friends.nnz, np.int64),
        home=rng.permutation(len(users)) % users.dc_count,
        friends_at=np.zeros(users.rank.shape, np.int32),
        price=np.ones(users.rank.shape),
    )
    settings.progress("adding friendships", 0)
    _befriend(state, rng.permutation(np.column_stack(triu(users.friends).nonzero()).astype(np.int64)))
    return place_parts(users, settings, state.home)


@jit()
def _befriend(state: Locality, pairs: Ints) -> None:
    """Where a friendship needs a new copy, one friend moves to the other instead if that leaves fewer copies.

    A move must go to a part with fewer homes, or save more copies than the ratio between the two parts' homes.
    """
    home, friends_at = state.home, state.friends_at
    load = np.bincount(home, minlength=friends_at.shape[1])
    for pair in pairs:
        u, v = int(pair[0]), int(pair[1])
        needs_copy = home[u] != home[v] and (friends_at[u, home[v]] == 0 or friends_at[v, home[u]] == 0)
        for user, friend in ((u, v), (v, u)):
            state.friends[state.ends[user]] = friend
            state.ends[user] += 1
            friends_at[user, home[friend]] += 1
        if not needs_copy:
            continue
        mover, to, most = u, home[u], 0.0
        for user, friend in ((u, v), (v, u)):
            saved, imbalance = saving(state, user, home[friend]), load[home[friend]] / load[home[user]]
            if saved > most and (imbalance < 1 or saved > imbalance):
                mover, to, most = user, home[friend], saved
        if most > 0:
            load[home[mover]] -= 1
            load[to] += 1
            move(state, mover, to)
