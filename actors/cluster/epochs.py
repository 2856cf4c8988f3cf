"""The root cluster's second job: placement epochs, and the account that it can give of them."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

import numpy as np

from ...model.decay import HALF_LIVES_S, faded
from ...model.graph import Ints
from ...policies.guard import REFUSALS
from ...policies.replicas import DEMAND_LED
from ..config import Config, Controls
from ..messages.tree import Access, Orders
from ..net.node import Node
from ..records import Key
from .birth_rules import RuleBook
from .classes import Classes
from .directory import Directory
from .planner import Cells, Decision, Snapshot
from .recall import recall
from .survey import Survey
from .window import Window
from .working_set import exceptions, warm_rows

log = logging.getLogger("geolayer")

COPY_REST_EPOCHS = 2  # For this long, a copy that was made or dropped stays so.
HOME_REST_EPOCHS = 10
NEWS_SHARE = 1 / 200  # Of what the last plan went over, that must have changed to make another worth its work.
MAX_WAIT_S = 60  # Less news than that waits this long.
SLOW_PLAN_MINUTES = 5
ALARM_BUDGETS = 4  # Misses at this many times the share that is allowed cut short a plan that was to last.

Planner = Callable[[Snapshot], Coroutine[Any, Any, Decision]]


class Epochs:
    def __init__(self, node: Node, config: Config, directory: Directory, planner: Planner) -> None:
        self.window = Window(config.window_items, min(config.window_items // 100, config.warm_items // 20), directory)
        self.births = RuleBook(node, config)
        self.survey, self.classes = Survey(node, config, directory), Classes(node, config, directory)
        self.is_large = False
        self.news = 0  # The accesses, listings and moves that could change the last decision.
        self.notes: tuple[str, ...] = ()
        self._node = node
        self._config = config
        self._directory = directory
        self._planner = planner
        self._recent_copies: deque[Cells] = deque(maxlen=COPY_REST_EPOCHS)
        self._recent_homes: deque[Ints] = deque(maxlen=HOME_REST_EPOCHS)
        self._last: tuple[Decision, Ints] | None = None  # With the directory's row for each of the decision's.
        self._last_controls = config.controls
        self._last_size = 0
        self._last_at = -math.inf
        self._inherited: tuple[Controls, int] | None = None
        self._started_t = config.billing_s(node.world.now())
        self.has_recalled = False
        self._rest_epochs = 0  # For which the last plan should still hold.
        self._reads = self._misses = 0  # Since the last plan.
        self._most_rows = 0  # In a large store, until the directory is next cut back.

    def set_large(self, is_large: bool) -> None:
        """Either way the directory is made anew: by asking about the warm items, or by the DCs' listing all."""
        self.is_large, self._most_rows, self.news = is_large, 0, self.news + self._last_size + 1
        self._directory.columns().holders[:] = 0
        self.survey = Survey(self._node, self._config, self._directory)
        if not is_large:
            self.classes = Classes(self._node, self._config, self._directory)

    def hear(self, accesses: Sequence[Access]) -> None:
        """What happened before this root started comes from the DCs' disks, and must not count twice."""
        accesses = [access for access in accesses if access.t >= self._started_t]
        if accesses := self.survey.admit(accesses) if self.is_large else accesses:
            self.news += self.window.add(accesses)
            self._reads += sum(access.requests for access in accesses if not access.is_write)
            self._misses += sum(access.missed for access in accesses)

    async def recall(self) -> None:
        """Once, before the first plan."""
        if self.has_recalled:
            return
        found = await recall(self._node, self._config, self._started_t)
        for accesses, is_whole in reversed(list(found.batches())):
            if self._has_room():
                self.window.add_earlier(accesses, is_whole)
            await asyncio.sleep(0)  # Reads that climb to the root get their turn.
        for origin, counts in found.counts.items():
            if self.is_large:
                counts = sorted(counts, key=lambda each: -each.counts[-1])[
                    : self._config.warm_items // len(found.counts)
                ]
            self.window.add_counts(origin, counts)
        if any(access.requests for access in found.accesses):
            self._inherited = self._last_controls, 0
        self.has_recalled, self._most_rows = True, 0

    def _has_room(self) -> bool:
        return not self.is_large or len(self._directory.keys) < self._config.warm_items

    def is_due(self, controls: Controls) -> bool:
        """Asked once an epoch."""
        self._rest_epochs -= 1
        is_going_well = self._misses <= ALARM_BUDGETS * (1 - controls.slo_target) * self._reads
        if self._rest_epochs > 0 and is_going_well and controls == self._last_controls:
            return False
        waited_long = self._node.loop.time() - self._last_at >= MAX_WAIT_S
        return controls != self._last_controls or self.news > (0 if waited_long else NEWS_SHARE * self._last_size)

    async def plan(self, latest_controls: Callable[[], Controls]) -> dict[int, Orders]:
        """Decide what should move. If the policy fails, nothing does, and `notes` says why."""
        controls = latest_controls()
        snapshot, rows = self._snapshot(controls)
        self.news, self._last_controls, self._last_at = 0, controls, self._node.loop.time()
        self._last_size = len(rows) + self.window.item_count
        self._reads = self._misses = 0
        planning = self._node.spawn(self._planner(snapshot))
        while not (await asyncio.wait([planning], timeout=self._config.tick_s))[0]:
            if latest_controls().policy != controls.policy:  # The way out of a policy that hangs.
                planning.cancel()
                return {}
            if (minutes := int(self._node.loop.time() - self._last_at) // 60) >= SLOW_PLAN_MINUTES:
                self.notes = (f"the policy {controls.policy!r} has been planning for {minutes} minutes",)
        try:
            decision = planning.result()
        except Exception as error:
            log.warning("the policy %r failed", controls.policy, exc_info=error)
            self.notes = (f"the policy {controls.policy!r} failed, so nothing is moving: {error}",)
            self._node.meter[("epochs_failed",)] += 1
            return {}
        self._last, self.notes = (decision, rows), decision.proposal.notes
        self._rest_epochs = 0 if decision.verdict.refused() else decision.proposal.lasts_epochs
        rules = decision.proposal.classes
        if decision.proposal.births or rules or not snapshot.warming_up:
            self.births.revise(controls.policy, decision.proposal.births, decision.free_bytes, bool(rules))
        if snapshot.totals and self.is_large and (rules or not snapshot.warming_up):
            taken_bytes = int(snapshot.columns.size_bytes[decision.takes[:, 0]].sum())
            self.classes.revise(rules, controls, len(decision.takes), taken_bytes)
        for why, count in decision.verdict.refused().items():
            self._node.meter["refused_moves", why] += count

        changed = np.concatenate([decision.drops, decision.takes])
        self.news += len(changed) + sum(map(len, self._recent_copies))  # Until an epoch has been free to undo them.
        self._recent_copies.append(np.column_stack([rows[changed[:, 0]], changed[:, 1]]))
        self._recent_homes.append(rows[decision.moves[:, 0]])
        return self._orders(decision, rows, snapshot.columns.home)

    def compact(self) -> None:
        """It renumbers the directory's rows, so never during a plan."""
        is_new = not self._most_rows
        new_row = self._cut_back() if self.is_large else self._directory.compact()
        if new_row is not None:
            if self.is_large and is_new:
                self.survey.add(self._directory.keys)
            self.window.renumber(new_row)
            for cells in self._recent_copies:
                cells[:, 0] = new_row[cells[:, 0]]
            self._recent_homes = deque((new_row[rows] for rows in self._recent_homes), HOME_REST_EPOCHS)
            self._last = None

    def _cut_back(self) -> Ints | None:
        """Keep the rows of the warm items, and as many again of those with copies that their class does not explain."""
        config, directory = self._config, self._directory
        if self._most_rows and len(directory.keys) <= self._most_rows:
            return None
        keep, columns = self.window.shorten(config.warm_items), directory.snapshot()
        cooled = np.flatnonzero(exceptions(columns, config, self.classes.covered) & ~keep)
        keep[cooled[-config.warm_items :]] = True
        if len(cooled) > config.warm_items:
            self.classes.look_for_strays()
        new_row = directory.keep_only(keep)
        self._most_rows = len(directory.keys) + config.warm_items // 4 + 1
        return new_row

    def explain(self, key: Key) -> list[dict[str, Any]]:
        """For each DC: an item's heat there, and what the last epoch made of it."""
        row, dc_count = self._directory.rows.get(key, -2), len(self._config.topology.dcs)
        remembered = self.window.remembered()
        trace, earlier = remembered.trace, remembered.earlier
        requests = np.searchsorted(trace.offsets, np.flatnonzero(trace.items == row), side="right") - 1
        origins, is_write = trace.origin[requests], trace.is_write[requests]
        reads, writes = (np.bincount(origins[which], minlength=dc_count).tolist() for which in (~is_write, is_write))
        now, heat = self._config.billing_s(self._node.world.now()), np.zeros((dc_count, len(HALF_LIVES_S)))
        ages_s = np.maximum(now - trace.t[requests[~is_write], None], 0)
        np.add.at(heat, origins[~is_write], np.exp2(-ages_s / HALF_LIVES_S))
        if earlier:
            for entry in np.flatnonzero(earlier.items == row).tolist():
                heat[earlier.origins[entry]] += faded(earlier.counts[entry].tolist(), now - earlier.t)
        return [
            {"reads": reads[dc], "writes": writes[dc], "heat": heat[dc].tolist()} | self._verdict(row, dc)
            for dc in range(dc_count)
        ]

    def _verdict(self, row: int, dc: int) -> dict[str, Any]:
        if self._last is None:
            return {}
        decision, rows = self._last
        at = np.searchsorted(rows, row)
        if at == len(rows) or rows[at] != row or (item := decision.item_of_row[at]) < 0:
            return {}
        proposal = decision.proposal
        return {
            "wanted": bool(proposal.placement[item, dc]),
            "reason": proposal.reasons[0 if proposal.reason is None else proposal.reason[item, dc]],
            "worth_usd": None if proposal.worth_usd is None else float(proposal.worth_usd[item, dc]),
            "refused": REFUSALS[decision.verdict.refusal[item, dc]] or None,
        }

    def _snapshot(self, controls: Controls) -> tuple[Snapshot, Ints]:
        """What the planner is shown, and the directory's row for each of its own."""
        topology, columns, window = self._config.topology, self._directory.columns(), self.window.remembered()
        if self._inherited is None:
            found = int(np.bitwise_count(columns.holders).sum()) - np.count_nonzero(columns.holders)
            self._inherited = controls, int(found)
        # Copies from before a restart stay until as many accesses have been seen, or an operator steers.
        enough = min(self._inherited[1], self.window.limit_items // 2)
        warming_up = self._inherited[0] == controls and len(window.trace.items) < enough

        rows = None
        room_for_all = all(dc.capacity_gb == math.inf for dc in topology.dcs)  # Otherwise cold items count too.
        if controls.policy in DEMAND_LED and room_for_all and not self.is_large:
            rows = warm_rows(columns, window.trace, topology.min_copies, controls.slo_target, window.born.rows)
        rows = np.arange(len(columns.holders)) if rows is None else rows
        columns, new_row = columns.only(rows)

        copies = np.concatenate([np.empty((0, 2), np.int64), *self._recent_copies])
        copies[:, 0] = new_row[copies[:, 0]]
        homes = new_row[np.concatenate([np.empty(0, np.int64), *self._recent_homes])]
        if len(rows) < len(self._directory.keys):
            window = window.renumbered(new_row)
        totals = self.classes.totals() if self.is_large else None
        return Snapshot(self._config, controls, columns, window, copies, homes, warming_up, totals), rows

    def _orders(self, decision: Decision, rows: Ints, home: Ints) -> dict[int, Orders]:
        orders: dict[int, tuple[list[tuple[Key, int]], ...]] = {}
        for kind, cells in enumerate((decision.drops, decision.takes, decision.moves)):
            planned, dcs = cells.T
            to, named = (home[planned], dcs) if cells is decision.moves else (dcs, home[planned])
            for dc in np.unique(to).tolist():
                keys = map(self._directory.keys.__getitem__, rows[planned[to == dc]].tolist())
                orders.setdefault(dc, ([], [], []))[kind].extend(zip(keys, named[to == dc].tolist(), strict=True))
        return {dc: Orders(*each) for dc, each in orders.items()}
