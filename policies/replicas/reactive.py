"""The two caches that an engineer would try first. With either, a DC copies whatever it has just read from afar.

That much happens in the DC actor, request by request. Here is what is left to do in an epoch.
"""

import numpy as np

from ...model.classes import for_all_classes
from ..view import Proposal, View

IDLE_S = 7 * 86400


def cache(view: View) -> Proposal:
    """Copy on read, drop on write. The home drops the copies as it writes, so an epoch changes nothing."""
    reason, topology = "a copy is made when it is read, and dropped when it is written", view.topology
    classes = for_all_classes(len(topology.dcs), topology.everywhere, fill=False) if view.whole else ()
    return Proposal(view.placement, (reason,), classes=classes)


def ttl(view: View) -> Proposal:
    """Copy on read, update on write, and drop what was not read for a week, or for as long as the store remembers."""
    trace = view.trace
    lately = trace.select(trace.t > trace.t.max(initial=0) - IDLE_S)
    read = lately.counts(*view.placement.shape, writes=False) > 0
    keep = view.placement & read | view.graph.at_home(view.placement.shape[1])
    return Proposal(keep, ("not read here lately", "read here lately"), read.astype(np.uint8))
