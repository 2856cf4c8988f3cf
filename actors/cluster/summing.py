"""Summing a DC's requests, so that what it reports follows the number of warm items and not the number of requests.

A request is filed under its coldest item. While that item is rare, the request is reported as it is. Once it is warm,
the latest request stands for all that were filed with it, and is reported when they make up a set share of the item's
heat. So counts by origin stay exact, counts by item stay unbiased, and every report is a whole request.
"""

import math
from collections.abc import Sequence

from ..messages.tree import Access, as_access
from ..records import Key

SHARES = 3  # A sum is reported when it has grown to one in this many of its item's heat.
HALF_LIFE_EPOCHS = 6
MAX_WAIT_EPOCHS = 3
MAX_ITEMS = 250_000  # With more than these, heat fades early.


class Sums:
    """Of reads, or of writes."""

    def __init__(self) -> None:
        self._heat: dict[Key, int] = {}
        self._open: dict[Key, tuple[Access, int]] = {}  # By coldest item, with the epoch in which it was begun.
        self._epoch = 0

    def add(self, accesses: Sequence[Access]) -> list[Access]:
        """Returns what is due to be reported."""
        heat, due = self._fade() if len(self._heat) > MAX_ITEMS else self._heat, list[Access]()
        count = heat.get
        for access in accesses:
            coldest, least, begun = b"", math.inf, self._epoch
            for key in access.keys:
                heat[key] = reads = count(key, 0) + 1
                if reads < least:
                    coldest, least = key, reads
            if coldest in self._open:
                earlier, begun = self._open.pop(coldest)
                counts = earlier.requests + access.requests, earlier.missed + access.missed, earlier.slow + access.slow
                access = as_access((*access[:5], *counts, None))
            if access.requests * SHARES >= least:
                due.append(access)
            else:
                self._open[coldest] = access, begun
        return due

    def end_epoch(self) -> list[Access]:
        """The sums that have waited long enough."""
        self._epoch += 1
        if self._epoch % HALF_LIFE_EPOCHS == 0:
            self._fade()
        overdue = [key for key, (_, begun) in self._open.items() if self._epoch - begun >= MAX_WAIT_EPOCHS]
        return [self._open.pop(key)[0] for key in overdue]

    def drain(self) -> list[Access]:
        sums, self._open = self._open, {}
        return [access for access, _ in sums.values()]

    def _fade(self) -> dict[Key, int]:
        self._heat = {key: count // 2 for key, count in self._heat.items() if count > 1}
        if len(self._heat) > MAX_ITEMS // 2:
            return self._fade()
        return self._heat
