"""What an engineer would do without a planner: no copies, copies everywhere, or everything at a few hubs."""

from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from ...model.births import BirthRule
from ...model.classes import for_all_classes
from ...model.cost import LAMBDA_1, Prices
from ...model.graph import Bools, Floats, from_masks, to_masks
from ...model.topology import Topology
from ..holding import REGRET, holding_usd, making_usd
from ..view import Proposal, View

_MAX_RIVAL_DCS = 16  # Among more, choosing hubs takes longer than the rest of a plan.


def home(view: View) -> Proposal:
    return Proposal(view.graph.at_home(len(view.topology.dcs)), ("the policy `home` keeps no copies",))


def full(view: View) -> Proposal:
    return everything_at(view, view.topology.everywhere, "the policy `full` keeps everything everywhere")


def hubs(view: View) -> Proposal:
    """Everything at the fewest DCs that put every DC within the tightest SLO; of those sets, the nearest."""
    reason = "the policy `hubs` keeps everything at the fewest DCs that reach all within the SLO"
    return everything_at(view, hub_sites(view), reason)


def busy_hubs(view: View) -> Proposal:
    """Everything at the cheapest set of DCs that puts `slo_target` of the reads, by their origins, within the SLO."""
    reason = "the policy `busy-hubs` keeps everything at the cheapest DCs that reach enough reads within the SLO"
    return everything_at(view, busy_hub_sites(view), reason)


def everything_at(view: View, sites: int, reason: str) -> Proposal:
    """Every item, old or yet to be made, at the DCs of a mask."""
    dc_count = len(view.topology.dcs)
    placement = view.graph.at_home(dc_count) | view.allowed & from_masks(np.array([sites]), dc_count)
    classes = for_all_classes(dc_count, sites) if view.whole else ()
    return Proposal(placement, (reason,), births=(BirthRule(sites),) if sites else (), classes=classes)


def simple_sites(view: View) -> dict[str, int]:
    """By rule, the DCs that hold everything, for a planner to measure itself against."""
    hubs = {"hubs": hub_sites, "busy-hubs": busy_hub_sites} if len(view.topology.dcs) <= _MAX_RIVAL_DCS else {}
    return {"full": view.topology.everywhere} | {name: sites(view) for name, sites in hubs.items()}


def hub_sites(view: View) -> int:
    tightest_ms = float(view.trace.slo_ms[~view.trace.is_write].min(initial=np.inf))
    return _fewest_sites(view.topology, tightest_ms) if tightest_ms < np.inf else 0


def busy_hub_sites(view: View) -> int:
    """A hub costs its copies and their writes, and a read that another DC serves costs its bytes and the penalty."""
    topology, reads, prices = view.topology, view.trace.reads, Prices.of(view.topology)
    if not len(reads):
        return 0
    dc_count, graph = len(topology.dcs), view.graph
    hold_usd = holding_usd(view, view.trace.counts(graph.item_count, dc_count, writes=True))
    if view.horizon_s is not None:  # A hub is not moved, or given up, for less than it costs to fill.
        hold_usd += making_usd(view) * np.where(view.placement, -REGRET, 1)
    site_usd = (hold_usd * (view.allowed & ~graph.at_home(dc_count))).sum(axis=0, dtype=float)

    local = np.eye(dc_count, dtype=bool)
    near = to_masks((np.array(topology.rtt_ms)[reads.origin] < reads.slo_ms[:, None]) | local[reads.origin])
    groups, group_of, counts = np.unique([reads.origin, near], axis=1, return_inverse=True, return_counts=True)
    origin, reachable = groups[0], from_masks(groups[1], dc_count)
    group_bytes = np.bincount(group_of[reads.request_of], graph.size_bytes[reads.items], len(counts))
    remote_usd = np.outer(group_bytes, prices.transfer_usd_per_byte) + LAMBDA_1 * prices.penalty_usd * counts[:, None]
    serve_usd = remote_usd * ~local[origin] - remote_usd.max(axis=1, keepdims=True)  # Against a read that is left out.

    targets = topology.slo_targets(view.slo_target)
    demand = np.array([counts * (dcs >> origin & 1) for dcs in targets], float)
    least = demand.sum(axis=1) * np.array(list(targets.values()))
    scale = max(np.abs(site_usd).max(), np.abs(serve_usd).max()) or 1
    site_cost, serve_cost = site_usd / scale + 1e-6, serve_usd / scale
    if view.horizon_s is not None:
        # The first reads say little of who is busy, so of two like hubs it takes the one that reaches more DCs.
        bonus = max(site_cost.max(), 0) * min(len(reads) ** -0.5, 1 / dc_count)
        serve_cost = np.vstack([serve_cost, np.full(local.shape, -bonus)])
        reachable = np.vstack([reachable, (np.array(topology.rtt_ms) < reads.slo_ms.min()) | local])
        demand = np.pad(demand, ((0, 0), (0, dc_count)))
    return _locate(site_cost, serve_cost, reachable, demand, least)


@lru_cache(maxsize=16)
def _fewest_sites(topology: Topology, slo_ms: float) -> int:
    rtt_ms, count = np.array(topology.rtt_ms), len(topology.dcs)
    reachable = (rtt_ms < slo_ms) | np.eye(count, dtype=bool)
    return _locate(np.ones(count), rtt_ms / (rtt_ms[reachable].sum() + 1), reachable, np.eye(count), np.ones(count))


def _locate(site_cost: Floats, serve_cost: Floats, reachable: Bools, demand: Floats, least: Floats) -> int:
    """Facility location, in which the readers that are served must weigh at least `least` by each row of `demand`.

    The variables say which DCs are hubs, and then which hub each reader reads from.
    """
    readers, count = reachable.shape
    reader, site = np.nonzero(reachable)
    served = np.hstack([np.zeros((readers, count)), np.arange(readers)[:, None] == reader])
    links = np.arange(len(site))
    cells = np.tile(links, 2), np.append(site, count + links)
    only_from_hubs = coo_array((np.repeat([-1.0, 1.0], len(links)), cells), (len(links), count + len(links)))
    solution = milp(
        np.append(site_cost, serve_cost[reachable]),
        integrality=np.arange(count + len(links)) < count,
        bounds=Bounds(0, 1),
        constraints=[
            LinearConstraint(served, ub=1),
            LinearConstraint(demand @ served, lb=least),  # pyright: ignore[reportArgumentType]
            LinearConstraint(only_from_hubs, ub=0),
        ],
        options={"mip_rel_gap": 0},
    )
    return int(to_masks(solution.x[None, :count] > 0.5)[0])
