"""A write at its origin: carry it to the item's home, wherever that turns out to be."""

import asyncio
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from ...messages.writes import Commit, Written
from ...net.deadline import Deadline, gather
from ...records import Hint, Key, Op, Stamps, Status, Write, grouped, merge_stamps
from ..state.site import Site
from .locator import Locator
from .registrars import ask_registrars


class Writer:
    def __init__(self, site: Site, locator: Locator) -> None:
        self._site = site
        self._locator = locator

    async def deliver(self, writes: Sequence[Write], deadline: Deadline, born_ms: int) -> Written:
        """How each write ended, and the stamps of all that they changed. On `Unavailable`, send them all again."""
        site, rebuilt = self._site, self._site.config.roster.rebuilt
        homes = await self.guess_homes(writes, deadline)
        outcomes: list[Any] = [None] * len(writes)
        stamps: Stamps = {}
        pending, rounds = list(range(len(writes))), 0
        while pending:
            if (rounds := rounds + 1) > 3:
                await deadline.pause("an item's home is moving")
            site.check_no_salvage_since(rebuilt)
            groups = grouped(pending, homes.__getitem__)
            replies = await gather(
                *(self._send(dc, [writes[i] for i in group], born_ms, deadline) for dc, group in groups.items())
            )
            pending = []
            for group, (group_outcomes, group_stamps) in zip(groups.values(), replies, strict=True):
                merge_stamps(stamps, group_stamps)
                for i, outcome in zip(group, group_outcomes, strict=True):
                    if outcome[0] == Status.ELSEWHERE:
                        homes[i] = outcome[1]
                        pending.append(i)
                        continue
                    outcomes[i] = outcome
                    if rounds > 1 and homes[i] != site.dc:
                        self._locator.remember_home(writes[i].key, Hint(1 << homes[i], homes[i], 0))
            pending.sort()
        return Written(outcomes, stamps)

    def _send(self, dc: int, writes: list[Write], born_ms: int, deadline: Deadline) -> asyncio.Future[Written]:
        item_bytes, left_s = sum(len(write.body) for write in writes if write.body), deadline.left_s
        # The home gives up a little sooner, so that its reason is heard in the place of a bare timeout.
        return self._site.call(dc, Commit(self._site.dc, writes, born_ms, 0.9 * left_s), left_s, item_bytes=item_bytes)

    async def guess_homes(self, writes: Sequence[Write], deadline: Deadline) -> list[int]:
        """An edge goes where its source is. A put of a vertex goes straight to the home that it wants."""
        site = self._site
        away, homes, unsure = site.node.silent_dcs() | site.config.topology.everywhere & ~site.config.live, {}, {}
        for write in writes:
            key = write.src or write.key
            if key in homes:
                continue
            known = self._locator.home_of(key)
            homes[key] = write.home if known is None else known
            no_idea = known is None and (write.src or write.op in (Op.UPDATE, Op.DELETE))
            # The directory may know of a move away from a silent DC, or of a home that a silent registrar cannot name.
            needed = away and 1 << homes[key] | (known is None and write.op < Op.LINK) << site.config.registrar(key)
            if no_idea or away & needed:
                unsure[key] = away & needed
        if unsure:
            with site.detour() if any(unsure.values()) else nullcontext():
                homes |= await self._look_up(list(unsure), away, deadline)
        roster = site.config.roster
        guesses = (homes[write.src or write.key] for write in writes)
        return [dc if roster.serving >> dc & 1 else self._instead_of(dc) for dc in guesses]

    async def _look_up(self, keys: list[Key], away: int, deadline: Deadline) -> dict[Key, int]:
        hints, _ = await self._locator.escalate(keys, away, deadline)
        for key, hint in hints.items():
            self._locator.remember_home(key, hint)
        homes = {key: hint.home for key, hint in hints.items()}
        if away and (left := [key for key in keys if key not in hints]):
            homes |= {
                key: dc for key, dc in (await ask_registrars(self._site, left, deadline)).items() if dc is not None
            }
        return homes

    def _instead_of(self, dc: int) -> int:
        roster = self._site.config.roster
        heir = roster.stand_in(dc) if dc < len(roster.seats) else dc
        return heir if roster.serving >> heir & 1 else self._site.dc
