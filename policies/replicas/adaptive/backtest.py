"""What each choice of cut-offs would have done to the trace's reads, had the store followed it all along.

An item has a level at each DC: the reads that a copy there would bring within their SLO, for what the copy costs. Each
DC holds the items that reach its cut-off. A read needs all of its items, so a copy's cost is taken together with that
of a typical read's others. Otherwise a dear item would be left out, and the cheap ones around it copied in vain.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....model.cost import LAMBDA_1
from ....model.graph import Bools, Floats, Ints, to_masks
from ....model.trace import Trace
from ...holding import Heat, holding_usd, making_usd, required_copies, room_bytes
from ...jit import jit
from ...view import View
from .demand import Demand, Expected
from .read_pricing import Network, Reads, price_reads

Levels = NDArray[np.int8]  # By item or by read, and DC. Each level is half an octave.

BARRED, NOTHING = -1, 80  # No cut-off admits the first. The second is the cut-off of a DC that wants no copies.
_PAR = 48  # The level of an item that brings one read in time for what a typical read's copies cost.
_LOCAL_WORTH = 0.1  # A read that would be in time anyway, and is served where it starts, counts for this much.
_MAX_READS_PER_ORIGIN = 3_000


class Replay(NamedTuple):
    """A sample of the reads. The tables are by read and DC."""

    origin: Ints
    weight: Floats
    in_time: Levels  # The highest cut-off at which the DC brings it within its SLO. NOTHING if it needs no copy.
    whole: Levels  # The highest at which the DC holds all that the origin lacks.
    whole_usd: Floats  # What it then costs in transfer and penalty.
    scattered_usd: Floats  # By read, what it costs from its items' homes.


@dataclass(frozen=True, eq=False)
class Backtest:
    view: View
    demand: Demand

    @cached_property
    def network(self) -> Network:
        return Network.of(self.view.topology)

    @cached_property
    def required(self) -> Bools:
        return required_copies(self.view)

    @cached_property
    def making_usd(self) -> Heat:
        return making_usd(self.view)

    @cached_property
    def reach(self) -> Heat:
        """By origin and DC, the share of the origin's reads whose SLO allows that round trip."""
        reads, rtt_ms = self.view.trace.reads, self.network.rtt_ms
        slos_ms = (reads.slo_ms[reads.origin == origin] for origin in range(len(rtt_ms)))
        ordered = [np.sort(each if len(each) else reads.slo_ms) for each in slos_ms]
        late = [np.searchsorted(each, row, "right") / len(each) for each, row in zip(ordered, rtt_ms, strict=True)]
        return np.maximum(1 - np.array(late), np.eye(len(late))).astype(np.float32)

    @cached_property
    def read_usd(self) -> Heat:
        """By DC, what it costs to copy the items of a typical read there."""
        reads = self.view.trace.reads
        typical = self.making_usd[reads.items[:: len(reads.items) // 10_000 + 1]].mean(axis=0)
        return (typical * len(reads.items) / len(reads) + 1e-12).astype(np.float32)

    def useful_reads(self, expected: Expected, home: Ints) -> Heat:
        """By item and DC, the reads that a copy would serve in time where the home would not."""
        useful: Heat = np.matmul(expected.reads * (1 - self.reach.T)[home], self.reach, dtype=np.float32)
        useful += _LOCAL_WORTH * expected.reads
        return useful

    def levels(self, expected: Expected, home: Ints, making_usd: Heat) -> Levels:
        """Each write costs about what the copy did."""
        reads = self.view.trace.reads
        usd = making_usd * (1 + expected.writes).astype(np.float32)[:, None]
        usd += self.read_usd * np.float32(1 - len(reads) / len(reads.items)) + np.float32(1e-15)
        score = self.useful_reads(expected, home) * self.read_usd / usd
        # A float's exponent and first binary digit are its logarithm, to half an octave.
        half_octaves = (score.astype(np.float32, copy=False).view(np.int32) >> 22) - 2 * 127
        return (half_octaves + _PAR).clip(0, NOTHING - 1).astype(np.int8)

    def miss_usd(self, cutoffs: Ints) -> Heat:
        """By DC, the price of a miss that its cut-off implies."""
        return np.where(cutoffs < NOTHING, self.read_usd * 2 ** ((_PAR - cutoffs) / 2), 0).astype(np.float32)

    @cached_property
    def run(self) -> "Run":
        view, demand, graph = self.view, self.demand, self.view.graph
        # With nothing from before the trace, the first period knows no item's past, unlike those to come.
        skipped = int(len(demand.periods) > 2 and view.earlier is None and any(map(len, demand.periods[1:])))
        counts = np.bincount(np.concatenate([reads.origin for reads in demand.periods[skipped:]]))
        chance, rng = np.minimum(_MAX_READS_PER_ORIGIN / np.maximum(counts, 1), 1), np.random.default_rng(view.seed)
        ceiling = np.where(view.allowed, NOTHING, BARRED).astype(np.int8)

        first = now = peak = np.full(ceiling.shape, BARRED, np.int8)
        parts: list[Replay] = []
        expected = None
        for period, expected in enumerate(demand.by_period()):
            if period < skipped:
                continue
            now = np.minimum(self.levels(expected, graph.home, self.making_usd), ceiling)
            first = now if period == skipped else first
            if period < len(demand.periods):
                peak, reads = np.maximum(peak, now), demand.periods[period]  # A copy stays once it is made.
                sample = reads.select(rng.random(len(reads)) < chance[reads.origin])
                parts.append(self._replay(sample, peak, 1 / chance[sample.origin]))
        assert expected
        replay = Replay(*map(np.concatenate, zip(*parts, strict=True)))  # pyright: ignore[reportArgumentType]
        return Run(
            replay._replace(weight=replay.weight * len(view.trace.reads) / counts.sum()), first, peak, now, expected
        )

    @cached_property
    def stock_usd(self) -> Floats:
        """By DC and cut-off, the making of the copies that it would call for now."""
        return _from_level_up(self.run.now, self.making_usd * ~(self.view.placement | self.required))

    @cached_property
    def copies_usd(self) -> Floats:
        """By DC and cut-off: those copies, and what keeping it up cost over the trace. Infinite if they do not fit."""
        view, (_, first, peak, now, _) = self.view, self.run
        spare, horizon_traces = ~self.required, min((view.horizon_s or np.inf) / max(view.trace.span_s, 1e-9), 1)
        writes = view.trace.counts(*view.placement.shape, writes=True)  # Among them are the births.
        usd = _from_level_up(peak, holding_usd(view, writes) * spare) + self.stock_usd / max(horizon_traces, 1e-9)
        warming = self.making_usd * (spare & np.isinf(self.demand.created_t)[:, None])
        usd += _from_level_up(peak, warming) - _from_level_up(first, warming)
        if np.isfinite(room_bytes(view)).any():
            size_bytes = view.graph.size_bytes[:, None]
            free_bytes = np.maximum(room_bytes(view) - (size_bytes * self.required).sum(axis=0), 0)
            usd[_from_level_up(now, size_bytes * spare) > free_bytes[:, None]] = np.inf
        return usd

    @cached_property
    def _required_masks(self) -> Ints:
        return to_masks(self.required)

    def _replay(self, sample: Trace, levels: Levels, weight: Floats) -> Replay:
        reads, network = Reads.of(self.view.graph, sample), self.network
        usd, _ = price_reads(network, reads, self._required_masks)
        gets_usd = np.diff(sample.offsets) * network.usd_per_item[0, sample.origin]
        return Replay(sample.origin, weight, *_needs(network, reads, self._required_masks, levels), usd - gets_usd)


class Run(NamedTuple):
    """The reads replayed, and the items' levels: at the start, at their highest since, and now."""

    replay: Replay
    first: Levels
    peak: Levels
    now: Levels
    expected: Expected  # Now.


def _from_level_up(levels: Levels, amounts: np.ndarray) -> Floats:
    """By DC and cut-off, the sum over the items that reach it."""
    sums = [np.bincount(each + 1, column, NOTHING + 2) for each, column in zip(levels.T, amounts.T, strict=True)]
    return np.cumsum(np.array(sums, float)[:, :0:-1], axis=1)[:, ::-1].copy()


@jit()
def _needs(network: Network, reads: Reads, required: Ints, levels: Levels) -> tuple[Levels, Levels, Floats]:
    """The tables `in_time`, `whole` and `whole_usd` of a replay."""
    shape = len(reads.origin), len(network.rtt_ms)
    in_time, whole, usd = np.full(shape, NOTHING, np.int8), np.full(shape, NOTHING, np.int8), np.zeros(shape)
    for read, origin in enumerate(reads.origin):
        entries = range(reads.offsets[read], reads.offsets[read + 1])
        remote_items = remote_bytes = near = 0
        for entry in entries:
            if not required[reads.items[entry]] >> origin & 1:
                remote_items, remote_bytes = remote_items + 1, remote_bytes + reads.size_bytes[entry]
        for dc in range(shape[1]):
            if network.rtt_ms[origin, dc] + remote_bytes * network.ms_per_byte[origin, dc] <= reads.slo_ms[read]:
                near |= 1 << dc
            if dc != origin:
                usd[read, dc] = remote_bytes * network.usd_per_byte[origin, dc]
                usd[read, dc] += remote_items * (
                    network.usd_per_item[origin, dc] - network.usd_per_item[origin, origin]
                )
                usd[read, dc] += LAMBDA_1 * network.penalty_usd * (remote_items < len(entries))
        needs_copy = False
        for entry in entries:
            item = reads.items[entry]
            is_far = not required[item] & near
            needs_copy |= is_far
            for dc in range(0 if required[item] >> origin & 1 else shape[1]):
                if not required[item] >> dc & 1:
                    whole[read, dc] = min(whole[read, dc], levels[item, dc])
                if is_far:
                    in_time[read, dc] = min(in_time[read, dc], levels[item, dc])
        for dc in range(shape[1]):
            if not near >> dc & 1:
                in_time[read, dc] = BARRED
                # The router goes beyond the SLO only for what it cannot get within it.
                whole[read, dc] = whole[read, dc] if needs_copy else BARRED
    return in_time, whole, usd
