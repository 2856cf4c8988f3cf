"""What a job would send under a layout, phase by phase, and what that would cost."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...model.graph import Floats, Ints
from ...model.topology import GB
from .problem import Problem

FRAME_BYTES = 70  # Around one message, its acknowledgement included.
NUMBER_BYTES = 0.6  # One of a sorted list of vertex numbers, as a compressed difference.
REVERSED_EDGE_BYTES = 1.5  # An edge between two numbered vertices.


class Estimate(NamedTuple):
    """Estimates sort with the cheapest first. `seconds` is time on the network alone."""

    usd: float
    wan_bytes: float
    seconds: float


def cheapest(problem: Problem, layouts: Iterable[Ints]) -> Ints:
    return min(layouts, key=lambda sites: estimate(problem, sites))


def estimate(problem: Problem, sites: Ints) -> Estimate:
    """A phase lasts as long as its slowest link: half of Eq. 1's round trip, and all of its time for the bytes."""
    topology = problem.topology
    rtt_ms, mbps = np.array(topology.rtt_ms), np.array(topology.mbps)
    usd_per_byte = np.array([[dc.transfer_usd_per_gb / GB] for dc in topology.dcs])
    usd = wan_bytes = seconds = 0.0
    for repeats, sent in _phases(problem, sites):
        np.fill_diagonal(sent, 0)
        usd += repeats * (sent * usd_per_byte).sum()
        wan_bytes += repeats * sent.sum()
        seconds += repeats * (rtt_ms / 2e3 + sent * 8 / (mbps * 1e6))[sent > 0].max(initial=0)
    return Estimate(float(usd), float(wan_bytes), float(seconds))


def boundary_sizes(problem: Problem, sites: Ints) -> Floats:
    """By pair of sites: how many of the second's vertices the first exchanges messages about."""
    near, vertex = np.nonzero(problem.boundary(sites))
    return _by_link(problem, near, sites[vertex])


def _phases(problem: Problem, sites: Ints) -> list[tuple[int, Floats]]:
    """How often each phase of the job happens, and its bytes by directed link."""
    profile, lead, count = problem.profile, problem.tree.site, problem.dc_count
    vertices = np.bincount(sites, minlength=count)
    working, live = vertices > 0, np.isin(np.arange(count), problem.tree.dcs)
    frames, boundary = FRAME_BYTES * np.outer(working, working), boundary_sizes(problem, sites)
    one_way = replace(problem, profile=replace(profile, both_ways=False))  # As the sites are when they ask for numbers.
    ghosts = (boundary_sizes(one_way, sites) if profile.both_ways else boundary).sum(axis=1)

    to_lead = np.arange(count) == lead
    inventories = np.outer(problem.inventory_bytes + FRAME_BYTES * live, to_lead)
    orders = np.outer(to_lead, FRAME_BYTES * live).astype(float)
    questions = np.outer(ghosts * problem.id_bytes + FRAME_BYTES * working, to_lead)
    answers = np.outer(to_lead, (vertices + 1.5 * ghosts) * NUMBER_BYTES + FRAME_BYTES * working)
    once: list[Any] = [inventories, orders, _migration(problem, sites), questions, answers]
    phases = [(1, sent) for sent in once]
    if profile.both_ways:
        phases.append((1, frames + REVERSED_EDGE_BYTES * _by_link(problem, sites[problem.src], sites[problem.dst])))
    phases.append((1, frames + NUMBER_BYTES * boundary))
    return [*phases, (profile.supersteps, frames + boundary * profile.message_bytes / profile.supersteps)]


def _migration(problem: Problem, sites: Ints) -> Floats:
    """A parcel holds its vertices' ids, their edges unless the site has a copy, and the ids that those edges reach."""
    home, count, sent = problem.home, problem.dc_count, problem.lacks(sites)
    links, parcel = np.unique(home * count + sites, return_inverse=True)
    shipped = sent[problem.src]
    reached = np.zeros((len(links), len(sites)), bool)
    reached[parcel[problem.src[shipped]], problem.dst[shipped]] = True
    reached[parcel, np.arange(len(sites))] = False
    result = _by_link(problem, home, sites, np.where(sent, problem.move_bytes, 2 * problem.id_bytes[home]))
    result.flat[links] += reached.sum(axis=1) * problem.id_bytes[links // count] + FRAME_BYTES
    return result


def _by_link(problem: Problem, senders: Ints, receivers: Ints, weights: Floats | None = None) -> Floats:
    count = problem.dc_count
    return np.bincount(senders * count + receivers, weights, count * count).reshape(count, count).astype(float)
