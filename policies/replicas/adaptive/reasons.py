"""What the policy says of its decisions."""

import math

import numpy as np

from ....model.topology import members
from ...holding import room_bytes
from ...view import View
from .feedback import Goal

REASONS = (
    "too few reads are expected from here to pay for a copy",
    "writes and storage would cost more than the reads that a copy here would serve",
    "a copy here would not earn back the cost of making it",
    "the DC has no room: other copies save more per byte",
    "the residency rules do not allow a copy here",
    "it is the home, or the second copy that min_copies asks for",
    "the reads expected here save more than the copy costs",
    "it costs more than it saves, but keeps reads fast and within their SLO",
    "it is already made, and costs little to keep",
    "new items like it are no longer read from around here",
    "it is read too seldom to be planned by itself, and goes where its class does",
)
COLD, WRITTEN, UNEARNED, FULL, BARRED, REQUIRED, SAVES, SLO, SPENT, LAPSED, UNKNOWN = range(len(REASONS))


def shortfall_note(view: View, goal: Goal, met: float, tested_on: str) -> str:
    limits = ["the DCs' capacities"] * bool(np.isfinite(room_bytes(view)).any())
    limits += ["the DCs that may hold each item"] * (not view.allowed.all())
    within = f" within {' and '.join(limits)}" if limits else ""
    whose = f" for {view.topology.names[members(goal.origins)[0]]}" if goal.is_own else ""
    return (
        f"the SLO target of {goal.target:.2%}{whose} cannot be met{within}: "
        f"the best placement found meets {math.floor(met * 1e4) / 1e4:.2%} of {tested_on}"
    )
