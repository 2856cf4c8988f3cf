"""Planning offline: from a scenario's history to a placement that the guard has vetted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.errors import InvalidInput
from ..model.graph import Bools, Graph, from_masks
from ..model.topology import GB, Topology
from ..model.trace import Trace
from .guard import vet
from .view import Policy, View, unwatched


@dataclass(frozen=True, eq=False)
class Plan:
    placement: Bools
    notes: tuple[str, ...]  # What the user must know: the policy's own notes, and what the guard overruled.


def plan(
    topology: Topology,
    graph: Graph,
    history: Trace,
    policy: Policy,
    slo_target: float | None = None,
    progress: Callable[[str, float], None] = unwatched,
    seed: int = 0,
) -> Plan:
    """Run `policy` from homes only. Without `slo_target`, the topology's holds."""
    view = offline_view(topology, graph, history, slo_target, progress, seed)
    proposal = policy(view)
    verdict = vet(view, proposal)
    overruled = [
        f"the guard overruled the policy on {count:,} copies: {why}" for why, count in verdict.refused().items()
    ]
    return Plan(verdict.placement, (*proposal.notes, *overruled, *overfull(topology, graph, verdict.placement)))


def offline_view(
    topology: Topology,
    graph: Graph,
    history: Trace,
    slo_target: float | None = None,
    progress: Callable[[str, float], None] = unwatched,
    seed: int = 0,
) -> View:
    """A scenario has no labels or properties, so of the residency rules only those on homes alone can match."""
    target = topology.slo_target if slo_target is None else slo_target
    if not 0 <= target <= 1:
        raise InvalidInput(f"the SLO target is {target}; give a share of reads from 0 to 1, such as 0.99")
    dc_count = len(topology.dcs)
    by_home = np.array([topology.allowed("", {}, home) for home in range(dc_count)], np.int64)
    homes = graph.at_home(dc_count)
    allowed = from_masks(by_home, dc_count)[graph.home] | homes
    return View(topology, graph, history, homes, allowed, target, seed=seed, progress=progress)


def overfull(topology: Topology, graph: Graph, placement: Bools) -> list[str]:
    """A note for each DC that holds more than its capacity."""
    stored_gb = [graph.size_bytes[held].sum() / GB for held in placement.T]
    return [
        f"{dc.name} holds {gb:.4g} GB, more than its capacity_gb of {dc.capacity_gb:.4g}"
        for dc, gb in zip(topology.dcs, stored_gb, strict=True)
        if gb > dc.capacity_gb
    ]
