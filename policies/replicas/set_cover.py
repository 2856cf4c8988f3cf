"""Plain greedy set cover for a whole trace at once: the routing that ADP and DCD assume while they plan."""

from dataclasses import dataclass

import numpy as np

from ...model.graph import Bools, Ints
from ...model.topology import Topology
from ...model.trace import Trace


@dataclass(frozen=True, eq=False)
class Cover:
    server: Ints  # By entry of the reads' items, the DC that serves it.
    served: Ints  # By read and DC, how many of the read's items the DC serves.


def set_cover(topology: Topology, reads: Trace, placement: Bools) -> Cover:
    """The origin serves what it holds. Then the DC with most of the rest does, the nearest on a tie, and so on."""
    dc_count = len(topology.dcs)
    rtt_ms = np.array(topology.rtt_ms)
    farness = (rtt_ms / (rtt_ms.max() + 1))[reads.origin]
    server = reads.origin[reads.request_of]
    missing = np.flatnonzero(~placement[reads.items, server])
    while len(missing):
        read, held = reads.request_of[missing], placement[reads.items[missing]]
        counts = np.stack([np.bincount(read[column], minlength=len(reads)) for column in held.T], axis=1)
        server[missing] = (counts - farness).argmax(axis=1)[read]
        missing = missing[~held[np.arange(len(missing)), server[missing]]]
    served = np.bincount(reads.request_of * dc_count + server, minlength=len(reads) * dc_count)
    return Cover(server, served.reshape(len(reads), dc_count))
