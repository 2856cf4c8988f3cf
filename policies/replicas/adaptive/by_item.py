"""Placement item by item, for a graph whose items were there before they were read.

It forecasts reads and writes, and gives each item the DCs with the least expected cost plus a price for each missed
SLO. That price is the lowest at which a plan made from the start of the trace meets the target on its end.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.cost import Prices
from ....model.decay import HALF_LIVES_S
from ....model.graph import Bools, Floats, Ints, to_masks
from ....model.trace import Trace
from ...holding import REGRET, Heat, holding_usd, making_usd, required_copies, room_bytes, stored_bytes
from ...view import Proposal, View
from ..simple import everything_at, hubs, simple_sites
from .facility import Items, locate, worth
from .feedback import Goal, goals_beyond_model
from .fitting import fit
from .forecast import Forecast, forecast
from .marginal_cost import Gauge, Margins, item_groups
from .read_pricing import Network, Reads, price_reads
from .reasons import BARRED, COLD, FULL, REASONS, REQUIRED, SAVES, SLO, UNEARNED, WRITTEN, shortfall_note

_HELD_OUT_SHARE = 0.2
_MIN_READS = 50  # With fewer, none is held out.
_MAX_TRIAL_ENTRIES = 400_000
_PRICE_OCTAVES = (-4.0, 20.0)  # The price of a miss is sought between these powers of two of a remote read's cost.
_WAIT_MS = 150  # Where a plan buys speed, a wait this long counts as one penalty point.
_WELL_BELOW = 0.9  # A plan may buy speed while it costs at most this share of what `hubs` does.
_TRACK_RECORD = 5  # The present copies are judged on this many times the held-out reads.
_BAD_LUCK_ERRORS = 2.5
_MIN_MISSES = 3  # A DC whose own target allows fewer of its held-out reads to miss gets the highest price.


class _Stance(NamedTuple):
    max_held_out: int  # Reads.
    margin_errors: float  # Standard errors by which the held-out reads must beat the target.
    turns: int  # Of placing items and measuring margins.
    probe_budget: float


# An offline plan must last, and survive the luck of both the held-out reads and a shorter stretch to come.
_OFFLINE = _Stance(max_held_out=200_000, margin_errors=4, turns=4, probe_budget=2e7)
# A live store plans again soon, so its luck evens out.
_LIVE = _Stance(max_held_out=4_000, margin_errors=1, turns=2, probe_budget=4e6)


@dataclass(frozen=True, eq=False)
class ItemPlanner:
    view: View

    @property
    def stance(self) -> _Stance:
        return _OFFLINE if self.view.horizon_s is None else _LIVE

    @cached_property
    def goals(self) -> list[Goal]:
        return goals_beyond_model(self.view)

    @cached_property
    def goal_of(self) -> Ints:
        """By origin."""
        return np.argmax([goal.origins >> np.arange(len(self.network.rtt_ms)) & 1 for goal in self.goals], axis=0)

    def met(self, reads: Trace, missed: Bools) -> Floats:
        """By goal, the share of its reads within their SLO."""
        goal, count = self.goal_of[reads.origin], len(self.goals)
        return 1 - np.bincount(goal, missed, count) / np.maximum(np.bincount(goal, minlength=count), 1)

    @cached_property
    def network(self) -> Network:
        return Network.of(self.view.topology)

    @cached_property
    def reads(self) -> Trace:
        return self.view.trace.reads

    @cached_property
    def thrifty(self) -> Gauge:
        """Measures margins in dollars alone, with no price on waiting."""
        return Gauge(self.network, self.view.graph, self.reads, wait_ms=math.inf)

    @cached_property
    def unit_usd(self) -> float:
        """About what one remote read or write of an item costs: the scale of a miss's price."""
        prices, size_bytes = Prices.of(self.view.topology), self.view.graph.size_bytes[self.reads.items].mean()
        per_byte = max(prices.transfer_usd_per_byte) + max(prices.storage_usd_per_byte_s) * self.view.trace.span_s
        return float(prices.penalty_usd + max(prices.get_usd) + max(prices.put_usd) + size_bytes * per_byte) or 1e-6

    def plan_ahead(self) -> Proposal:
        view, trace = self.view, self.view.trace
        view.progress("forecasting", 0)
        past = held_out = trace
        if len(self.reads) >= _MIN_READS:
            count = min(int(len(self.reads) * _HELD_OUT_SHARE), self.stance.max_held_out)
            past, held_out = trace.split(np.flatnonzero(~trace.is_write)[-count])
        earlier, latest = forecast(view.graph, len(view.topology.dcs), trace, past, held_out, self.earlier_reads())

        view.progress("pricing a missed SLO", 0.4)
        trial = _Trial(self, self.items(earlier), held_out.reads.latest(_MAX_TRIAL_ENTRIES))
        tuned = trial.best() if view.horizon_s is None else trial.settle(self.thrifty)
        if simple := trial.simple_rule_better_than(tuned):
            placement, reason = simple.placement | required_copies(view), np.zeros(view.placement.shape, np.uint8)
            return replace(simple, placement=placement, reason=reason)
        margins, miss_usd, met = tuned

        view.progress("placing copies", 0.85)
        items = self.items(latest)
        placement, worth_usd = self.locate(items, margins, miss_usd, view.placement)
        notes = self.notes(np.where(trial.excused, 1, met), "the latest reads")
        if past is trace and view.horizon_s is None:
            notes += (f"the history has fewer than {_MIN_READS} reads, too few to tell whether the target will hold",)
        return self.proposal(items, placement, worth_usd, notes)

    def earlier_reads(self) -> list[Heat]:
        """At each half-life that reaches back beyond the trace."""
        view, earlier = self.view, self.view.earlier
        lasting = [each for each, life_s in enumerate(HALF_LIVES_S) if life_s >= view.trace.span_s / 2]
        return [earlier.table(view.placement.shape, each) for each in lasting] if earlier else []

    def fit_history(self) -> Proposal:
        view, (item_count, dc_count) = self.view, self.view.placement.shape
        view.progress("fitting the history", 0)
        counts = (view.trace.counts(item_count, dc_count, writes=writes).astype(np.float32) for writes in (False, True))
        items, reads = self.items(Forecast(*counts)), Reads.of(view.graph, self.reads)
        miss_usd = self.unit_usd * 2 ** _PRICE_OCTAVES[1]
        start = (items.reads > 0) & items.allowed | items.required
        if (stored_bytes(items.size_bytes, start) > room_bytes(view)).any():
            start = self.locate(items, self.thrifty.alone, miss_usd, items.required)[0]
        placement, worth_usd = fit(self.network, reads, items, start, room_bytes(view), miss_usd)
        met = self.met(self.reads, price_reads(self.network, reads, to_masks(placement))[1] > reads.slo_ms)
        return self.proposal(items, placement, worth_usd, self.notes(met, "the history's reads"))

    def items(self, expected: Forecast) -> Items:
        view = self.view
        hold_usd = holding_usd(view, expected.writes)
        if view.horizon_s is not None:
            # A new copy pays for its making. Dropping one risks paying again, as far as it is likely to be read.
            wanted = np.minimum(expected.reads.sum(axis=1, keepdims=True) * self.horizon_traces, 1)
            hold_usd += self.making_usd * np.where(view.placement, -REGRET * wanted, 1)
        allowed, size_bytes = view.allowed.copy(), view.graph.size_bytes.copy()  # Read-only arrays would recompile.
        return Items(expected.reads, hold_usd, required_copies(view), allowed, size_bytes, item_groups(view.graph))

    @cached_property
    def horizon_traces(self) -> float:
        """The time a new copy has to earn back its making, in traces. Demand is not trusted beyond its age."""
        return min(max(self.view.horizon_s or 0, 1e-9) / max(self.view.trace.span_s, 1e-12), 1)

    @cached_property
    def making_usd(self) -> Heat:
        """The share of each copy's making that a stretch as long as the trace must earn."""
        return making_usd(self.view) / self.horizon_traces

    def locate(self, items: Items, margins: Margins, miss_usd: Floats | float, start: Bools) -> tuple[Bools, Heat]:
        return locate(items, margins.tariff(self.network, miss_usd), start, room_bytes(self.view))

    def notes(self, met: Floats, tested_on: str) -> tuple[str, ...]:
        shares = zip(self.goals, met.tolist(), strict=True)
        return tuple(shortfall_note(self.view, goal, share, tested_on) for goal, share in shares if share < goal.target)

    def proposal(self, items: Items, placement: Bools, worth_usd: Heat, notes: tuple[str, ...]) -> Proposal:
        view = self.view
        reason = np.full(placement.shape, COLD, np.uint8)
        reason[items.reads >= 1] = WRITTEN
        if view.horizon_s is not None:
            reason[~view.placement & (worth_usd + self.making_usd > 0)] = UNEARNED
        reason[(worth_usd > 0) & np.isfinite(room_bytes(view))] = FULL
        reason[~view.allowed] = BARRED
        reason[placement] = SLO
        reason[placement & (worth(items, self.thrifty.alone.tariff(self.network, 0), placement) > 0)] = SAVES
        reason[items.required] = REQUIRED
        if view.horizon_s is not None:
            worth_usd = worth_usd * self.horizon_traces
        view.progress("placing copies", 1)
        return Proposal(placement, REASONS, reason, np.where(items.required, 0, worth_usd), notes)


class _Tuned(NamedTuple):
    margins: Margins
    miss_usd: Floats  # By origin.
    met: Floats  # By goal, the share of the held-out reads within their SLO.


class _Trial:
    """Plans made from the start of the trace, tried on the reads at its end."""

    def __init__(self, planner: ItemPlanner, items: Items, reads: Trace) -> None:
        view = planner.view
        self.planner, self.items, self.reads, self.compiled = planner, items, reads, Reads.of(view.graph, reads)
        # Items compete only for room. Where there is no limit, those that the reads do not touch can be left out.
        limited = np.isfinite(room_bytes(view)).any()
        self.rows = np.arange(view.graph.item_count) if limited else np.unique(reads.items)
        self.touched, self.start = items.rows(self.rows), view.placement[self.rows]
        self.goal_of_read = planner.goal_of[reads.origin]

    def best(self) -> _Tuned:
        """A plan that also buys some speed, if it still costs well below `hubs`; and otherwise the cheapest found."""
        view, thrifty = self.planner.view, self.planner.thrifty
        fast, at_hubs = self.settle(replace(thrifty, wait_ms=_WAIT_MS)), hubs(view).placement
        shortfall, usd = self.rank(fast)
        if not shortfall and usd <= _WELL_BELOW * self.cost_usd(at_hubs):
            return fast
        view.progress("looking for a cheaper plan", 0.6)
        # Items gather where others are, so the outcome depends on the start.
        around_hubs = self.measure(thrifty, to_masks(at_hubs), view.seed)
        return min(fast, self.settle(thrifty), self.settle(thrifty, around_hubs), key=self.rank)

    def settle(self, gauge: Gauge, start: Margins | None = None) -> _Tuned:
        """Place items by the margins and measure the margins on that placement, by turns."""
        margins = start or gauge.alone
        for turn in range(self.planner.stance.turns):
            holders = self.holders(margins, self.tune(margins, steps=5).miss_usd)
            margins = margins.toward(self.measure(gauge, holders, self.planner.view.seed + turn), 0.5 if turn else 1)
        return self.tune(margins, steps=9)

    def measure(self, gauge: Gauge, holders: Ints, seed: int) -> Margins:
        return gauge.measure(self.reads, holders, self.planner.stance.probe_budget, seed)

    def tune(self, margins: Margins, steps: int) -> _Tuned:
        """For each goal, the lowest price of a miss that meets its target, or else does as well as any price."""
        planner, goal_of = self.planner, self.planner.goal_of
        low, high = (np.full(len(planner.goals), octave) for octave in _PRICE_OCTAVES)
        counts = np.bincount(self.goal_of_read, minlength=len(low))
        unsure = np.array([goal.is_own for goal in planner.goals]) & (
            counts * [goal.aim for goal in planner.goals] < _MIN_MISSES
        )
        free = self.meets_targets(missed := self.misses(margins, np.zeros(len(goal_of)))) & ~unsure

        def miss_usd(octaves: Floats) -> Floats:
            return np.where(free, 0, planner.unit_usd * 2**octaves)[goal_of]

        if not free.all():
            low[unsure], missed = high[unsure], self.misses(margins, miss_usd(high))
            most_met = planner.met(self.reads, missed)
            for _ in range(steps):
                middle = (low + high) / 2
                tried = self.misses(margins, miss_usd(middle))
                enough = self.meets_targets(tried) | (planner.met(self.reads, tried) >= most_met)
                low, high = np.where(enough, low, middle), np.where(enough, middle, high)
                missed = np.where(enough[self.goal_of_read], tried, missed)
        return _Tuned(margins, miss_usd(high), planner.met(self.reads, missed))

    def rank(self, tuned: _Tuned) -> tuple[float, float]:
        """How far a plan falls short of the target, and what it costs."""
        view = self.planner.view
        placement, _ = self.planner.locate(self.items, tuned.margins, tuned.miss_usd, view.placement)
        return self.shortfall(tuned.met), self.cost_usd(placement)

    def shortfall(self, met: Floats) -> float:
        return float(np.maximum([goal.target for goal in self.planner.goals] - met, 0).sum())

    def simple_rule_better_than(self, tuned: _Tuned) -> Proposal | None:
        """The cheapest of `hubs`, `busy-hubs` and `full` that fits and meets the target, if it beats the plan."""
        view, best, best_rank = self.planner.view, None, self.rank(tuned)
        if view.horizon_s is not None:  # Reads that no forecast saw coming are no reason to fill a DC for good.
            best_rank = 0, best_rank[1]
        for name, sites in simple_sites(view).items():
            rule = everything_at(view, sites, f"no plan was found that does better than the rule `{name}`")
            placement = rule.placement | self.items.required
            if (0, usd := self.cost_usd(placement)) < best_rank:
                _, latency_ms = price_reads(self.planner.network, self.compiled, to_masks(placement))
                fits = (stored_bytes(self.items.size_bytes, placement) <= room_bytes(view)).all()
                if fits and self.meets_targets(latency_ms > self.reads.slo_ms).all():
                    best, best_rank = rule, (0, usd)
        return best

    def cost_usd(self, placement: Bools) -> float:
        """What depends on the placement, over as many requests as the whole trace has."""
        usd, _ = price_reads(self.planner.network, self.compiled, to_masks(placement))
        return float(usd.mean() * len(self.planner.reads) + self.items.hold_usd[placement].sum())

    def holders(self, margins: Margins, miss_usd: Floats) -> Ints:
        holders = np.zeros(self.planner.view.graph.item_count, np.int64)
        holders[self.rows] = to_masks(self.planner.locate(self.touched, margins, miss_usd, self.start)[0])
        return holders

    def misses(self, margins: Margins, miss_usd: Floats) -> Bools:
        _, latency_ms = price_reads(self.planner.network, self.compiled, self.holders(margins, miss_usd))
        return latency_ms > self.reads.slo_ms

    def meets_targets(self, missed: Bools) -> Bools:
        """By goal."""
        planner, met = self.planner, []
        for number, goal in enumerate(planner.goals):
            own = missed[self.goal_of_read == number]
            met.append(own.sum() <= self.excused[number] or _clears(own, goal, planner.stance.margin_errors))
        return np.array(met)

    @cached_property
    def excused(self) -> Ints:
        """Live, by goal, the misses of the present copies, if those did well of late and the latest may be bad luck.

        Without this, each unlucky epoch would buy copies that the next lucky one would drop.
        """
        planner, view = self.planner, self.planner.view
        excused = np.zeros(len(planner.goals), np.int64)
        if view.horizon_s is None:
            return excused
        lately = planner.reads.latest(_TRACK_RECORD * len(self.reads.items))
        _, latency_ms = price_reads(planner.network, Reads.of(view.graph, lately), to_masks(view.placement))
        missed = latency_ms > lately.slo_ms
        for number, goal in enumerate(planner.goals):
            latest = missed[-len(self.reads) :][self.goal_of_read == number]
            record = missed[planner.goal_of[lately.origin] == number]
            if len(latest) and _clears(record, goal, 0) and _clears(latest, goal, -_BAD_LUCK_ERRORS):
                excused[number] = latest.sum()
        return excused


def _clears(missed: Bools, goal: Goal, errors: float) -> bool:
    """Whether the goal holds by so many standard errors. Misses that come in bursts widen the margin."""
    variance = goal.aim * (1 - goal.aim) / len(missed)
    if errors > 0:
        batches = [batch.mean() for batch in np.array_split(missed, min(10, len(missed)))]
        variance = max(variance, np.var(batches) / len(batches))
    return bool(missed.mean() + errors * math.sqrt(variance) <= goal.aim)
