"""The root's charge of a large store's unlisted items: it has the homes sweep their classes as the last plan says.

Invariants: sweeps spend only what the epoch's plan left of the budget, and fit the capacities. A sweep's strays are
dropped only if they are not listed, as the policy decides those one by one. Origins are told that a DC holds a class
only once a sweep has gone through all of it. Progress is soft state: a sweep that is begun again passes over the copies
that are there.
"""

import asyncio
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...model.classes import ClassRule
from ...model.errors import Error
from ...model.graph import Floats, Ints, from_masks
from ...model.topology import GB, members
from ...policies.view import class_masks
from ..config import Config, Controls
from ..messages.cold import Coverage, GetStock, SetCoverage, Stock, Sweep
from ..messages.copies import Unsubscribe
from ..net.deadline import gather
from ..net.node import Node
from ..records import Key
from .directory import Directory

HOMES_AT_ONCE = 3  # A read needs all of its items, so a few whole classes are worth more than a part of each.
MIN_TURN_COPIES = 1_000  # A smaller budget is not divided.
TURNS_PER_EPOCH = 5
GROWTH = 1 / 16  # A class is swept again once it has grown by this much, as an import follows no rules.
DROP_CHUNK = 200
TIMEOUT_S = 30

_Class = tuple[int, int]  # A home, and 0 for its vertices or 1 for its edges.


class Totals(NamedTuple):
    """What the planner is told of all that is not listed. The tables are those of a policy's `Whole`."""

    stocks: Mapping[int, Stock]
    complete: Ints
    covered: Ints
    idle_s: Floats


class Classes:
    def __init__(self, node: Node, config: Config, directory: Directory) -> None:
        self._node, self._config, self._directory = node, config, directory
        self._dc_count = len(config.topology.dcs)
        self._era = config.roster.era
        self._epoch_began, self._copies_left, self._bytes_left = -math.inf, 0, 0.0
        self._told: dict[int, Coverage | None] = {}
        self.stocks: dict[int, Stock] = {}
        self._copies_at_pause: dict[int, int] = {}
        self._complete, self._filling = (class_masks((), self._dc_count) for _ in range(2))
        self.rules: Sequence[ClassRule] = ()
        self._kept = class_masks((), self._dc_count)
        self._planned_under: Controls | None = None
        self._wanted_t = np.full((self._dc_count, 2, self._dc_count), self._billing_s())
        # By class and DC, how far it has been swept; None once all. The home's own entry is for the search for strays.
        self._reached = defaultdict[_Class, dict[int, Key | None]](dict)
        self._swept_items: dict[_Class, int] = {}

    @property
    def covered(self) -> Ints:
        return self._complete | self._filling

    def totals(self) -> Totals:
        return Totals(dict(self.stocks), self._complete.copy(), self.covered, self._billing_s() - self._wanted_t)

    def progress(self) -> dict[str, int]:
        """Of the copies of whole classes that the last plan asked for."""
        wanted = class_masks([rule for rule in self.rules if rule.fill], self._dc_count)
        wanted &= ~(1 << np.arange(self._dc_count))[:, None]
        masks = {"wanted": wanted, "complete": wanted & self._complete}
        return {name: int(np.bitwise_count(each).sum()) for name, each in masks.items()}

    async def take_stock(self, controls: Controls) -> None:
        """A root that has just started also learns from each home where its classes are."""

        async def ask(dc: int) -> None:
            with suppress(Error):
                stock = await self._node.call(self._name(dc), GetStock(), TIMEOUT_S, silences=1)
                if dc not in self.stocks and stock.coverage and dc < len(stock.coverage.complete):
                    self._complete[dc], self._filling[dc] = np.array(stock.coverage)[:, dc] & self._config.live
                self.stocks[dc], self._told[dc] = stock, stock.coverage
                if not controls.paused:
                    self._copies_at_pause.pop(dc, None)
                elif stock.copies < (1 - GROWTH) * self._copies_at_pause.setdefault(dc, stock.copies):
                    self._complete &= ~(1 << dc)  # An operator's plan is dropping them.

        await gather(*map(ask, self._config.tree.dcs))

    async def tell(self, is_large: bool) -> None:
        """A DC that does not answer is told the next time."""
        tables = (list(map(tuple, table.tolist())) for table in (self._complete, self._filling))
        coverage = Coverage(*tables) if is_large else None

        async def tell(dc: int) -> None:
            with suppress(Error):
                await self._node.call(self._name(dc), SetCoverage(coverage), TIMEOUT_S, silences=1)
                self._told[dc] = coverage

        await gather(*(tell(dc) for dc in self.stocks if self._told[dc] != coverage))

    def revise(self, rules: Sequence[ClassRule], controls: Controls, copies: int, size_bytes: int) -> None:
        """Follow a new plan, which has itself spent so much of the budget."""
        self.rules = [rule for rule in rules if rule.home in self.stocks]
        before, self._kept = self._kept, class_masks(self.rules, self._dc_count)
        self._complete &= self._kept
        self._filling &= self._kept
        for home, kind in np.argwhere(lapsed := before & ~self._kept).tolist():
            for dc in (home, *members(int(lapsed[home, kind]))):
                self._reached[home, kind].pop(dc, None)
        wanted = class_masks([rule for rule in self.rules if rule.fill], self._dc_count)
        self._wanted_t[from_masks(wanted.ravel(), self._dc_count).reshape(self._wanted_t.shape)] = self._billing_s()
        if controls != self._planned_under:  # An operator may have made or dropped copies meanwhile.
            self._reached.clear()
        self._planned_under = controls
        self._renew_budget(controls)
        self._copies_left -= copies
        self._bytes_left -= size_bytes

    def look_for_strays(self) -> None:
        for (home, _), reached in self._reached.items():
            if reached.get(home, b"") is None:
                del reached[home]

    async def sweep(self, controls: Controls) -> bool:
        """One turn. Returns whether it got anywhere."""
        if controls.paused or controls != self._planned_under:
            return False
        self._notice_changes()
        self._renew_budget(controls)
        turn_s, now = self._config.epoch_s / TURNS_PER_EPOCH, self._node.loop.time()
        turns_left = max(round((self._epoch_began + self._config.epoch_s - now) / turn_s), 1)
        copies = max(self._copies_left // turns_left, min(self._copies_left, MIN_TURN_COPIES), 0)
        fills = self._fills()[: max(copies // MIN_TURN_COPIES, 1)]
        turns = [
            self._sweep(each, dcs, copies // len(fills), min(self._bytes_left, self._room(dcs)) / len(fills), turn_s)
            for each, dcs in fills
        ]
        busy = {home for (home, _), _ in fills}
        turns += [self._sweep(each, 0, 0, 0, turn_s) for each in [e for e in self._untidy() if e[0] not in busy][:1]]
        moved = any(await gather(*turns)) if turns else False
        if moved and fills:
            await asyncio.sleep(now + turn_s - self._node.loop.time())
        return moved

    def _fills(self) -> list[tuple[_Class, int]]:
        """The first rules that are not yet carried out, one for a home, each with the DCs that are owed its class."""
        fills: dict[int, tuple[_Class, int]] = {}
        usable = self._config.live & ~self._node.silent_dcs()
        for home, is_edge, holders, fill in self.rules:
            each, stock = (home, int(is_edge)), self.stocks[home]
            if fill and home not in fills and usable >> home & 1 and len(fills) < HOMES_AT_ONCE:
                owed = (dc for dc in members(holders & usable) if dc != home and self._is_due(each, dc))
                item_bytes = stock.home_bytes / max(sum(stock.items), 1)
                if dcs := sum(1 << dc for dc in owed if self._room(1 << dc) >= item_bytes):
                    fills[home] = each, dcs
        return list(fills.values())

    def _untidy(self) -> list[_Class]:
        """The classes that may have strays."""
        live = self._config.live
        classes = ((home, kind) for home in members(live & ~self._node.silent_dcs()) for kind in (0, 1))
        return [each for each in classes if self._is_due(each, each[0]) and live & ~self._kept[each] & ~(1 << each[0])]

    def _is_due(self, each: _Class, dc: int) -> bool:
        return self._reached[each].get(dc, b"") is not None

    async def _sweep(self, each: _Class, fill: int, most_copies: int, most_bytes: float, turn_s: float) -> bool:
        (home, kind), reached, keep = each, self._reached[each], int(self._kept[each])
        dcs = members(fill) or (home,)
        after = min(reached.get(dc) or b"" for dc in dcs)
        self._swept_items.setdefault(each, self.stocks[home].items[kind])
        self._filling[each] |= fill & ~self._complete[each]
        try:
            asked = Sweep(bool(kind), after, fill, keep, most_copies, max(most_bytes, 0), 0.9 * turn_s)
            last, copies, size_bytes, strays = await self._node.call(self._name(home), asked, TIMEOUT_S, silences=2)
            self._copies_left -= copies
            self._bytes_left -= size_bytes
            for dc in members(fill):  # Until the next stock-taking.
                self.stocks[dc] = self.stocks[dc]._replace(copy_bytes=self.stocks[dc].copy_bytes + size_bytes)
            await self._drop(each, strays)
        except Error:
            return False
        if (keep | fill) & ~self._kept[each]:  # It went by a plan that is no longer in force.
            return True
        for dc in dcs:
            reached[dc] = last and max(last, reached.get(dc) or b"")
        if last is None:
            self._complete[each] |= fill
            self._filling[each] &= ~fill
        return last != after

    async def _drop(self, each: _Class, strays: Sequence[tuple[Key, int]]) -> None:
        unlisted = [(key, holders) for key, holders in strays if not self._directory.is_held(key)]

        async def drop_at(dc: int) -> None:
            keys = [key for key, holders in unlisted if holders >> dc & 1]
            for start in range(0, len(keys), DROP_CHUNK):
                if not self._kept[each] >> dc & 1:
                    await self._node.call(self._name(each[0]), Unsubscribe(dc, keys[start:][:DROP_CHUNK]), TIMEOUT_S)

        await gather(*map(drop_at, self._config.tree.dcs))

    def _notice_changes(self) -> None:
        """A change of roster may have cost a DC its copies, or brought a home new items."""
        if self._node.roster and self._node.roster.era != self._era:
            self._era, self._swept_items = self._node.roster.era, {}
            self._reached.clear()
        for (home, kind), items in list(self._swept_items.items()):
            reached = self._reached[home, kind]
            if self.stocks[home].items[kind] > items * (1 + GROWTH) and None in reached.values():
                self._reached[home, kind] = {dc: key for dc, key in reached.items() if key is not None}
                del self._swept_items[home, kind]

    def _renew_budget(self, controls: Controls) -> None:
        if (now := self._node.loop.time()) >= self._epoch_began + self._config.epoch_s:
            self._epoch_began = now
            self._copies_left = controls.budget_copies + min(self._copies_left, 0)  # What a plan overdrew is owed.
            self._bytes_left = controls.budget_bytes + min(self._bytes_left, 0)

    def _room(self, dcs: int) -> float:
        """At the fullest of them."""
        sites, stocks = self._config.topology.dcs, self.stocks
        return min(sites[dc].capacity_gb * GB - stocks[dc].home_bytes - stocks[dc].copy_bytes for dc in members(dcs))

    def _billing_s(self) -> float:
        return self._config.billing_s(self._node.world.now())

    def _name(self, dc: int) -> str:
        return self._config.topology.names[dc]
