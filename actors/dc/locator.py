"""How a DC finds items: from memory, then up the layer tree, and last from their registrars."""

import asyncio
from collections.abc import Iterable, Sequence

from ...model.errors import Unavailable
from ..net.node import Deadline
from ..records import Key, Lead
from .site import Site, grouped
from .storage import Table

REMEMBERED_LEADS = 250_000  # In each of two generations.


class Locator:
    def __init__(self, site: Site) -> None:
        self._site = site
        parent = site.config.parent(site.node.address)
        assert parent
        self._parent = parent
        self._recent: dict[Key, Lead] = {}
        self._older: dict[Key, Lead] = {}

    def recall(self, key: Key) -> Lead | None:
        lead = self._recent.get(key)
        if lead is None and (lead := self._older.pop(key, None)):
            self.remember(key, lead)
        return lead

    def remember(self, key: Key, lead: Lead) -> None:
        if len(self._recent) >= REMEMBERED_LEADS:
            self._older, self._recent = self._recent, {}
        self._recent[key] = lead

    def forget(self, key: Key) -> None:
        self._recent.pop(key, None)
        self._older.pop(key, None)

    def reroute(self, leads: Iterable[tuple[Key, int, int, int]]) -> None:
        """The root's news of copies that came and went: Algorithm 3's update of the routing table."""
        for key, holders, home, size_bytes in leads:
            if holders:
                self.remember(key, Lead(holders, home, size_bytes))
            else:
                self.forget(key)

    def home_of(self, key: Key) -> int | None:
        """The best guess that takes no message."""
        known = self._site.storage.now.record(key) or self.recall(key)
        return None if known is None else known.home

    async def escalate(self, keys: Sequence[Key], avoid: int, deadline: Deadline) -> tuple[dict[Key, Lead], int]:
        """Leads from the nearest clusters that have any, and the highest layer that was asked."""
        site = self._site
        if site.node.suspects() >> self._parent.site & 1:
            return {}, 0
        climb_s = 1 + 3e-3 * max(site.config.topology.rtt_ms[site.dc]) + site.grace_s
        timeout_s = min(deadline.left_s, climb_s)
        try:
            found, layer = await site.node.call(
                self._parent.name, "locate", keys, avoid, timeout_s, timeout_s=timeout_s
            )
        except Unavailable:
            return {}, 0
        return {key: Lead._make(lead) for key, lead in found.items()}, layer

    async def ask_registrars(self, keys: Sequence[Key], deadline: Deadline) -> dict[Key, int | None]:
        """Each id's first home, or None if it was never used. Ids whose registrar is silent are left out."""
        site, groups = self._site, grouped(keys, self._site.config.registrar)
        calls = [
            site.call(dc, "first_homes", group, timeout_s=min(deadline.left_s, 2 * site.patience_s(dc)))
            for dc, group in groups.items()
        ]
        answers: dict[Key, int | None] = {}
        for group, homes in zip(groups.values(), await asyncio.gather(*calls, return_exceptions=True), strict=True):
            if not isinstance(homes, BaseException):
                answers.update(zip(group, homes, strict=True))
        return answers

    def first_homes(self, keys: Sequence[Key]) -> list[int | None]:
        self._site.check_recovered()
        return [self._site.storage.now.get(Table.REGISTRY, key) for key in keys]
