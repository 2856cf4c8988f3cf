"""What an engineer would do without a planner: no copies, copies everywhere, or everything at a few hubs."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ..view import Proposal, View


def home(view: View) -> Proposal:
    return Proposal(view.graph.at_home(len(view.topology.dcs)), ("the policy `home` keeps no copies",))


def full(view: View) -> Proposal:
    return Proposal(view.allowed.copy(), ("the policy `full` keeps everything everywhere",))


def hubs(view: View) -> Proposal:
    """Everything at the fewest DCs that put every DC within the tightest SLO; of those sets, the nearest."""
    placement = view.graph.at_home(len(view.topology.dcs))
    tightest_ms = view.trace.reads.slo_ms.min(initial=np.inf)
    if tightest_ms < np.inf:
        placement |= view.allowed & _hub_sites(np.array(view.topology.rtt_ms), tightest_ms)
    return Proposal(placement, ("the policy `hubs` keeps everything at the fewest DCs that reach all within the SLO",))


def _hub_sites(rtt_ms: np.ndarray, slo_ms: float) -> np.ndarray:
    """Facility location. The variables say which DCs are hubs, and then which hub each DC reads from."""
    count = len(rtt_ms)
    reachable = (rtt_ms < slo_ms) | np.eye(count, dtype=bool)
    one_hub_each = np.hstack([np.zeros((count, count)), np.kron(np.eye(count), np.ones(count))])
    only_from_hubs = np.hstack([-np.tile(np.eye(count), (count, 1)), np.eye(count**2)])
    solution = milp(
        np.concatenate([np.ones(count), rtt_ms.ravel() / (rtt_ms[reachable].sum() + 1)]),
        integrality=np.arange(count + count**2) < count,
        bounds=Bounds(0, np.concatenate([np.ones(count), reachable.ravel()])),  # pyright: ignore[reportArgumentType]
        constraints=[LinearConstraint(one_hub_each, 1, 1), LinearConstraint(only_from_hubs, ub=0)],
        options={"mip_rel_gap": 0},
    )
    return solution.x[:count] > 0.5
