"""What a placement policy is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.births import BirthRule
from ..model.classes import ClassRule
from ..model.graph import Bools, Floats, Graph, Ints
from ..model.progress import Progress, unwatched
from ..model.topology import GB, Topology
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


class Whole(NamedTuple):
    """The classes of a large store, by home and kind, with the vertices first."""

    items: Floats
    size_bytes: Floats
    complete: Ints  # The DCs that hold all of it.
    covered: Ints  # Those, and the DCs that it is being copied to.
    idle_s: Floats  # By DC too: how long ago a rule last asked for it there.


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
    whole: Whole | None = None  # Set in a large store, where `graph` is only the listed part.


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
    classes: tuple[ClassRule, ...] = ()  # In a large store, where the unlisted items go. The first are copied first.


Policy = Callable[[View], Proposal]


def class_of(graph: Graph) -> Ints:
    """By item, its place in a flattened table by home and kind."""
    return 2 * graph.home + (np.arange(graph.item_count) >= graph.vertex_count)


def class_masks(rules: Sequence[ClassRule], dc_count: int) -> Ints:
    """By home and kind, the DCs that any of the rules names."""
    masks = np.zeros((dc_count, 2), np.int64)
    for rule in rules:
        masks[rule.home, int(rule.is_edge)] |= rule.holders
    return masks


def with_less_room(topology: Topology, taken_bytes: Floats | Ints) -> Topology:
    """For a view of a part of a store, whose other items take so much of each DC's capacity."""
    taken = zip(topology.dcs, taken_bytes.tolist(), strict=True)
    return replace(topology, dcs=tuple(replace(dc, capacity_gb=max(dc.capacity_gb - n / GB, 0)) for dc, n in taken))


def part_of(view: View, items: Bools, requests: Bools) -> tuple[View, Ints]:
    """A view of these items with their ends, and of these requests as far as they touch them; and each old number."""
    graph, chosen = view.graph, items.copy()
    edges = np.flatnonzero(items[graph.vertex_count :])
    chosen[graph.src[edges]] = chosen[graph.dst[edges]] = True
    old, new = np.flatnonzero(chosen), np.where(chosen, np.cumsum(chosen) - 1, -1)
    created_t = None if graph.created_t is None else graph.created_t[old]
    label = None if graph.label is None else graph.label[old]
    ends = new[graph.src[edges]], new[graph.dst[edges]]
    part = Graph(*ends, graph.home[old], graph.size_bytes[old], created_t, label, graph.labels)

    trace, entries = view.trace, chosen[view.trace.items]
    trace = replace(trace, offsets=np.append(0, np.cumsum(entries))[trace.offsets], items=new[trace.items[entries]])
    requests = requests & (np.diff(trace.offsets) > 0)
    missed, slow = (None if each is None else each[requests] for each in (view.missed, view.slow))
    earlier = view.earlier and view.earlier.renumbered(new)
    topology = with_less_room(view.topology, graph.size_bytes[~chosen] @ view.placement[~chosen])
    view = replace(view, topology=topology, graph=part, trace=trace.select(requests), missed=missed, slow=slow)
    earlier = earlier if earlier and len(earlier.items) else None
    return replace(view, placement=view.placement[old], allowed=view.allowed[old], earlier=earlier, whole=None), old
