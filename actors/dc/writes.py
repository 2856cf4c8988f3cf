"""A write at its origin: carry it to the item's home, wherever that turns out to be."""

import asyncio
from collections.abc import Sequence
from typing import Any

from ..messages.writes import Commit, Written
from ..net.deadline import Deadline, gather
from ..records import Hint, Op, Stamps, Status, Write, grouped
from .locator import Locator
from .state.site import Site


class Writer:
    def __init__(self, site: Site, locator: Locator) -> None:
        self._site = site
        self._locator = locator

    async def deliver(self, writes: Sequence[Write], deadline: Deadline) -> Written:
        """How each write ended, and the stamps of all that they changed. On `Unavailable`, send them all again."""
        site = self._site
        homes = await self._guess_homes(writes, deadline)
        outcomes: list[Any] = [None] * len(writes)
        stamps: Stamps = {}
        pending, rounds = list(range(len(writes))), 0
        while pending:
            if (rounds := rounds + 1) > 3:
                await deadline.pause("an item's home is moving")
            groups = grouped(pending, homes.__getitem__)
            replies = await gather(
                *(self._send(dc, [writes[i] for i in group], deadline) for dc, group in groups.items())
            )
            pending = []
            for group, (group_outcomes, group_stamps) in zip(groups.values(), replies, strict=True):
                merge_stamps(stamps, group_stamps)
                for i, outcome in zip(group, group_outcomes, strict=True):
                    if outcome[0] == Status.ELSEWHERE:
                        homes[i] = outcome[1] if site.config.live >> outcome[1] & 1 else site.dc
                        pending.append(i)
                        continue
                    outcomes[i] = outcome
                    if rounds > 1 and homes[i] != site.dc:
                        self._locator.remember(writes[i].key, Hint(1 << homes[i], homes[i], 0))
            pending.sort()
        return Written(outcomes, stamps)

    def _send(self, dc: int, writes: list[Write], deadline: Deadline) -> asyncio.Future[Written]:
        item_bytes, left_s = sum(len(write.body) for write in writes if write.body), deadline.left_s
        # The home gives up a little sooner, so that its reason is heard in the place of a bare timeout.
        return self._site.call(dc, Commit(self._site.dc, writes, 0.9 * left_s), left_s, item_bytes=item_bytes)

    async def _guess_homes(self, writes: Sequence[Write], deadline: Deadline) -> list[int]:
        """An edge goes where its source is. A put of a vertex goes straight to the home that it wants."""
        site = self._site
        away, homes, unsure = site.node.silent_dcs() | site.config.lost, {}, {}
        for write in writes:
            key = write.src or write.key
            if key in homes:
                continue
            known = self._locator.home_of(key)
            homes[key] = write.home if known is None else known
            no_idea = known is None and (write.src or write.op in (Op.UPDATE, Op.DELETE))
            # The directory may know of a move away from a silent DC, or of a home that a silent registrar cannot name.
            if no_idea or (away and away & (1 << homes[key] | (known is None) << site.config.registrar(key))):
                unsure[key] = None
        if unsure:
            hints, _ = await self._locator.escalate(list(unsure), away, deadline)
            for key, hint in hints.items():
                self._locator.remember(key, hint)
                homes[key] = hint.home
        guesses = (homes[write.src or write.key] for write in writes)
        return [dc if site.config.live >> dc & 1 else site.dc for dc in guesses]


def merge_stamps(into: Stamps, more: Stamps) -> None:
    for key, stamp in more.items():
        if stamp > into.get(key, 0):
            into[key] = stamp
