"""What a DC tells placement about the requests that start there."""

import math
from collections.abc import Iterable
from itertools import islice

from ..cluster.uplink import Uplink
from ..messages.base import Handler
from ..records import Access, Key
from .reads import Read
from .state.site import Site

MAX_PATTERN_ITEMS = 10_000  # Of one request, that count as heat.


class Heat:
    def __init__(self, site: Site, uplink: Uplink) -> None:
        self.handlers: list[Handler] = []
        self._site = site
        self._uplink = uplink

    def note_read(self, read: Read, keys: Iterable[Key], latency_s: float) -> None:
        self._note(False, read.terms.slo_ms, keys)

    def note_write(self, keys: Iterable[Key]) -> None:
        self._note(True, math.inf, keys)

    def _note(self, is_write: bool, slo_ms: float, keys: Iterable[Key]) -> None:
        if pattern := tuple(islice(keys, MAX_PATTERN_ITEMS)):
            t = self._site.config.billing_s(self._site.node.world.now())
            self._uplink.accesses.append(Access(t, self._site.dc, is_write, slo_ms, pattern))
