"""A reconstruction of GrapH and RAGraph+, which move edges one boundary vertex at a time."""

import numpy as np

from ...model.graph import Floats, Ints
from .problem import Problem

MAX_PASSES = 4


def traffic(problem: Problem) -> Ints:
    """Move a vertex's edges when the traffic saved, weighted by link cost, outweighs the move.

    Sites take turns to attract vertices, so that two neighbours never swap places.
    """
    sites, link_cost = problem.home, _link_cost(problem)
    for _ in range(MAX_PASSES):
        before = sites
        for dc in problem.tree.dcs:
            attracted = (_gain(problem, sites, dc, link_cost) > 0) & (problem.allowed >> dc & 1 == 1)
            sites = problem.confined(np.where(attracted, dc, sites))
        if np.array_equal(sites, before):
            break
    return sites


def _gain(problem: Problem, sites: Ints, dc: int, link_cost: Floats) -> Floats:
    """By vertex: what is saved if it alone goes to `dc`."""
    count, (near, far) = len(sites), problem.flows
    near, far = near[near != far], far[near != far]
    here, there = sites[near], sites[far]
    senders = np.bincount(here * count + far, minlength=problem.dc_count * count).reshape(-1, count)
    # Messages are combined, so one ends only with its last sender, and a new one starts only with its first.
    ended = (senders[here, far] == 1) * link_cost[here, there]
    started = (senders[dc, far] == 0) * link_cost[dc, there]
    outgoing = np.bincount(near, ended - started, count)
    incoming = ((senders > 0) * (link_cost[:, sites] - link_cost[:, [dc]])).sum(axis=0)

    def move_cost(to: Ints | int) -> Floats:
        return problem.lacks(to) * problem.move_bytes * link_cost[problem.home, to]

    return problem.profile.message_bytes * (outgoing + incoming) - (move_cost(dc) - move_cost(sites))


def _link_cost(problem: Problem) -> Floats:
    """A byte's price and its time on each link, each relative to the mean."""
    topology = problem.topology
    prices = np.array([[dc.transfer_usd_per_gb] for dc in topology.dcs]) * (1 - np.eye(problem.dc_count))
    slowness = 1 / np.array(topology.mbps)
    return prices / (prices.mean() or 1) + slowness / (slowness.mean() or 1)
