"""Choosing the DC that serves each item of a read. This is on the live read path, so it needs no numpy."""

import math
import random
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from ..model.cost import LAMBDA_1, Prices
from ..model.errors import InvalidInput, unknown
from ..model.layers import layer_tree
from ..model.topology import Topology, members

# (topology, origin, each item's non-zero mask of holders, each item's size in bytes, SLO in ms) -> each item's DC.
Router = Callable[[Topology, int, Sequence[int], Sequence[int], float], list[int]]

_MAX_LOTS = 32  # A longer read is routed by groups of items with the same holders.
_SEARCH_BUDGET = 20_000  # Masks looked at in the search for covers. Reads over 8 DCs seldom need a tenth of it.
_PRICING_BUDGET = 2_000  # Lots assigned while pricing the covers of one read.


def cheapest_cover(
    topology: Topology, origin: int, holders: Sequence[int], size_bytes: Sequence[int], slo_ms: float
) -> list[int]:
    """The route that costs least by Eq. 3 and 5 within the SLO, or the fastest if none meets it.

    Each minimal set of DCs that covers the read is priced. The search is bounded, and starts from the greedy cover.
    """
    vantage = _vantage(topology, origin)
    common = topology.everywhere
    for mask in holders:
        common &= mask
    if not holders or (common >> origin & 1 and vantage.local_is_cheapest):
        return [origin] * len(holders)
    if len(holders) <= _MAX_LOTS:
        route = vantage.cheapest([(mask, 1, size) for mask, size in zip(holders, size_bytes, strict=True)], slo_ms)
        dcs = route.dcs
    else:
        counts, totals = Counter(holders), Counter[int]()
        for mask, size in zip(holders, size_bytes, strict=True):
            totals[mask] += size
        route = vantage.cheapest([(mask, count, totals[mask]) for mask, count in counts.items()], slo_ms)
        dcs = list(map(dict(zip(counts, route.dcs, strict=True)).__getitem__, holders))
    if route.late_ms:
        spread = vantage.fastest(holders, size_bytes, slo_ms)
        if spread.late_ms < route.late_ms:
            return spread.dcs
    return dcs


def greedy_cover(
    topology: Topology, origin: int, holders: Sequence[int], size_bytes: Sequence[int], slo_ms: float
) -> list[int]:
    """The paper's stepwise routing (Section VI): serve what each cluster holds, and pass the rest to its parent."""
    served_by = [origin] * len(holders)
    missing = range(len(holders))
    for cluster in _vantage(topology, origin).clusters(topology):
        found = [item for item in missing if holders[item] & cluster]
        step = greedy_step(topology, origin, [holders[item] & cluster for item in found])
        for item, dc in zip(found, step, strict=True):
            served_by[item] = dc
        if len(found) == len(missing):
            break
        missing = [item for item in missing if not holders[item] & cluster]
    return served_by


def greedy_step(topology: Topology, origin: int, holders: Sequence[int]) -> list[int]:
    """Greedy set cover: take the DC that holds the most items still wanted, the nearest on a tie, until none is."""
    return list(map(_greedy(Counter(holders), topology.rtt_ms[origin]).__getitem__, holders))


def random_router(seed: int) -> Router:
    """The router that the paper gives Random-3 and Top-3: the local copy if there is one, and otherwise any."""
    choice = random.Random(seed).choice

    def route(
        topology: Topology, origin: int, holders: Sequence[int], size_bytes: Sequence[int], slo_ms: float
    ) -> list[int]:
        return [origin if mask >> origin & 1 else choice(members(mask)) for mask in holders]

    return route


ROUTERS: dict[str, Router] = {"cheapest": cheapest_cover, "greedy": greedy_cover}


def load_router(name: str) -> Router:
    if name not in ROUTERS:
        raise InvalidInput(unknown("router", name, ROUTERS))
    return ROUTERS[name]


_Lot = tuple[int, int, int]  # Items that are routed together: their holders, their number and their bytes.


class _Route(NamedTuple):
    """The better of two routes compares lower."""

    late_ms: float
    usd: float
    latency_ms: float
    dcs: list[int]  # By lot.


class _Vantage:
    """The network and its prices as one origin sees them."""

    def __init__(self, topology: Topology, origin: int) -> None:
        self.origin = origin
        self.prices = Prices.of(topology)
        self.rtt_ms = topology.rtt_ms[origin]
        self.ms_per_byte = [8 / (mbps * 1e3) for mbps in topology.mbps[origin]]
        self.get_usd = self.prices.get_usd
        self.usd_per_byte = [0 if dc == origin else usd for dc, usd in enumerate(self.prices.transfer_usd_per_byte)]
        self.local_is_cheapest = self.get_usd[origin] == min(self.get_usd)
        self.one_price = len(set(zip(self.get_usd, self.prices.transfer_usd_per_byte, strict=True))) == 1
        self.nearest = lru_cache(4096)(self._nearest)
        self.within = lru_cache(256)(self._within)
        self.covers = lru_cache(2048)(self._covers)  # About a kilobyte each.
        self._clusters: list[int] = []

    def clusters(self, topology: Topology) -> list[int]:
        """The masks of the origin and of each cluster above it."""
        if not self._clusters:
            self._clusters = [cluster.mask for cluster in layer_tree(topology).path(self.origin)]
        return self._clusters

    def cheapest(self, lots: list[_Lot], slo_ms: float) -> _Route:
        reach = self.within(slo_ms)
        if not all(mask & reach for mask, _, _ in lots):
            reach = self.within(max(self.rtt_ms[self.nearest(mask)] for mask, _, _ in lots))
        masks = frozenset(mask & reach for mask, _, _ in lots)
        covers = (self.covers if len(masks) <= _MAX_LOTS else self._covers)(masks)
        cover, best = covers[0], self._serve(lots, covers[0], slo_ms)
        floor_usd = min(self.get_usd) * sum(count for _, count, _ in lots)
        for other in covers[1 : 2 + _PRICING_BUDGET // len(lots)]:
            if not best.late_ms and floor_usd + self.prices.penalty_usd * LAMBDA_1 * (other.bit_count() - 1) > best.usd:
                break
            if (route := self._serve(lots, other, slo_ms)) < best:
                cover, best = other, route
        if not self.one_price:  # A DC that the cover does not need may still be worth its penalty.
            for dc in members(reach & ~cover)[: _PRICING_BUDGET // len(lots)]:
                if (route := self._serve(lots, cover | 1 << dc, slo_ms)) < best:
                    cover, best = cover | 1 << dc, route
        return best

    def fastest(self, holders: Sequence[int], size_bytes: Sequence[int], slo_ms: float) -> _Route:
        """Spread a read over the links: the items with the least choice first, each to the DC that would end first."""
        busy_ms, dcs = list(self.rtt_ms), [self.origin] * len(holders)
        for item in sorted(range(len(holders)), key=lambda item: (holders[item].bit_count(), -size_bytes[item])):
            size = size_bytes[item]
            end_ms, dc = min((busy_ms[dc] + size * self.ms_per_byte[dc], dc) for dc in members(holders[item]))
            busy_ms[dc], dcs[item] = end_ms, dc
        return self._price([(mask, 1, size) for mask, size in zip(holders, size_bytes, strict=True)], dcs, slo_ms)

    def _serve(self, lots: list[_Lot], cover: int, slo_ms: float) -> _Route:
        """Give each lot to its cheapest holder in `cover`, the nearest on a tie."""
        if self.one_price:
            return self._price(lots, [self.nearest(mask & cover) for mask, _, _ in lots], slo_ms)
        get, per_byte, rtt = self.get_usd, self.usd_per_byte, self.rtt_ms
        dcs = [
            min([(count * get[dc] + size * per_byte[dc], rtt[dc], dc) for dc in members(mask & cover)])[2]
            for mask, count, size in lots
        ]
        return self._price(lots, dcs, slo_ms)

    def _price(self, lots: list[_Lot], dcs: list[int], slo_ms: float) -> _Route:
        usd, served = 0.0, dict.fromkeys(dcs, 0)
        for (_, count, size), dc in zip(lots, dcs, strict=True):
            usd += count * self.get_usd[dc] + size * self.usd_per_byte[dc]
            served[dc] += size
        remote_ms = [self.rtt_ms[dc] + size * self.ms_per_byte[dc] for dc, size in served.items() if dc != self.origin]
        latency_ms = max(remote_ms, default=0.0)
        return _Route(
            max(latency_ms - slo_ms, 0), usd + self.prices.association(len(served), remote_ms), latency_ms, dcs
        )

    def _nearest(self, mask: int) -> int:
        return min(members(mask), key=self.rtt_ms.__getitem__)

    def _within(self, slo_ms: float) -> int:
        return sum(1 << dc for dc, rtt_ms in enumerate(self.rtt_ms) if rtt_ms <= slo_ms)

    def _covers(self, masks: frozenset[int]) -> list[int]:
        """Sets of DCs that meet every mask, smallest first. The origin is tried both in and out of each."""
        here = 1 << self.origin
        covers = {_union(1 << dc for dc in _greedy(dict.fromkeys(masks, 1), self.rtt_ms).values())}
        pending, budget = [(0, sorted(masks, key=int.bit_count))], _SEARCH_BUDGET
        for chosen, unmet in pending:  # Breadth first: the list grows as it is read.
            if not unmet:
                covers.add(chosen)
            elif budget > 0:
                tried = 0
                for dc in members(unmet[0]):
                    rest = [mask & ~tried for mask in unmet if not mask >> dc & 1]
                    if all(rest):
                        pending.append((chosen | 1 << dc, rest))
                    tried |= 1 << dc
                    budget -= len(unmet)
        if _union(masks) & here:
            covers |= {cover | here for cover in covers}
        return sorted(covers, key=lambda cover: (cover.bit_count(), self._spread(cover & ~here), cover))

    def _spread(self, remote: int) -> tuple[float, float]:
        rtt_ms = [self.rtt_ms[dc] for dc in members(remote)] or [math.ulp(0)]
        return max(rtt_ms) / min(rtt_ms), max(rtt_ms)


_vantages: dict[int, list[_Vantage]] = {}  # By the id of a live topology: hashing one costs more than most reads.


def _vantage(topology: Topology, origin: int) -> _Vantage:
    key = id(topology)
    if key not in _vantages:
        _vantages[key] = [_Vantage(topology, dc) for dc in range(len(topology.dcs))]
        weakref.finalize(topology, _vantages.pop, key)
    return _vantages[key][origin]


def _greedy(counts: dict[int, int], rtt_ms: Sequence[float]) -> dict[int, int]:
    """The DC for each mask, given how many items have that mask."""
    held = [0] * len(rtt_ms)
    for mask, count in counts.items():
        for dc in members(mask):
            held[dc] += count
    chosen: dict[int, int] = {}
    while most := max(held):
        best = min((dc for dc, count in enumerate(held) if count == most), key=rtt_ms.__getitem__)
        for mask, count in counts.items():
            if mask >> best & 1 and mask not in chosen:
                chosen[mask] = best
                for dc in members(mask):
                    held[dc] -= count
    return chosen


def _union(masks: Iterable[int]) -> int:
    union = 0
    for mask in masks:
        union |= mask
    return union
