"""Placement in a large store: item by item for what is read again and again, and whole classes for the rest.

An item's first reads come before any plan can know of it, so only a copy of its whole class brings them in time. Those
reads are replayed, and classes are copied, the most misses cured for a dollar first, until the target is met. Each of
the two plans is allowed half of the misses.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.classes import ClassRule
from ....model.cost import Prices
from ....model.graph import Bools, Floats, Ints, from_masks, to_masks
from ....model.trace import Trace
from ...guard import backup_copies, free_bytes
from ...holding import required_copies
from ...view import Policy, Proposal, View, Whole, class_of, part_of
from .feedback import open_goals, with_headroom
from .reasons import REASONS, REQUIRED, UNKNOWN

_WARM_READS = 2  # After this many, an item is planned by itself.
_MAX_ENTRIES = 200_000  # Of the later half of the reads, that are replayed.
_DOUBT_ERRORS = 2  # By how many standard errors a target must be missed, to start copying a class for it.
_WIDE_SHARE, _WIDE_ITEMS = 0.02, 100_000  # Late reads that range over fewer items than both are left to warm up.
_MIN_SAMPLE = 10
_HELD_SHARE = 0.25  # With this much of a class, a DC is taken to hold it, whatever put it there.
_KINDS = np.array([[True, False], [False, True], [True, True]])  # What may be bought at once.


def in_two_parts(view: View, whole: Whole, plan_warm: Policy) -> Proposal:
    planner = _ClassPlanner(with_headroom(view), whole)
    warm, items = part_of(replace(view, slo_target=(1 + view.slo_target) / 2), planner.warm, planner.hopeful)
    required = required_copies(view)
    placement, worth_usd = view.placement | required, np.zeros(required.shape, np.float32)
    reason = np.where(required, REQUIRED, UNKNOWN).astype(np.uint8)
    if not len(items):
        return Proposal(placement, REASONS, reason, classes=planner.rules())
    proposal = plan_warm(warm)
    reasons = REASONS if proposal.reasons is REASONS else REASONS + proposal.reasons
    placement[items] = proposal.placement
    reason[items] = len(reasons) - len(proposal.reasons) + (0 if proposal.reason is None else proposal.reason)
    worth_usd[items] = 0 if proposal.worth_usd is None else proposal.worth_usd
    tables = {"placement": placement, "reason": reason, "worth_usd": worth_usd}
    return replace(proposal, **tables, reasons=reasons, classes=planner.rules())


class _Needs(NamedTuple):
    """The cold items that would make a read late at their homes, one entry for each read and home."""

    read: Ints
    home: Ints
    kinds: Bools  # Whether there are vertices among them, and edges.
    cures: Ints  # For each kind, the DCs that are in reach and may hold them.

    def unmet(self, holders: Ints) -> Bools:
        """By entry and kind, given the holders of each class."""
        return self.kinds & (holders[self.home] & self.cures == 0)


@dataclass(frozen=True, eq=False)
class _ClassPlanner:
    """Its tables are by home, kind and DC."""

    view: View
    whole: Whole

    @cached_property
    def warm(self) -> Bools:
        """By item, whether it is planned by itself: it is read or written often, new, or has copies of its own."""
        view = self.view
        held = from_masks(self.whole.covered.ravel()[self._class_of], view.placement.shape[1])
        has_copies = (view.placement & ~held & ~required_copies(view)).any(axis=1)
        return self._is_known | has_copies | (np.bincount(view.trace.items, minlength=len(held)) >= _WARM_READS)

    @cached_property
    def hopeful(self) -> Bools:
        """By request, whether copies of warm items can bring it in time: its other items are within reach."""
        trace = self.view.trace
        is_far = to_masks(self.view.placement)[trace.items] & self._reach(trace)[trace.request_of] == 0
        return np.bincount(trace.request_of[is_far & ~self.warm[trace.items]], minlength=len(trace)) == 0

    def rules(self) -> tuple[ClassRule, ...]:
        """Those that are needed, the best first; and then those that are only kept."""
        rules = [ClassRule(home, bool(kind), 1 << dc) for home, kind, dc in self._in_order()]
        # Dropping a class that is wanted again costs its making, so it stays until keeping it has cost as much.
        is_held = from_masks(self.whole.covered.ravel(), self._share.shape[2]).reshape(self._share.shape)
        is_held |= self._share >= _HELD_SHARE
        idle_usd = self._upkeep_usd * self.whole.idle_s / max(self.view.trace.span_s, self.view.epoch_s, 1e-9)
        is_unknown = (self._sampled < _MIN_SAMPLE)[..., None]
        kept = np.where(is_held, idle_usd <= self._making_usd, is_unknown) & self._is_abroad
        masks = to_masks(kept.reshape(-1, kept.shape[2])).tolist()
        return (*rules, *(ClassRule(each // 2, each % 2 == 1, mask, False) for each, mask in enumerate(masks) if mask))

    def _in_order(self) -> list[tuple[int, int, int]]:
        """Dollars decide which are made, and rows in what order: a vertex is cheap, but its adjacency takes long."""
        left, (vertices, edges) = 1 - self._share, self.whole.items.T
        needed = self._chosen(self._making_usd * left + self._upkeep_usd + 1e-12)
        rows = np.full(left.shape, np.inf)
        for home, kind, dc in needed:
            rows[home, kind, dc] = 1 + left[home, kind, dc] * (edges if kind else vertices + 2 * edges)[home]
        return list(dict.fromkeys([*self._chosen(rows), *needed]))

    def _chosen(self, cost: Floats) -> list[tuple[int, int, int]]:
        """Greedily, by the misses cured for their cost, until the target is met."""
        needs, share, (dc_count, _) = self._needs, self._share, self.whole.items.shape
        more_bytes, room = self.whole.size_bytes[..., None] * (1 - share), np.full(dc_count, np.inf)
        for dc, free in free_bytes(self.view, self.view.placement).items():
            room[dc] = max(free, 0)
        is_begun = from_masks(self.whole.covered.ravel(), dc_count).reshape(share.shape) | (share > 1 - _HELD_SHARE)
        holders, chosen = np.zeros((dc_count, 2), np.int64), list[tuple[int, int, int]]()
        while True:
            unmet = needs.unmet(holders)
            homes_unmet = np.bincount(needs.read[unmet.any(axis=1)], minlength=len(self._reads))
            is_short = np.bincount(self._goal[homes_unmet > 0], minlength=len(self._allowance)) > self._allowance
            open_needs = np.flatnonzero(unmet.any(axis=1) & is_short[self._goal[needs.read]])
            read, home, unmet = needs.read[open_needs], needs.home[open_needs], unmet[open_needs]
            cures = from_masks(np.bitwise_and.reduce(np.where(unmet, needs.cures[open_needs], -1), axis=1), dc_count)
            value = np.zeros((len(_KINDS), dc_count, dc_count))
            for option, kinds in enumerate(_KINDS):
                may_buy = self._is_proven[self._goal[read], None] | is_begun[home][:, kinds].all(axis=1)
                credit = (cures & may_buy) * ((kinds | ~unmet).all(axis=1) / homes_unmet[read])[:, None]
                gain = np.column_stack([np.bincount(home, column, dc_count) for column in credit.T])
                value[option] = gain / cost[:, kinds].sum(axis=1) * (more_bytes[:, kinds].sum(axis=1) <= room)
            if not value.any():
                return chosen
            option, best_home, dc = map(int, np.unravel_index(value.argmax(), value.shape))
            for kind in np.flatnonzero(_KINDS[option] & (holders[best_home] >> dc & 1 == 0)).tolist():
                holders[best_home, kind] |= 1 << dc
                room[dc] -= more_bytes[best_home, kind, dc]
                chosen.append((best_home, kind, dc))

    @cached_property
    def _class_of(self) -> Ints:
        return class_of(self.view.graph)

    @cached_property
    def _is_known(self) -> Bools:
        """By item, whether a plan could have placed it before the trace's first read of it."""
        graph, earlier = self.view.graph, self.view.earlier
        is_known = np.zeros(graph.item_count, bool) if graph.created_t is None else graph.created_t > -np.inf
        if earlier:
            is_known |= np.bincount(earlier.items, earlier.counts[:, -1], graph.item_count) > _WARM_READS - 1
        return is_known

    @cached_property
    def _reads(self) -> Trace:
        reads = self.view.trace.reads
        return reads.latest(min((len(reads.items) + 1) // 2, _MAX_ENTRIES))

    @cached_property
    def _is_cold(self) -> Bools:
        """By entry of those reads, whether its item had been read too seldom until then."""
        items = self.view.trace.reads.items
        is_cold = np.zeros(len(items), bool)
        for _ in range(_WARM_READS):
            later = np.flatnonzero(~is_cold)
            is_cold[later[np.unique(items[later], return_index=True)[1]]] = True
        return (is_cold & ~self._is_known[items])[len(items) - len(self._reads.items) :]

    @cached_property
    def _late(self) -> tuple[Ints, Ints]:
        """The cold entries whose homes and backups are out of reach, and the DCs at which a copy of each would do."""
        view, reads = self.view, self._reads
        reach = self._reach(reads)[reads.request_of]
        is_far = to_masks(required_copies(view))[reads.items] & reach == 0
        cures = reach & to_masks(view.allowed)[reads.items]
        late = np.flatnonzero(self._is_cold & is_far)
        return late, cures[late]

    @cached_property
    def _needs(self) -> _Needs:
        graph, reads, (late, cures) = self.view.graph, self._reads, self._late
        items, dc_count = reads.items[late], len(self.whole.items)
        pairs, pair_of = np.unique(reads.request_of[late] * dc_count + graph.home[items], return_inverse=True)
        kinds, common = np.zeros((len(pairs), 2), bool), np.full((len(pairs), 2), -1)
        kinds[pair_of, self._class_of[items] % 2] = True
        np.bitwise_and.at(common, (pair_of, self._class_of[items] % 2), cures)
        return _Needs(*np.divmod(pairs, dc_count), kinds, common)

    @cached_property
    def _goal(self) -> Ints:
        """By read."""
        return np.argmax([goal.origins >> self._reads.origin & 1 for goal in open_goals(self.view)], axis=0)

    @cached_property
    def _allowance(self) -> Floats:
        """By goal, the reads that may be late."""
        aims = np.array([goal.aim for goal in open_goals(self.view)])
        return aims / 2 * np.bincount(self._goal, minlength=len(aims))

    @cached_property
    def _is_proven(self) -> Bools:
        """By goal, whether it is clearly missed for want of classes, and will be however long the store waits."""
        needs = self._needs
        late = np.unique(needs.read[needs.unmet(self.whole.complete).any(axis=1)])
        misses = np.bincount(self._goal[late], minlength=len(self._allowance))
        is_wide = self._unreached() >= min(_WIDE_SHARE * self.whole.items.sum(), _WIDE_ITEMS)
        return (misses > self._allowance + _DOUBT_ERRORS * np.sqrt(np.maximum(misses, 1))) & is_wide

    def _unreached(self) -> float:
        """How many items reads have yet to reach, between the origins and homes where some were late.

        It is Chao's lower bound, from the items that were read once and twice. That is tighter the more alike they
        are, so vertices and edges are counted apart.
        """
        needs, reads, dc_count = self._needs, self.view.trace.reads, len(self.whole.items)
        is_late = np.zeros((dc_count, dc_count), bool)
        is_late[self._reads.origin[needs.read], needs.home] = True
        items = reads.items[is_late[reads.origin[reads.request_of], self.view.graph.home[reads.items]]]
        counts = np.bincount(items, minlength=len(self._class_of))
        once, twice = (np.bincount(self._class_of[counts == times] % 2, minlength=2) for times in (1, 2))
        return float(np.sum(once * (once - 1) / (2 * twice + 2)))

    @cached_property
    def _sample(self) -> Ints:
        """Items that were read lately, and only once: they are where their class is."""
        items = self._reads.items[self._is_cold]
        return items[np.bincount(self.view.trace.items, minlength=len(self._class_of))[items] == 1]

    @cached_property
    def _sampled(self) -> Ints:
        return np.bincount(self._class_of[self._sample], minlength=self.whole.items.size).reshape(-1, 2)

    @cached_property
    def _share(self) -> Floats:
        """How much of each class each DC holds, apart from backups."""
        view, sample, size = self.view, self._sample, self.whole.items.size
        held = (view.placement & ~backup_copies(view))[sample]
        counts = np.column_stack([np.bincount(self._class_of[sample], column, size) for column in held.T])
        share = counts / np.maximum(self._sampled.reshape(-1, 1), _MIN_SAMPLE)
        return np.maximum(share, from_masks(self.whole.complete.ravel(), held.shape[1])).reshape(size // 2, 2, -1)

    @cached_property
    def _is_abroad(self) -> Bools:
        return ~np.eye(len(self.whole.items), dtype=bool)[:, None]

    @cached_property
    def _making_usd(self) -> Floats:
        return self._copying_usd(self.whole.items, self.whole.size_bytes)

    @cached_property
    def _upkeep_usd(self) -> Floats:
        """Over the trace: storage, and the writes."""
        view, size = self.view, self.whole.items.size
        written = view.trace.writes.items
        sums = (np.bincount(self._class_of[written], each, size) for each in (None, view.graph.size_bytes[written]))
        usd_per_byte = np.array(Prices.of(view.topology).storage_usd_per_byte_s) * max(view.trace.span_s, view.epoch_s)
        writes_usd = self._copying_usd(*(each.reshape(-1, 2).astype(float) for each in sums))
        return writes_usd + self.whole.size_bytes[..., None] * usd_per_byte

    def _copying_usd(self, items: Floats, size_bytes: Floats) -> Floats:
        prices = Prices.of(self.view.topology)
        transfer_usd = size_bytes * np.array(prices.transfer_usd_per_byte)[:, None]
        return items[..., None] * np.array(prices.put_usd) + transfer_usd[..., None]

    def _reach(self, trace: Trace) -> Ints:
        """By request, the DCs whose round trip is within its SLO."""
        return to_masks(np.array(self.view.topology.rtt_ms)[trace.origin] < trace.slo_ms[:, None]) | 1 << trace.origin
