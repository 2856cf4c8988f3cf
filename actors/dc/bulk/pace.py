"""How much of a load a DC does at a time. Large steps write fewer pages, and small ones let requests through."""

import asyncio
import math
from collections.abc import Callable
from typing import Any, TypeVar

from ...messages.base import Message
from ...messages.bulk import BUSY_SILENCES
from ...net.deadline import Deadline
from ..state.site import Site

IDLE_ROWS, SERVING_ROWS = 128_000, 1000
BACKED_UP_ROWS = 4000  # A backup applies a step whole, and takes longer over a row than the home did.
SERVING_S = 2  # For how long a request makes a DC count as serving.
REST_FACTOR = 3

T = TypeVar("T")


class Pace:
    """A DC that gets no request itself may hold what others read, so it also goes by what they say."""

    def __init__(self, site: Site) -> None:
        self._site, self._clock = site, site.node.world.clock
        self._requests = 0.0
        self._served_at = self._heard_at = -math.inf
        self._rested_at = -math.inf

    @property
    def is_serving(self) -> bool:
        meter = self._site.node.meter
        if (requests := meter.total("reads") + meter.total("write_seconds")) != self._requests:
            self._requests, self._served_at = requests, self._clock()
        return self._clock() - self._served_at < SERVING_S

    @property
    def rows(self) -> int:
        """For the next step."""
        return SERVING_ROWS if self._yields() else IDLE_ROWS if self._site.seat.backup is None else BACKED_UP_ROWS

    def hear_of_serving(self) -> None:
        self._heard_at = self._clock()

    async def step(self, work: Callable[..., T], *arguments: Any) -> T:
        """Do `work` once this DC has rested from the last step."""
        await asyncio.sleep(0)
        while (left_s := self._rested_at - self._clock()) > 1e-3:
            await asyncio.sleep(left_s)
        started, result = self._clock(), work(*arguments)
        if self._yields():
            self._rested_at = (ended := self._clock()) + REST_FACTOR * (ended - started)
        return result

    def _yields(self) -> bool:
        return self.is_serving or self._clock() - self._heard_at < SERVING_S


async def call_patiently(site: Site, dc: int, message: Message[T], deadline: Deadline) -> T:
    """DCs that share a machine seem silent while they load, and a call that is given up for that is done twice."""
    patience, rebuilt = Deadline(min(deadline.left_s, BUSY_SILENCES * site.patience_s(dc))), site.config.roster.rebuilt
    while site.node.is_silent(site.name(dc)):
        site.node.ping(site.name(dc))
        await patience.pause(f"{site.name(dc)} does not answer")
    site.check_no_salvage_since(rebuilt)
    return await site.call(dc, message, deadline.left_s, silences=BUSY_SILENCES)
