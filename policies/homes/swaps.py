"""Moving one home under social locality: what it saves, and the counts that make that quick to know."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.graph import Floats, Ints
from ..jit import jit
from .objective import CopyCosts, existing_holders
from .problem import Settings, Users


class Locality(NamedTuple):
    """A user has a copy at its home and wherever `friends_at` is positive. The cost is the sum of their prices."""

    starts: Ints  # The friends of `u` are `friends[starts[u]:ends[u]]`.
    ends: Ints
    friends: Ints
    home: Ints
    friends_at: NDArray[np.int32]  # By user and DC.
    price: Floats  # By user and DC.


def priced_locality(users: Users, settings: Settings, home: Ints) -> Locality:
    """Prices whose sum differs from cosplay's Phi + Theta by a constant: the traffic that no home pays to itself."""
    costs = CopyCosts.of(users, settings)
    price = (costs.storage_usd + costs.traffic_usd)[:, None] + costs.making_usd[:, None] * ~existing_holders(users)
    offsets, friends = users.adjacency
    friends_at = users.friends_at(home).astype(np.int32)
    return Locality(offsets[:-1], offsets[1:], friends, home.copy(), friends_at, price * users.may_store)


@jit()
def saving(state: Locality, user: int, to: int) -> float:
    """cosplay's Algorithm 1: the fall in cost if `user` moves its home to another DC."""
    starts, ends, friends, home, friends_at, price = state
    source = home[user]
    saved = 0.0
    if friends_at[user, source] == 0:
        saved += price[user, source]
    if friends_at[user, to] == 0:
        saved -= price[user, to]
    for position in range(starts[user], ends[user]):
        friend = friends[position]
        if friends_at[friend, source] == 1 and home[friend] != source:
            saved += price[friend, source]
        if friends_at[friend, to] == 0 and home[friend] != to:
            saved -= price[friend, to]
    return float(saved)


@jit()
def move(state: Locality, user: int, to: int) -> None:
    source = state.home[user]
    for friend in state.friends[state.starts[user] : state.ends[user]]:
        state.friends_at[friend, source] -= 1
        state.friends_at[friend, to] += 1
    state.home[user] = to


@jit()
def pair_saving(state: Locality, user: int, friend: int) -> float:
    """cosplay's Algorithm 2: the fall in cost if two friends exchange homes."""
    here, there = state.home[user], state.home[friend]
    saved = saving(state, user, there)
    move(state, user, there)
    saved += saving(state, friend, here)
    move(state, user, here)
    return saved
