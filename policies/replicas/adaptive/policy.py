"""The default policy: the cheapest placement that should keep `slo_target` of the coming reads within their SLOs.

It forecasts reads and writes, and gives each item the DCs with the least expected cost plus a price for each missed
SLO. That price is the lowest at which a plan made from the start of the trace meets the target on its end.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.cost import Prices
from ....model.graph import Bools, Ints, to_masks
from ....model.trace import Trace
from ...holding import REGRET, Heat, holding_usd, making_usd, required_copies, room_bytes, stored_bytes
from ...view import Proposal, View
from ..simple import hubs
from .facility import Items, locate, worth
from .fitting import fit
from .forecast import Forecast, forecast
from .marginal_cost import Gauge, Margins, item_groups
from .read_pricing import Network, Reads, price_reads

REASONS = (
    "too few reads are expected from here to pay for a copy",
    "writes and storage would cost more than the reads that a copy here would serve",
    "a copy here would not earn back the cost of making it",
    "the DC has no room: other copies save more per byte",
    "the residency rules do not allow a copy here",
    "it is the home, or the second copy that min_copies asks for",
    "the reads expected here save more than the copy costs",
    "it costs more than it saves, but keeps reads fast and within their SLO",
)
_COLD, _WRITTEN, _UNEARNED, _FULL, _BARRED, _REQUIRED, _SAVES, _SLO = range(len(REASONS))

_HELD_OUT_SHARE = 0.2
_MIN_READS = 50  # With fewer, none is held out.
_MAX_TRIAL_ENTRIES = 400_000
_PRICE_OCTAVES = (-4.0, 20.0)  # The price of a miss is sought between these powers of two of a remote read's cost.
_WAIT_MS = 150  # Where a plan buys speed, a wait this long counts as one penalty point.
_WELL_BELOW = 0.9  # A plan may buy speed while it costs at most this share of what `hubs` does.
_TRACK_RECORD = 5  # The present copies are judged on this many times the held-out reads.
_BAD_LUCK_ERRORS = 2.5


class _Stance(NamedTuple):
    max_held_out: int  # Reads.
    margin_errors: float  # Standard errors by which the held-out reads must beat the target.
    turns: int  # Of placing items and measuring margins.
    probe_budget: float


# An offline plan must last, and survive the luck of both the held-out reads and a shorter stretch to come.
_OFFLINE = _Stance(max_held_out=200_000, margin_errors=4, turns=4, probe_budget=2e7)
# A live store plans again soon, so its luck evens out.
_LIVE = _Stance(max_held_out=4_000, margin_errors=1, turns=2, probe_budget=4e6)


def adaptive(view: View) -> Proposal:
    if view.trace.is_write.all():
        return _without_reads(view)
    planner = _Planner(view)
    return planner.fit_history() if view.slo_target == 1 and view.horizon_s is None else planner.plan_ahead()


def _without_reads(view: View) -> Proposal:
    """Copies that are only written go. The others stay, since nothing is known against them."""
    written = np.isin(np.arange(view.graph.item_count), view.trace.items)[:, None]
    required = required_copies(view)
    reason = np.where(required, _REQUIRED, np.where(written, _WRITTEN, _COLD)).astype(np.uint8)
    return Proposal(view.placement & view.allowed & ~written | required, REASONS, reason)


@dataclass(frozen=True, eq=False)
class _Planner:
    view: View

    @property
    def stance(self) -> _Stance:
        return _OFFLINE if self.view.horizon_s is None else _LIVE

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
        earlier, latest = forecast(view.graph, len(view.topology.dcs), trace, past, held_out)

        view.progress("pricing a missed SLO", 0.4)
        trial = _Trial(self, self.items(earlier), held_out.reads.latest(_MAX_TRIAL_ENTRIES))
        margins, miss_usd, met = trial.best() if view.horizon_s is None else trial.settle(self.thrifty)

        view.progress("placing copies", 0.85)
        items = self.items(latest)
        placement, worth_usd = self.locate(items, margins, miss_usd, view.placement)
        notes = () if trial.excused else self.notes(met, "the latest reads")
        if past is trace and view.horizon_s is None:
            notes += (f"the history has fewer than {_MIN_READS} reads, too few to tell whether the target will hold",)
        return self.proposal(items, placement, worth_usd, notes)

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
        met = float(np.mean(price_reads(self.network, reads, to_masks(placement))[1] <= reads.slo_ms))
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

    def locate(self, items: Items, margins: Margins, miss_usd: float, start: Bools) -> tuple[Bools, Heat]:
        return locate(items, margins.tariff(self.network, miss_usd), start, room_bytes(self.view))

    def notes(self, met: float, tested_on: str) -> tuple[str, ...]:
        view = self.view
        if met >= view.slo_target:
            return ()
        limits = ["the DCs' capacities"] * bool(np.isfinite(room_bytes(view)).any())
        limits += ["the DCs that may hold each item"] * (not view.allowed.all())
        within = f" within {' and '.join(limits)}" if limits else ""
        return (
            f"the SLO target of {view.slo_target:.2%} cannot be met{within}: "
            f"the best placement found meets {math.floor(met * 1e4) / 1e4:.2%} of {tested_on}",
        )

    def proposal(self, items: Items, placement: Bools, worth_usd: Heat, notes: tuple[str, ...]) -> Proposal:
        view = self.view
        reason = np.full(placement.shape, _COLD, np.uint8)
        reason[items.reads >= 1] = _WRITTEN
        if view.horizon_s is not None:
            reason[~view.placement & (worth_usd + self.making_usd > 0)] = _UNEARNED
        reason[(worth_usd > 0) & np.isfinite(room_bytes(view))] = _FULL
        reason[~view.allowed] = _BARRED
        reason[placement] = _SLO
        reason[placement & (worth(items, self.thrifty.alone.tariff(self.network, 0), placement) > 0)] = _SAVES
        reason[items.required] = _REQUIRED
        if view.horizon_s is not None:
            worth_usd = worth_usd * self.horizon_traces
        view.progress("placing copies", 1)
        return Proposal(placement, REASONS, reason, np.where(items.required, 0, worth_usd), notes)


class _Tuned(NamedTuple):
    margins: Margins
    miss_usd: float
    met: float  # The share of the held-out reads within their SLO.


class _Trial:
    """Plans made from the start of the trace, tried on the reads at its end."""

    def __init__(self, planner: _Planner, items: Items, reads: Trace) -> None:
        view = planner.view
        self.planner, self.items, self.reads, self.compiled = planner, items, reads, Reads.of(view.graph, reads)
        # Items compete only for room. Where there is no limit, those that the reads do not touch can be left out.
        limited = np.isfinite(room_bytes(view)).any()
        self.rows = np.arange(view.graph.item_count) if limited else np.unique(reads.items)
        self.touched, self.start = items.rows(self.rows), view.placement[self.rows]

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
        """The lowest price of a miss that meets the target, or else does as well as any price."""
        missed = self.misses(margins, 0)
        if self.meets_target(missed):
            return _Tuned(margins, 0, 1 - float(missed.mean()))
        unit_usd, (low, high) = self.planner.unit_usd, _PRICE_OCTAVES
        missed = fewest = self.misses(margins, unit_usd * 2**high)
        for _ in range(steps):
            middle = (low + high) / 2
            tried = self.misses(margins, unit_usd * 2**middle)
            if self.meets_target(tried) or tried.sum() <= fewest.sum():
                high, missed = middle, tried
            else:
                low = middle
        return _Tuned(margins, unit_usd * 2**high, 1 - float(missed.mean()))

    def rank(self, tuned: _Tuned) -> tuple[float, float]:
        """How far a plan falls short of the target, and what it costs."""
        view = self.planner.view
        placement, _ = self.planner.locate(self.items, tuned.margins, tuned.miss_usd, view.placement)
        return max(view.slo_target - tuned.met, 0), self.cost_usd(placement)

    def cost_usd(self, placement: Bools) -> float:
        """What depends on the placement, over as many requests as the whole trace has."""
        usd, _ = price_reads(self.planner.network, self.compiled, to_masks(placement))
        return float(usd.mean() * len(self.planner.reads) + self.items.hold_usd[placement].sum())

    def holders(self, margins: Margins, miss_usd: float) -> Ints:
        holders = np.zeros(self.planner.view.graph.item_count, np.int64)
        holders[self.rows] = to_masks(self.planner.locate(self.touched, margins, miss_usd, self.start)[0])
        return holders

    def misses(self, margins: Margins, miss_usd: float) -> Bools:
        _, latency_ms = price_reads(self.planner.network, self.compiled, self.holders(margins, miss_usd))
        return latency_ms > self.reads.slo_ms

    def meets_target(self, missed: Bools) -> bool:
        return missed.sum() <= self.excused or self.clears(missed, self.planner.stance.margin_errors)

    @cached_property
    def excused(self) -> int:
        """Live, the misses of the present copies, if those did well of late and the latest reads may be bad luck.

        Without this, each unlucky epoch would buy copies that the next lucky one would drop.
        """
        planner, view = self.planner, self.planner.view
        if view.horizon_s is None:
            return 0
        lately = planner.reads.latest(_TRACK_RECORD * len(self.reads.items))
        _, latency_ms = price_reads(planner.network, Reads.of(view.graph, lately), to_masks(view.placement))
        missed = latency_ms > lately.slo_ms
        latest = missed[-len(self.reads) :]
        return int(latest.sum()) if self.clears(missed, 0) and self.clears(latest, -_BAD_LUCK_ERRORS) else 0

    def clears(self, missed: Bools, errors: float) -> bool:
        """Whether the target holds by so many standard errors. Misses that come in bursts widen the margin."""
        target = self.planner.view.slo_target
        variance = target * (1 - target) / len(missed)
        if errors > 0:
            batches = [batch.mean() for batch in np.array_split(missed, min(10, len(missed)))]
            variance = max(variance, np.var(batches) / len(batches))
        return bool(missed.mean() + errors * math.sqrt(variance) <= 1 - target)
