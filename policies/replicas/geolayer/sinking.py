"""Algorithm 1 of the GeoLayer paper: each pattern sinks to the highest cluster that meets its SLO."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....model.graph import Bools, Floats, Ints
from ....model.layers import layer_tree
from ....model.trace import Trace
from ...view import View


@dataclass(frozen=True, eq=False)
class Deadlines:
    """Which DCs can answer which reads in time."""

    view: View
    reads: Trace

    @cached_property
    def in_time(self) -> Bools:
        """By read and DC, whether Eq. 1 is within the SLO even if that DC sends the whole pattern."""
        reads, topology = self.reads, self.view.topology
        size_bytes = np.bincount(reads.request_of, self.view.graph.size_bytes[reads.items], len(reads))
        sending_ms: Floats = size_bytes[:, None] * 8 / (np.array(topology.mbps)[reads.origin] * 1e3)
        return np.array(topology.rtt_ms)[reads.origin] + sending_ms <= reads.slo_ms[:, None]

    def late(self, placement: Bools) -> Bools:
        """For each item of each read, whether no DC that holds it is sure to answer in time."""
        return (placement[self.reads.items] & self.in_time[self.reads.request_of]).sum(axis=1) == 0

    def resting_layers(self) -> Ints:
        """By read, the layer of the highest cluster above its origin in which every DC answers in time.

        The paper stops at the layer whose interval contains the SLO. That promises nothing: the layer's links may be
        slower than the SLO, and two DCs of a cluster may be further apart than any link that joined it.
        """
        layers = np.zeros(len(self.reads), np.int64)
        for cluster in layer_tree(self.view.topology).walk():
            rests = np.isin(self.reads.origin, cluster.dcs) & self.in_time[:, cluster.dcs].all(axis=1)
            layers[rests] = np.maximum(layers[rests], cluster.layer)
        return layers

    def stand_ins(self, placement: Bools) -> tuple[Ints, Ints]:
        """For each item that is late, the nearest allowed DC that would be in time, if there is one: (items, DCs)."""
        late = self.late(placement)
        item, read = self.reads.items[late], self.reads.request_of[late]
        usable = self.view.allowed[item] & self.in_time[read]
        rtt_ms = np.where(usable, np.array(self.view.topology.rtt_ms)[self.reads.origin[read]], np.inf)
        found = usable.any(axis=1)
        return item[found], rtt_ms[found].argmin(axis=1)
