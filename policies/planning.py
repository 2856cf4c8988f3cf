"""Planning offline: from a scenario's history to a placement that the guard has vetted."""

import traceback
from dataclasses import dataclass, replace

import numpy as np

from ..model.errors import Error, InvalidInput
from ..model.graph import Bools, Graph, from_masks
from ..model.progress import Progress, unwatched
from ..model.topology import GB, Topology
from ..model.trace import Trace
from .guard import vet
from .replicas import LIVE_ONLY, load_policy
from .view import Policy, View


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
    progress: Progress = unwatched,
    seed: int = 0,
) -> Plan:
    """Run `policy` from homes only. Without `slo_target`, the topology's holds."""
    view = offline_view(topology, graph, history, slo_target, progress, seed)
    try:
        proposal = policy(view)
    except Error:
        raise
    except Exception as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        raise Error(f"the policy failed at {where.filename} line {where.lineno}: {error!r}") from error
    verdict = vet(view, proposal)
    overruled = [
        f"the guard overruled the policy on {count:,} copies: {why}" for why, count in verdict.refused().items()
    ]
    return Plan(verdict.placement, (*proposal.notes, *overruled, *breaches(topology, graph, verdict.placement)))


def offline_view(
    topology: Topology,
    graph: Graph,
    history: Trace,
    slo_target: float | None = None,
    progress: Progress = unwatched,
    seed: int = 0,
) -> View:
    """What a policy sees of a scenario: homes only, and no cost for making copies."""
    target = check_target(topology, slo_target)
    homes, allowed = graph.at_home(len(topology.dcs)), _allowed(topology, graph)
    graph = replace(graph, home=graph.home.view(), size_bytes=graph.size_bytes.view())
    for frozen in (homes, allowed, graph.home, graph.size_bytes):  # The guard goes by these, whatever the policy does.
        frozen.flags.writeable = False
    return View(topology, graph, history, homes, allowed, target, seed=seed, progress=progress)


def offline_policy(name: str) -> Policy:
    if name in LIVE_ONLY:
        raise InvalidInput(f"the policy {name!r} acts on each request, so it has no plan; run it with `simulate`")
    return load_policy(name)


def check_target(topology: Topology, slo_target: float | None) -> float:
    target = topology.slo_target if slo_target is None else slo_target
    if not 0 <= target <= 1:
        raise InvalidInput(f"the SLO target is {target}; give a share of reads from 0 to 1, such as 0.99")
    return target


def foresight_notes(graph: Graph) -> tuple[str, ...]:
    """A plan is one placement for all time, so it cannot follow `created_t`."""
    if graph.created_t is None:
        return ()
    return (
        f"{np.isfinite(graph.created_t).sum():,} items have a created_t, which a plan ignores: it knows and places them"
        " before they exist, and their copies are free to make; `simulate` makes each at its time",
    )


def breaches(topology: Topology, graph: Graph, placement: Bools) -> list[str]:
    """A note for each of the topology's limits that a placement breaks."""
    stored_gb = [graph.size_bytes[held].sum() / GB for held in placement.T]
    notes = [
        f"{dc.name} holds {gb:.4g} GB, more than its capacity_gb of {dc.capacity_gb:.4g}"
        for dc, gb in zip(topology.dcs, stored_gb, strict=True)
        if gb > dc.capacity_gb
    ]
    if barred := (placement & ~_allowed(topology, graph)).sum():
        notes.append(f"{barred:,} copies break a residency rule")
    if lone := (placement.sum(axis=1) < topology.min_copies).sum():
        notes.append(f"{lone:,} items have fewer than min_copies = {topology.min_copies} copies")
    return notes


def _allowed(topology: Topology, graph: Graph) -> Bools:
    """A scenario has no labels or properties, so of the residency rules only those on homes alone can match."""
    dc_count = len(topology.dcs)
    by_home = np.array([topology.allowed("", {}, home) | 1 << home for home in range(dc_count)], np.int64)
    return from_masks(by_home, dc_count)[graph.home]
