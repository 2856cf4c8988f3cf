"""How a DC finds items: from its location hints, and then from its neighbours and up the layer tree at once.

In a large store the tree lists few items. There an origin asks the DCs that between them hold every class.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

from ....model.errors import Unavailable
from ....model.topology import members
from ....policies.routing import greedy_step
from ...messages.cold import Coverage
from ...messages.reads import Fetch, Fetched, Page
from ...messages.tree import Locate, Reroute
from ...net.deadline import Deadline
from ...records import Hint, Key, Record, is_vertex
from ..state.site import Site

REMEMBERED_HINTS = 250_000  # In each of two generations.
MAX_NEIGHBOURS = 4  # That are asked for an item which they may not have.
MAX_COVER = 8  # Likewise, in a large store. What these lack is found through its registrar.

Take = Callable[[int, Key, Record, Page | None], None]  # Gives a read one DC's answer for one item.


class Locator:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._recent: dict[Key, Hint] = {}
        self._older: dict[Key, Hint] = {}
        self._covers: dict[tuple[int, int], list[int]] = {}  # By the DCs in reach, and those that may be asked.
        self._covered_by: Coverage | None = None
        self._near = lru_cache(256)(self._near_dcs)

    def recall(self, key: Key) -> Hint | None:
        hint = self._recent.get(key)
        if hint is None and (hint := self._older.pop(key, None)):
            self.remember(key, hint)
        if hint and (coverage := self._site.births.coverage) and hint.home < len(coverage.complete):
            return Hint(hint.holders | coverage.complete[hint.home][not is_vertex(key)], hint.home, hint.size_bytes)
        return hint

    def remember(self, key: Key, hint: Hint) -> None:
        if len(self._recent) >= REMEMBERED_HINTS:
            self._older, self._recent = self._recent, {}
        self._recent[key] = hint

    def remember_home(self, key: Key, hint: Hint) -> None:
        """For a hint that may name only some of the holders. It replaces none that has the same home."""
        if (known := self.recall(key)) is None or known.home != hint.home:
            self.remember(key, hint)

    def forget(self, key: Key) -> None:
        self._recent.pop(key, None)
        self._older.pop(key, None)

    def reroute(self, news: Reroute) -> None:
        """The root's news of copies that came and went: Algorithm 3's update of the routing table."""
        for key, hint in news.hints:
            if hint.holders:
                self.remember(key, hint)
            else:
                self.forget(key)

    def home_of(self, key: Key) -> int | None:
        """The best guess that takes no message."""
        known = self._site.storage.now.record(key) or self.recall(key)
        return None if known is None else known.home

    def neighbours(self, slo_ms: float, avoid: int) -> list[int]:
        """The nearest DCs that can answer within the SLO, but not if the layer tree must first be asked about them."""
        site = self._site
        if site.births.coverage:
            return self._cover(site.births.coverage, slo_ms, avoid)
        return self._near(site.config.roster.era, slo_ms, avoid)

    def _near_dcs(self, era: int, slo_ms: float, avoid: int) -> list[int]:
        site, config = self._site, self._site.config
        rtt_ms, found = config.topology.rtt_ms, set[int]()
        asked_ms, at, covered = 0.0, site.dc, 1 << site.dc
        for cluster in config.tree.path(site.dc)[1:]:
            asked_ms, at = asked_ms + rtt_ms[at][cluster.site], cluster.site
            reached = members(cluster.mask & config.roster.serving & ~covered & ~avoid)
            found.update(dc for dc in reached if slo_ms - asked_ms < rtt_ms[site.dc][dc] < slo_ms)
            covered |= cluster.mask
        return sorted(found, key=rtt_ms[site.dc].__getitem__)[:MAX_NEIGHBOURS]

    def _cover(self, coverage: Coverage, slo_ms: float, avoid: int) -> list[int]:
        """Few DCs that hold every class that this one does not: within the SLO, or else as near as can be."""
        site, config = self._site, self._site.config
        rtt_ms, usable = config.topology.rtt_ms[site.dc], config.roster.serving & ~avoid & ~(1 << site.dc)
        near = sum(1 << dc for dc, ms in enumerate(rtt_ms) if ms < slo_ms) & usable
        if coverage is not self._covered_by or len(self._covers) > 1_000:
            self._covered_by, self._covers = coverage, {}
        if (near, usable) not in self._covers:
            choices = []
            for home in members(config.roster.serving & ~(1 << site.dc)):
                always = 1 << home | config.backup(home, config.live)
                complete, filling = (table[home] if home < len(table) else (0, 0) for table in coverage)
                for whole, part in zip(complete, filling, strict=True):
                    if (holders := whole | always) >> site.dc & 1:
                        continue
                    if holders & near:
                        choices.append(holders & near)
                    elif holders & usable:
                        choices += [1 << config.topology.nearest(site.dc, holders & usable), part & near]
            cover = set(greedy_step(config.topology, site.dc, [mask for mask in choices if mask]))
            self._covers[near, usable] = sorted(cover, key=rtt_ms.__getitem__)[:MAX_COVER]
        return self._covers[near, usable]

    async def ask_around(
        self, dcs: list[int], fetch: Fetch, take: Take, avoid: int, deadline: Deadline
    ) -> tuple[dict[Key, Hint], int]:
        """Fetch from `dcs` on the chance that they hold the items, while escalating. Returns as `escalate` does.

        The directory may not yet know of a new copy, so its word ends the wait only if it leads to copies in time.
        Answers that come too late to be used are paid for all the same.
        """
        site, wanted, unanswered, changed = self._site, set(fetch.keys), set(dcs), asyncio.Event()
        due = site.node.loop.time() + fetch.terms.slo_ms / 1e3

        def heard(dc: int, call: asyncio.Future[Fetched]) -> None:
            unanswered.remove(dc)
            changed.set()
            if call.cancelled() or call.exception():
                return
            answers, pages = call.result()
            for key, record in zip(fetch.keys, answers, strict=True):
                if not isinstance(record, Record):
                    continue
                if key in wanted:
                    take(dc, key, record, pages.get(key))
                    wanted.remove(key)
                    self.remember(key, Hint(record.holders & record.allowed | 1 << dc, record.home, record.size_bytes))
                else:
                    site.node.meter["usd", "read"] += site.prices.read(site.dc, dc, 1, record.size_bytes)

        for dc in dcs:
            site.call(dc, fetch, deadline.left_s, silences=1).add_done_callback(partial(heard, dc))
        escalation = site.node.spawn(self.escalate(fetch.keys, avoid, deadline))
        escalation.add_done_callback(lambda _: changed.set())
        try:
            while wanted:
                if escalation.done():
                    (hints, layer), left_ms = escalation.result(), 1e3 * (due - site.node.loop.time())
                    near = sum(1 << dc for dc, ms in enumerate(site.config.topology.rtt_ms[site.dc]) if ms < left_ms)
                    if not unanswered or all(key in hints and hints[key].holders & near for key in wanted):
                        return {key: hints[key] for key in wanted & hints.keys()}, layer
                await changed.wait()
                changed.clear()
            return {}, 0
        finally:
            wanted.clear()

    async def escalate(self, keys: Sequence[Key], avoid: int, deadline: Deadline) -> tuple[dict[Key, Hint], int]:
        """Hints from the nearest clusters that have any, and the highest layer that was asked."""
        site = self._site
        parent = site.config.parent(site.node.address)
        if parent is None or (site.births.coverage and not avoid & ~(1 << site.dc)):
            return {}, 0  # A large store's tree is worth asking only for a way round a silent DC.
        timeout_s = min(
            deadline.left_s, site.node.patience_s(parent.name) + 3e-3 * max(site.config.topology.rtt_ms[site.dc])
        )
        try:
            return await site.node.call(parent.name, Locate(keys, avoid, timeout_s), timeout_s, silences=1)
        except Unavailable:
            return {}, 0
