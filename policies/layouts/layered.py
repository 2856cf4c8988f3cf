"""Bottom-up assembly (Section VI of the GeoLayer paper)."""

from itertools import combinations
from statistics import fmean

import numpy as np

from ...model.graph import Floats, Ints
from ...model.layers import Cluster, layer_of
from .estimate import boundary_sizes, cheapest
from .problem import Problem

THRESHOLD_SHARE = 0.2  # Of the messages between DCs: the paper's xi.


def layered(problem: Problem) -> Ints:
    """Eq. 14 can choose a layout that is dearer than staying in place, so both are priced."""
    return cheapest(problem, (problem.home, assemble(problem)))


def assemble(problem: Problem) -> Ints:
    """Each layer tests the DCs that are still kept, and shares what the dropped ones hold among the rest."""
    sites, kept = problem.home, set(np.unique(problem.home).tolist())
    threshold_bytes = THRESHOLD_SHARE * problem.profile.message_bytes * boundary_sizes(problem, sites).sum()
    unplaced: set[int] = set()
    for layer in sorted({node.layer for node in problem.tree.walk()}):
        surplus = migration_surplus(problem, sites) - (1 - _latency_ratio(problem, layer)) * threshold_bytes
        for cluster in (node for node in problem.tree.walk() if node.layer == layer):
            dropped = {dc for dc in kept.intersection(cluster.dcs) if surplus[dc] > 0}
            kept, unplaced = kept - dropped, unplaced | dropped
            if heirs := sorted(kept.intersection(cluster.dcs)):
                for dc in sorted(unplaced.intersection(cluster.dcs)):
                    sites = _redistribute(problem, sites, dc, cluster, heirs)
                unplaced -= set(cluster.dcs)
    if unplaced:  # No DC was kept, so the top layer assembles everything at one.
        return cheapest(problem, (problem.confined(np.full_like(sites, dc)) for dc in problem.tree.dcs))
    return sites


def migration_surplus(problem: Problem, sites: Ints) -> Floats:
    """The left side of Eq. 14, by DC: the messages of its replica and boundary vertices, less the data it holds."""
    boundary = problem.boundary(sites)
    talking = boundary.sum(axis=1) + np.bincount(sites, boundary.any(axis=0), problem.dc_count)
    return problem.profile.message_bytes * talking - np.bincount(sites, problem.move_bytes, problem.dc_count)


def _redistribute(problem: Problem, sites: Ints, dc: int, cluster: Cluster, heirs: list[int]) -> Ints:
    """A DC's own cluster hashes its vertices over the heirs. One further up sends them all to the cheapest."""
    leaving = sites == dc
    if any(child.dcs == (dc,) for child in cluster.children):
        choices = [np.array(heirs)[np.arange(len(sites)) % len(heirs)]]
    else:
        choices = [np.full_like(sites, heir) for heir in heirs]
    for heir in heirs:  # An heir that has a copy already comes before any other.
        choices = [np.where(problem.lacks(choice) & ~problem.lacks(heir), heir, choice) for choice in choices]
    return cheapest(problem, (problem.confined(np.where(leaving, choice, sites)) for choice in choices))


def _latency_ratio(problem: Problem, layer: int) -> float:
    """Eq. 14's eta: the mean latency of a layer's links, over that of the top layer's."""
    topology = problem.topology
    rtts_ms = [topology.rtt_ms[a][b] for a, b in combinations(problem.tree.dcs, 2)]

    def mean_ms(layer: int) -> float:
        return fmean([rtt_ms for rtt_ms in rtts_ms if layer_of(rtt_ms, topology.layer_ms) == layer] or [0])

    top_ms = mean_ms(problem.tree.layer)
    return mean_ms(layer) / top_ms if top_ms else 1
