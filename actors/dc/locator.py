"""How a DC finds items: from its location hints, and then up the layer tree."""

from collections.abc import Sequence

from ...model.errors import Unavailable
from ..messages.tree import Locate, Reroute
from ..net.deadline import Deadline
from ..records import Hint, Key
from .state.site import Site

REMEMBERED_HINTS = 250_000  # In each of two generations.


class Locator:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._recent: dict[Key, Hint] = {}
        self._older: dict[Key, Hint] = {}

    def recall(self, key: Key) -> Hint | None:
        hint = self._recent.get(key)
        if hint is None and (hint := self._older.pop(key, None)):
            self.remember(key, hint)
        return hint

    def remember(self, key: Key, hint: Hint) -> None:
        if len(self._recent) >= REMEMBERED_HINTS:
            self._older, self._recent = self._recent, {}
        self._recent[key] = hint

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

    async def escalate(self, keys: Sequence[Key], avoid: int, deadline: Deadline) -> tuple[dict[Key, Hint], int]:
        """Hints from the nearest clusters that have any, and the highest layer that was asked."""
        site = self._site
        parent = site.config.parent(site.node.address)
        if parent is None:
            return {}, 0
        timeout_s = min(
            deadline.left_s, site.node.patience_s(parent.name) + 3e-3 * max(site.config.topology.rtt_ms[site.dc])
        )
        try:
            return await site.node.call(parent.name, Locate(keys, avoid, timeout_s), timeout_s, silences=1)
        except Unavailable:
            return {}, 0
