"""Steering by what clients saw: a plan aims higher when they missed more SLOs than the target allows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....model.graph import Bools, to_masks
from ....model.topology import members
from ...view import View
from .read_pricing import Network, Reads, price_reads

_RESERVE = 0.1  # Of the misses that a target allows, this share is kept in hand,
_MAX_RESERVE = 0.01  # up to this share of all reads.
_GAIN = 0.5  # The share of an excess of misses that the next plan makes up for.
_LEAST_AIM = 0.5  # Misses that no copy can cure, such as an overload's, must not buy every copy there is.
_HEADROOM = 0.25  # The share of an SLO that is left for what Eq. 1 does not know, at an origin where that matters.
_FAR_OFF = 2  # Copies that miss this many times too often are about to change, and their escalations with them.
_MIN_READS = 50
_MAX_ENTRIES = 100_000


class Goal(NamedTuple):
    origins: int  # A mask of the DCs whose reads count together.
    target: float
    is_own: bool  # The target is one DC's.
    aim: float  # The share of the reads that a plan may expect to miss.


def with_headroom(view: View) -> View:
    """The SLOs are tightened at each origin whose slow reads alone are more than the target allows.

    Without this, a copy whose round trip only just fits the SLO would seem to serve reads that it keeps missing.
    """
    if view.slow is None or not view.slow.any():
        return view
    trace, tight = view.trace, np.zeros(len(view.topology.dcs), bool)
    slow, origin = view.slow[~trace.is_write], trace.origin[~trace.is_write]
    for goal in open_goals(view):
        for dc in members(goal.origins):
            tight[dc] = _share(slow, origin, goal._replace(origins=1 << dc), 0) > goal.aim
    return replace(view, trace=replace(trace, slo_ms=trace.slo_ms * (1 - _HEADROOM * tight[trace.origin])))


def open_goals(view: View) -> list[Goal]:
    """The targets as they are set."""
    own = sum(1 << dc for dc, site in enumerate(view.topology.dcs) if site.slo_target is not None)
    targets = view.topology.slo_targets(view.slo_target)
    return [Goal(origins, target, bool(origins & own), 1 - target) for origins, target in targets.items()]


def goals(view: View) -> list[Goal]:
    """For a plan that lasts: it makes up for whatever the later half of the trace missed beyond the reserve."""
    trace = view.trace
    later = ~trace.is_write & (np.arange(len(trace)) >= len(trace) // 2)

    def steered(goal: Goal) -> Goal:
        wanted = goal.aim - min(_RESERVE * goal.aim, _MAX_RESERVE)
        seen = wanted if view.missed is None else _share(view.missed[later], trace.origin[later], goal, wanted)
        return goal._replace(aim=float(np.clip(wanted + _GAIN * (wanted - seen), _LEAST_AIM * goal.aim, goal.aim)))

    return list(map(steered, open_goals(view)))


def goals_beyond_model(view: View) -> list[Goal]:
    """For a plan that is tried on the latest reads: it makes up for the misses that such a trial cannot see.

    Those are the reads since the last epoch that were late, though by Eq. 1 the present copies serve them in time.
    """
    trace = view.trace
    if view.missed is None:
        return open_goals(view)
    lately = ~trace.is_write & (trace.t >= trace.t[-1] - view.epoch_s / 2)
    lately &= trace.offsets[1:] > len(trace.items) - _MAX_ENTRIES
    reads = trace.select(lately)
    _, latency_ms = price_reads(Network.of(view.topology), Reads.of(view.graph, reads), to_masks(view.placement))
    late = latency_ms > reads.slo_ms
    unexplained = view.missed[lately] & ~late

    def steered(goal: Goal) -> Goal:
        own = goal.origins >> reads.origin & 1 == 1
        if own.sum() < _MIN_READS or late[own].mean() > _FAR_OFF * goal.aim:
            return goal
        count = unexplained[own].sum()
        excess = max(count - np.sqrt(count), 0) / own.sum()  # Less a standard error.
        return goal._replace(aim=max(goal.aim - float(excess), _LEAST_AIM * goal.aim))

    return list(map(steered, open_goals(view)))


def _share(missed: Bools, origin: np.ndarray, goal: Goal, if_few: float) -> float:
    missed = missed[goal.origins >> origin & 1 == 1]
    return float(missed.mean()) if len(missed) >= _MIN_READS else if_few
