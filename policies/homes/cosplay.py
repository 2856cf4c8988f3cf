"""cosplay (Jiao, Li, Xu and Fu): swap the roles of a home and a copy for as long as that saves money and QoS holds."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Bools, Floats, Ints
from ..jit import jit
from .objective import at_least, users_within
from .problem import Layout, Settings, Users
from .swaps import Locality, move, pair_saving, priced_locality, saving


class Quality(NamedTuple):
    rank: Ints  # By user and DC.
    may_home: Bools  # By user and DC.
    slack: Ints  # Entry k is how many more users may leave their k + 1 nearest DCs: (q - Q) times M.


def cosplay(users: Users, settings: Settings) -> Layout:
    """Section IV-B: rounds of both phases, each over all users in a random order, until a round swaps nothing."""
    required = at_least(settings.required_qos(users.dc_count), len(users))
    start = users.home if (users_within(users, users.home) >= required).all() else users.preferred[:, 0]
    state = priced_locality(users, settings, start)
    quality = Quality(users.rank, users.may_home, users_within(users, start) - required)
    least_usd = 1e-9 * float(state.price.mean())  # Rounding must not pass for a saving, or two swaps could alternate.
    rng = np.random.default_rng(settings.seed)
    most = 1
    while True:
        swaps = swap_singles(state, quality, rng.permutation(len(users)), least_usd)
        swaps += swap_pairs(state, quality, rng.permutation(len(users)), least_usd)
        if swaps == 0:
            return Layout.of_homes(users, state.home)
        most = max(most, swaps)
        settings.progress("swapping roles", 1 - np.log1p(swaps) / np.log1p(most))  # Swaps dwindle geometrically.


@jit()
def swap_singles(state: Locality, quality: Quality, order: Ints, least_usd: float) -> int:
    """Phase 1: each user makes its best feasible swap with one of its copies."""
    swaps = 0
    for user in map(int, order):
        rank, here = quality.rank[user], state.home[user]
        best, best_usd = here, least_usd
        for dc in range(len(rank)):
            if _can_swap(state, quality, user, dc) and _feasible(quality.slack, rank[here], rank[dc]):
                saved = saving(state, user, dc)
                if saved > best_usd:
                    best, best_usd = dc, saved
        if best != here:
            _swap(state, quality, user, best)
            swaps += 1
    return swaps


@jit()
def swap_pairs(state: Locality, quality: Quality, order: Ints, least_usd: float) -> int:
    """Phase 2: each user makes its best feasible exchange of homes with a friend.

    An exchange leaves the copies of the two and of their common friends as they were, so it never saves more than its
    two swaps would apart. Only pairs that pass this bound are priced. The bound ages as swaps are made, but is exact in
    a round that makes none, so the search ends only where the paper's would.
    """
    alone = _single_savings(state, quality)
    rank, home = quality.rank, state.home
    swaps = 0
    for user in map(int, order):
        here = home[user]
        best, best_usd = user, least_usd
        for friend in map(int, state.friends[state.starts[user] : state.ends[user]]):
            there = home[friend]
            if there == here or alone[user, there] + alone[friend, here] <= best_usd:
                continue
            ranks = rank[user, here], rank[user, there], rank[friend, there], rank[friend, here]
            if _pair_feasible(quality.slack, *ranks):
                saved = pair_saving(state, user, friend)
                if saved > best_usd:
                    best, best_usd = friend, saved
        if best != user:
            _swap(state, quality, user, home[best])
            _swap(state, quality, best, here)
            swaps += 1
    return swaps


@jit()
def _single_savings(state: Locality, quality: Quality) -> Floats:
    """By user and DC, what a swap would save whatever the QoS; minus infinity where there is no such swap."""
    savings = np.full(state.price.shape, -np.inf)
    for user in range(len(savings)):
        for dc in range(len(quality.slack)):
            if _can_swap(state, quality, user, dc):
                savings[user, dc] = saving(state, user, dc)
    return savings


@jit(inline="always")
def _can_swap(state: Locality, quality: Quality, user: int, dc: int) -> bool:
    return dc != state.home[user] and state.friends_at[user, dc] > 0 and quality.may_home[user, dc]


@jit()
def _swap(state: Locality, quality: Quality, user: int, to: int) -> None:
    _adjust(quality.slack, quality.rank[user, state.home[user]], quality.rank[user, to])
    move(state, user, to)


@jit()
def _feasible(slack: Ints, old_rank: int, new_rank: int) -> bool:
    """Algorithm 3."""
    k = old_rank
    while k < new_rank and slack[k] > 0:
        k += 1
    return k >= new_rank


@jit()
def _pair_feasible(slack: Ints, u_old: int, u_new: int, v_old: int, v_new: int) -> bool:
    """Algorithm 4: the two swaps are feasible in one order or the other."""
    return _feasible_in_turn(slack, u_old, u_new, v_old, v_new) or _feasible_in_turn(slack, v_old, v_new, u_old, u_new)


@jit()
def _feasible_in_turn(slack: Ints, first_old: int, first_new: int, then_old: int, then_new: int) -> bool:
    if not _feasible(slack, first_old, first_new):
        return False
    _adjust(slack, first_old, first_new)
    feasible = _feasible(slack, then_old, then_new)
    _adjust(slack, first_new, first_old)
    return feasible


@jit()
def _adjust(slack: Ints, old_rank: int, new_rank: int) -> None:
    """Algorithm 5."""
    for k in range(min(old_rank, new_rank), max(old_rank, new_rank)):
        slack[k] += 1 if new_rank < old_rank else -1
