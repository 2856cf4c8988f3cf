"""What a placement policy is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model.births import BirthRule
from ..model.graph import Bools, Graph
from ..model.progress import Progress, unwatched
from ..model.topology import Topology
from ..model.trace import Trace


@dataclass(frozen=True, eq=False)
class View:
    """A frozen picture of a store. Placements are boolean arrays by item and DC, with the homes included."""

    topology: Topology
    graph: Graph
    trace: Trace  # A scenario's history, or a live store's most recent requests. Times are on the billing clock.
    placement: Bools  # Where the items are now.
    allowed: Bools  # Where the residency rules let them be, less any DC that is lost.
    slo_target: float
    horizon_s: float | None = None  # Live, how long a new copy has to earn back its making. Offline, making is free.
    seed: int = 0
    progress: Progress = unwatched


@dataclass(frozen=True, eq=False)
class Proposal:
    """The placement that a policy wants. The guard decides how much of it happens."""

    placement: Bools
    reasons: tuple[str, ...] = ("the policy chose it",)
    reason: NDArray[np.uint8] | None = None  # By item and DC, an index into `reasons`: why a copy is, or is not, there.
    worth_usd: NDArray[np.float32] | None = None  # By item and DC, what a copy there saves. The best are made first.
    notes: tuple[str, ...] = ()  # What the user must know, such as a target that cannot be met.
    births: tuple[BirthRule, ...] = ()  # Live, where items go as they are made. The first rule that matches holds.


Policy = Callable[[View], Proposal]
