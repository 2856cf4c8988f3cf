"""Placement by class, for a graph whose reads go to new items: the cut-offs, the copies, and the rules for births."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....model.births import BirthRule
from ....model.cost import Prices
from ....model.graph import Bools, Floats, Ints, to_masks
from ...holding import REGRET, Heat
from ...view import Proposal, View
from ..simple import simple_sites
from .backtest import NOTHING, Backtest, Replay
from .cutoffs import Search
from .demand import Demand
from .feedback import Goal, goals
from .lapses import lapses
from .reasons import BARRED, COLD, FULL, LAPSED, REASONS, REQUIRED, SLO, SPENT, WRITTEN, shortfall_note

_BURST_READS = 10  # Misses come in bursts, so this many say about as much as one would alone.
_DOUBT_ERRORS = 2  # By how many standard errors a target must be missed, to fill a DC for it.
_CARE_ERRORS = 1  # By how many a DC's own target must be met, to leave anything out.
_SMALL_PURCHASE = 0.25  # Copies that cost less than this share of filling a DC need no such proof.
_FIRST_SURCHARGE = 4  # Times the share of its neighbour's reach that a DC lacks.
_FRESH_SHARE = 0.1  # A plan lasts until the trace has grown by this much,
_MAX_EPOCHS = 4  # or for this long.


@dataclass(frozen=True, eq=False)
class ClassPlanner:
    view: View

    def propose(self) -> Proposal:
        view, backtest, cutoffs = self.view, self._backtest, self._cutoffs
        wanted, unread = backtest.run.now >= cutoffs, self._lapses[1]
        expected = backtest.run.expected
        value_usd = backtest.useful_reads(expected, view.graph.home) * backtest.miss_usd(cutoffs)
        upkeep_usd = backtest.making_usd * expected.writes.astype(np.float32)[:, None] + self._storage_usd
        regret_usd = REGRET * backtest.making_usd * np.minimum(expected.reads.sum(axis=1, keepdims=True), 1)
        fits = np.isfinite(backtest.copies_usd[:, 0])  # Elsewhere the room is needed for what reaches the cut-off.
        kept = view.placement & view.allowed & fits & (upkeep_usd < value_usd + regret_usd)
        placement = wanted & (view.placement | ~unread) | kept | backtest.required

        reason = np.where(fits, COLD, FULL) + np.zeros(placement.shape, np.uint8)
        for where, why in (
            (expected.writes > expected.reads.sum(axis=1), WRITTEN),
            (wanted & unread, LAPSED),
            (~view.allowed, BARRED),
            (kept, SPENT),
            (placement & wanted, SLO),
            (backtest.required, REQUIRED),
        ):
            reason[where] = why
        worth_usd = np.where(backtest.required, 0, value_usd - upkeep_usd - backtest.making_usd * ~view.placement)
        lasts = int(np.clip(_FRESH_SHARE * view.trace.span_s / view.epoch_s, 1, _MAX_EPOCHS)) if view.epoch_s else 1
        return Proposal(placement, REASONS, reason.astype(np.uint8), worth_usd, self._notes(), self.births(), lasts)

    def births(self) -> tuple[BirthRule, ...]:
        """A rule for each class of births and each home; and then one for the hubs, which take whatever else comes."""
        view, backtest, demand, dc_count = self.view, self._backtest, self._backtest.demand, len(self._cutoffs)
        (classes, class_of), prices = demand.birth_classes, Prices.of(view.topology)
        each, home = np.divmod(np.arange(len(classes) * dc_count), dc_count)
        mean_bytes = np.bincount(class_of, view.graph.size_bytes[demand.born]) / np.bincount(class_of)
        making_usd = np.add.outer(mean_bytes[each] * np.array(prices.transfer_usd_per_byte)[home], prices.put_usd)
        levels = backtest.levels(demand.of_births(home, each), home, making_usd.astype(np.float32))
        holders = to_masks((levels >= self._cutoffs) & ~self._lapses[0][each]) & ~(1 << home)
        rules = [
            BirthRule(mask, bool(is_edge), view.graph.labels[label], bool(is_large), dc)
            for mask, (is_edge, label, is_large), dc in zip(holders.tolist(), classes[each], home.tolist(), strict=True)
        ]
        hubs = int(to_masks(self._cutoffs[None] == 0)[0])
        return (*rules, BirthRule(hubs)) if hubs else tuple(rules)

    @cached_property
    def _backtest(self) -> Backtest:
        return Backtest(self.view, Demand(self.view))

    @cached_property
    def _goals(self) -> list[Goal]:
        return goals(self.view)

    @cached_property
    def _storage_usd(self) -> Heat:
        usd_per_byte = np.array(Prices.of(self.view.topology).storage_usd_per_byte_s) * self.view.trace.span_s
        return np.outer(self.view.graph.size_bytes, usd_per_byte).astype(np.float32)

    @cached_property
    def _lapses(self) -> tuple[Bools, Bools]:
        return lapses(self._backtest, np.flatnonzero(self._cutoffs < NOTHING))

    @cached_property
    def _search(self) -> Search:
        """A DC with a target of its own gets one more read, of anything. So it starts with a hub within its reach."""
        backtest, dcs = self._backtest, np.arange(self.view.placement.shape[1])
        group = np.argmax([goal.origins >> dcs & 1 for goal in self._goals], axis=0)
        own = np.flatnonzero([self._goals[each].is_own for each in group])
        in_time = np.where(backtest.reach[own] == 1, 0, -1).astype(np.int8)
        free = np.zeros(in_time.shape)
        unseen = Replay(own, np.ones(len(own)), in_time, np.full_like(in_time, -1), free, np.zeros(len(own)))
        replay = Replay(*map(np.concatenate, zip(backtest.run.replay, unseen, strict=True)))  # pyright: ignore[reportArgumentType]
        return Search(replay, group, backtest.copies_usd * self._surcharge[:, None])

    @cached_property
    def _surcharge(self) -> Floats:
        """By DC. The first reads say little of who is busy, so a DC seems dear if a neighbour reaches more."""
        view, dc_count = self.view, self.view.placement.shape[1]
        inhabited = np.bincount(np.append(view.graph.home, view.trace.origin), minlength=dc_count) > 0
        near = self._backtest.reach > 0
        reached = inhabited @ self._backtest.reach.astype(float)
        narrowness = 1 - reached / np.maximum((near * reached).max(axis=1), 1)
        bursts = len(view.trace.reads) * (1 - view.slo_target) / _BURST_READS
        return 1 + _FIRST_SURCHARGE * narrowness / (1 + bursts)

    @cached_property
    def _reads(self) -> Floats:
        """By goal."""
        return np.bincount(self._search.group[self.view.trace.reads.origin], minlength=len(self._goals)).astype(float)

    @cached_property
    def _cutoffs(self) -> Ints:
        """A copy that is not made can be made later, and one that is made cannot be refunded.

        So large purchases are only those of the cheapest plan that may be good enough, for all that the trace shows.
        One that must wait for proof is not made up for elsewhere, as that would be wasted once it is made.
        """
        view, stock_usd, dcs = self.view, self._backtest.stock_usd, np.arange(self.view.placement.shape[1])
        budget, aim, is_own = np.array([(1 - goal.target, goal.aim, goal.is_own) for goal in self._goals]).T
        error = np.sqrt(_BURST_READS * budget * (1 - budget) * self._reads)
        allowance = np.maximum(aim * self._reads - is_own * _CARE_ERRORS * error, 0)
        simple = [np.where(sites >> dcs & 1, 0, NOTHING) for sites in simple_sites(view).values()]
        proven = self._search.cheapest(allowance + (1 - is_own) * _DOUBT_ERRORS * error, simple)

        filling_usd = (self._backtest.making_usd * ~self._backtest.required).sum(axis=0)
        limit_usd = np.maximum(stock_usd[dcs, proven], _SMALL_PURCHASE * filling_usd)
        return np.maximum(self._search.cheapest(allowance, [proven]), (stock_usd <= limit_usd[:, None]).argmax(axis=1))

    def _notes(self) -> tuple[str, ...]:
        search = replace(self._search, replay=self._backtest.run.replay)
        met = 1 - search.outcome(search.lowest)[1] / np.maximum(self._reads, 1)
        return tuple(
            shortfall_note(self.view, goal, best, "the latest reads")
            for goal, best in zip(self._goals, met, strict=True)
            if best < goal.target - 1e-9
        )
