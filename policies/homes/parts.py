"""Giving DCs to the parts of a partitioner that knows no geography."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...model.graph import Ints
from .problem import Layout, Settings, Users


def place_parts(users: Users, settings: Settings, part: Ints) -> Layout:
    """One DC for each part, with the least sum of ranks. A user who may not follow its part goes to its nearest DC."""
    rank_sum = np.zeros((users.dc_count, users.dc_count))
    np.add.at(rank_sum, part, users.rank)
    _, dc_of_part = linear_sum_assignment(rank_sum)
    home = dc_of_part[part]
    permitted = users.candidates(settings.candidates)[np.arange(len(users)), home]
    return Layout.of_homes(users, np.where(permitted, home, users.preferred[:, 0]))
