"""What a placement policy is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.births import BirthRule
from ..model.graph import Bools, Graph, Ints
from ..model.progress import Progress, unwatched
from ..model.topology import Topology
from ..model.trace import Trace


class EarlierReads(NamedTuple):
    """The reads from before a live store's trace, as counts that fade. Each entry is one item, read from one origin."""

    items: Ints
    origins: Ints
    counts: NDArray[np.float32]  # By entry, and by half-life as in `HALF_LIVES_S`.
    t: float  # Up to which they have faded.

    def renumbered(self, new_item: Ints) -> "EarlierReads":
        """Without the items whose new number is negative."""
        items = new_item[self.items].astype(np.int64)
        return EarlierReads(items[items >= 0], self.origins[items >= 0], self.counts[items >= 0], self.t)

    def table(self, shape: tuple[int, ...], half_life: int) -> NDArray[np.float32]:
        """By item and origin, at the half-life of this index."""
        table = np.zeros(shape, np.float32)
        table[self.items, self.origins] = self.counts[:, half_life]
        return table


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
    epoch_s: float = 0  # Live, the time from one epoch to the next.
    missed: Bools | None = None  # Live, by request of the trace: whether its client waited longer than its SLO.
    slow: Bools | None = None  # Likewise: whether it did so with no escalation, on a route that Eq. 1 says is in time.
    earlier: EarlierReads | None = None


@dataclass(frozen=True, eq=False)
class Proposal:
    """The placement that a policy wants. The guard decides how much of it happens."""

    placement: Bools
    reasons: tuple[str, ...] = ("the policy chose it",)
    reason: NDArray[np.uint8] | None = None  # By item and DC, an index into `reasons`: why a copy is, or is not, there.
    worth_usd: NDArray[np.float32] | None = None  # By item and DC, what a copy there saves. The best are made first.
    notes: tuple[str, ...] = ()  # What the user must know, such as a target that cannot be met.
    births: tuple[BirthRule, ...] = ()  # Live, where items go as they are made. The first rule that matches holds.
    lasts_epochs: int = 1  # Live, for how long it should hold, unless reads start to miss their SLOs.


Policy = Callable[[View], Proposal]
