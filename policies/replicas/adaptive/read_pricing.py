"""A compiled estimate of what `cheapest_cover` makes of a read, for planners that price millions of them."""

from typing import NamedTuple

import numpy as np

from ....model.cost import LAMBDA_1, LAMBDA_2, Prices
from ....model.graph import Floats, Graph, Ints
from ....model.topology import Topology
from ....model.trace import Trace
from ...jit import jit


class Network(NamedTuple):
    """A topology as arrays, each by origin and serving DC."""

    rtt_ms: Floats
    ms_per_byte: Floats
    usd_per_item: Floats
    usd_per_byte: Floats
    nearest_first: Ints  # By origin, the DCs in order of their round trips.
    penalty_usd: float

    @classmethod
    def of(cls, topology: Topology) -> "Network":
        prices, rtt_ms = Prices.of(topology), np.array(topology.rtt_ms, float)
        return cls(
            rtt_ms,
            8 / (np.array(topology.mbps) * 1e3),
            np.tile(prices.get_usd, (len(rtt_ms), 1)),
            np.array(prices.transfer_usd_per_byte) * (1 - np.eye(len(rtt_ms))),
            np.argsort(rtt_ms, axis=1, kind="stable"),
            float(prices.penalty_usd),
        )


class Reads(NamedTuple):
    """A trace's reads in the form that compiled code takes."""

    origin: Ints
    slo_ms: Floats
    offsets: Ints
    items: Ints
    size_bytes: Ints  # By entry of `items`.

    @classmethod
    def of(cls, graph: Graph, reads: Trace) -> "Reads":
        return cls(reads.origin, reads.slo_ms, reads.offsets, reads.items, graph.size_bytes[reads.items])


@jit()
def workspace(network: Network, reads: Reads) -> Ints:
    """Room for `price_read` to work in. It leaves the bytes that each DC serves in the last row."""
    width = len(network.rtt_ms)
    for read in range(len(reads.origin)):
        width = max(width, reads.offsets[read + 1] - reads.offsets[read])
    return np.zeros((5, width), np.int64)


@jit()
def price_read(network: Network, reads: Reads, read: int, holders: Ints, work: Ints) -> tuple[float, float]:
    """A read's cost by Eq. 3 and 5, and its latency. `holders` has a mask of DCs for each item.

    Each DC in turn is made the first of a greedy cover, and the best of those covers is taken.
    """
    origin, slo_ms, start, end = reads.origin[read], reads.slo_ms[read], reads.offsets[read], reads.offsets[read + 1]
    rtt_ms, dc_count = network.rtt_ms, len(network.rtt_ms)
    mask, count, size, served, best_served = 0, 1, 2, 3, 4  # The rows of `work`.

    lots, common, anywhere = 0, -1, 0  # A lot is the items that have the same holders.
    for entry in range(start, end):
        held, lot = holders[reads.items[entry]], 0
        while lot < lots and work[mask, lot] != held:
            lot += 1
        if lot == lots:
            work[mask, lot], work[count, lot], work[size, lot] = held, 0, 0
            lots, common, anywhere = lots + 1, common & held, anywhere | held
        work[count, lot] += 1
        work[size, lot] += reads.size_bytes[entry]
    if common >> origin & 1:
        return (end - start) * network.usd_per_item[origin, origin], 0.0

    reach, reached = 0, 0  # The DCs within the SLO, and as many more as it takes to find every item.
    for rank in range(dc_count):
        dc = network.nearest_first[origin, rank]
        while reached < lots and work[mask, reached] & reach:
            reached += 1
        if reached == lots and rtt_ms[origin, dc] > slo_ms:
            break
        reach |= 1 << dc
    reach &= anywhere

    best_late_ms, best_usd, best_ms = np.inf, np.inf, np.inf
    for first in range(dc_count):
        cover = reach & 1 << first
        while cover:
            most, addition = 0, 0
            for rank in range(dc_count):
                bit, gain = reach & ~cover & 1 << network.nearest_first[origin, rank], 0
                for lot in range(lots if bit else 0):
                    gain += (work[mask, lot] & cover == 0) & (work[mask, lot] & bit != 0)
                if gain > most:
                    most, addition = gain, bit
            if not most:
                break
            cover |= addition
        if not cover:
            continue

        usd, used, points, slowest_ms, fastest_ms = 0.0, 0, -LAMBDA_1, 0.0, np.inf
        for rank in range(dc_count):
            dc = network.nearest_first[origin, rank]
            items = work[served, dc] = 0
            for lot in range(lots if cover >> dc & 1 else 0):
                if work[mask, lot] >> dc & 1 and not work[mask, lot] & used:
                    items += work[count, lot]
                    work[served, dc] += work[size, lot]
            if items:
                used, points = used | 1 << dc, points + LAMBDA_1
                usd += items * network.usd_per_item[origin, dc] + work[served, dc] * network.usd_per_byte[origin, dc]
                if dc != origin:
                    latency_ms = rtt_ms[origin, dc] + work[served, dc] * network.ms_per_byte[origin, dc]
                    slowest_ms, fastest_ms = max(slowest_ms, latency_ms), min(fastest_ms, latency_ms)
        usd += network.penalty_usd * (points + LAMBDA_2 * max(slowest_ms / fastest_ms - 1, 0.0))
        late_ms = max(slowest_ms - slo_ms, 0.0)
        if late_ms < best_late_ms or (late_ms == best_late_ms and usd < best_usd):
            best_late_ms, best_usd, best_ms = late_ms, usd, slowest_ms
            for dc in range(dc_count):
                work[best_served, dc] = work[served, dc]
    return best_usd, best_ms


@jit()
def price_reads(network: Network, reads: Reads, holders: Ints) -> tuple[Floats, Floats]:
    """Each read's cost and latency."""
    usd, latency_ms, work = np.zeros(len(reads.origin)), np.zeros(len(reads.origin)), workspace(network, reads)
    for read in range(len(usd)):
        usd[read], latency_ms[read] = price_read(network, reads, read, holders, work)
    return usd, latency_ms


@jit()
def probe(network: Network, reads: Reads, holders: Ints, read_of: Ints, entries: Ints) -> Floats:
    """Were an entry's item weightless and held at one DC alone: the read's cost, its latency, and that DC's bytes.

    Each of the three is by entry and DC.
    """
    dc_count, work = len(network.rtt_ms), workspace(network, reads)
    found = np.zeros((3, len(entries), dc_count))
    for row, entry in enumerate(entries):
        item = reads.items[entry]
        held, size = holders[item], reads.size_bytes[entry]
        reads.size_bytes[entry] = 0
        for dc in range(dc_count):
            holders[item] = 1 << dc
            found[0, row, dc], found[1, row, dc] = price_read(network, reads, read_of[row], holders, work)
            found[2, row, dc] = work[-1, dc]
        holders[item], reads.size_bytes[entry] = held, size
    return found
