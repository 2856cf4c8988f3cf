"""A child's reports to its parent in the layer tree: what it holds, and the requests it has seen.

The directory is soft state. Reports carry the present state of whatever changed, numbered within a stream that the
parent opens; when either end restarts the stream is gone, and the child starts a new one by listing everything.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import astuple
from itertools import islice
from typing import Any, Protocol

from ..config import Controls
from ..net.node import Node
from ..records import Key, Listing

PAGE_ITEMS = 10_000
MAX_ACCESSES = 100_000  # Heat is allowed to be lossy: the oldest go when the parent cannot be reached.
HEARTBEAT_TICKS = 4
REPORT_TIMEOUT_S = 5


class Child(Protocol):
    @property
    def controls(self) -> Controls: ...

    def listed_keys(self) -> Iterable[Key]: ...

    def listing(self, key: Key) -> Listing: ...

    def is_complete(self) -> bool:
        """Whether this child has itself heard everything from those below it."""
        ...


class Uplink:
    def __init__(self, node: Node, parent: str, child: Child) -> None:
        self.changed: dict[Key, None] = {}
        self.accesses: deque[Any] = deque(maxlen=MAX_ACCESSES)
        self._call: Callable[..., asyncio.Future[Any]] = lambda method, *args: node.call(
            parent, method, node.address, *args, timeout_s=REPORT_TIMEOUT_S
        )
        self._child = child
        self._stream: int | None = None
        self._number = 0
        self._listed_all = False
        self._quiet_ticks = 0
        self._one_at_a_time = asyncio.Lock()

    async def tick(self) -> None:
        self._quiet_ticks += 1
        if self.changed or self.accesses or self._stream is None or self._quiet_ticks >= HEARTBEAT_TICKS:
            await self.flush()

    async def flush(self) -> None:
        """Return once the parent has heard of every change so far."""
        async with self._one_at_a_time:
            self._quiet_ticks = 0
            owed = len(self.changed)
            while True:
                if self._stream is None:
                    self._stream = await self._call("open_stream")
                    self.changed = dict.fromkeys(self._child.listed_keys())
                    owed, self._listed_all = len(self.changed), False
                owed -= PAGE_ITEMS
                if not await self._report(self._listed_all or owed <= 0):
                    self._stream = None
                elif owed <= 0:
                    self._listed_all = True
                    return

    async def _report(self, listed_all: bool) -> bool:
        keys = list(islice(self.changed, PAGE_ITEMS))
        for key in keys:
            del self.changed[key]
        accesses = list(self.accesses)
        self.accesses.clear()
        self._number += 1
        child = self._child
        state = listed_all and child.is_complete(), astuple(child.controls)
        try:
            return await self._call(
                "report", self._stream, self._number, list(map(child.listing, keys)), accesses, *state
            )
        except BaseException:
            self.changed.update(dict.fromkeys(keys))
            raise
