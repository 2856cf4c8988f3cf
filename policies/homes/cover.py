"""GP's objective, solved user by user: make the copies that bring the most reads on time for their bytes."""

import numpy as np

from .objective import Reads
from .problem import Layout, Settings, Users


def cover(users: Users, settings: Settings) -> Layout:
    """Greedy partial cover. Each copy of a user gains no more than the one before, so one sort orders all of them."""
    reads, everyone = Reads.of(users, settings), np.arange(len(users))
    nearness = -users.rank / users.dc_count  # Less than one read, so it only breaks ties.
    first = np.where(users.may_home, reads.count @ reads.fast + nearness, -np.inf).argmax(axis=1)
    holders = Layout.of_copies(users, users.at(first)).holders

    gain, trial = np.zeros(holders.shape, np.int64), holders.copy()
    for _ in range(users.dc_count - 1):
        offered = reads.late(trial) @ reads.fast * users.may_store
        best = offered.argmax(axis=1)
        gain[everyone, best] += offered[everyone, best]
        trial[everyone, best] |= offered[everyone, best] > 0

    user, dc = np.nonzero(gain)
    order = np.argsort(users.size_bytes[user] / gain[user, dc], kind="stable")
    user, dc = user[order], dc[order]
    gained_before = np.cumsum(gain[user, dc]) - gain[user, dc]
    holders[user, dc] = reads.on_time(holders) + gained_before < reads.needed
    return Layout.of_copies(users, holders)
