"""The papers' rivals that need no search."""

import numpy as np

from ...model.graph import Bools, Floats, Ints
from .problem import Layout, Settings, Users


def greedy(users: Users, settings: Settings) -> Layout:
    """Every home at the user's nearest DC."""
    return Layout.of_homes(users, users.preferred[:, 0])


def random(users: Users, settings: Settings) -> Layout:
    """Every home at any one of the user's candidates."""
    draw = np.random.default_rng(settings.seed).random(users.rank.shape)
    return Layout.of_homes(users, np.where(users.candidates(settings.candidates), draw, np.inf).argmin(axis=1))


def k_random(users: Users, settings: Settings) -> Layout:
    """GP's strategies 4-6: the same number of copies of every user, at random DCs."""
    draw = np.random.default_rng(settings.seed).random(users.rank.shape)
    return Layout.of_copies(users, _lowest(draw, users.may_store, settings.copies))


def random_count(users: Users, settings: Settings) -> Layout:
    """GP's strategy 3: a random number of copies of each user, at random DCs."""
    rng = np.random.default_rng(settings.seed)
    copies = rng.integers(1, users.dc_count, (len(users), 1), endpoint=True)
    return Layout.of_copies(users, _lowest(rng.random(users.rank.shape), users.may_store, copies))


def k_nearest(users: Users, settings: Settings) -> Layout:
    """GP's strategies 8-10: copies at the user's nearest DCs."""
    return Layout.of_copies(users, _lowest(users.rank, users.may_store, settings.copies))


def friend_based(users: Users, settings: Settings) -> Layout:
    """GP's strategies 11-12: one copy at the nearest DC, and the others where most friends are."""
    nearest, friends = users.rank == 0, users.friends_at(users.home)
    others = users.may_store & ~nearest & (friends > 0)
    return Layout.of_copies(users, nearest | _lowest(-friends, others, settings.copies - 1))


def full(users: Users, settings: Settings) -> Layout:
    """GP's strategy 7: everything everywhere."""
    return Layout.of_copies(users, users.may_store)


def _lowest(score: Floats | Ints, eligible: Bools, count: int | Ints) -> Bools:
    """In each row, the `count` eligible cells that score lowest."""
    return eligible & (np.lexsort((score, ~eligible)).argsort() < count)
