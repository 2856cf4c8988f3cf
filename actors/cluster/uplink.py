"""A child's reports to its parent in the layer tree: what it holds, and the requests it has seen.

The directory is soft state. Reports carry the present state of whatever changed, numbered within a stream that the
parent opens; when either end restarts the stream is gone, and the child starts a new one by listing everything.
In a large store a child lists nothing, and reports only its requests and its size.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Protocol, TypeVar

from ...model.errors import Unavailable
from ..config import Controls
from ..messages.base import Message
from ..messages.tree import Access, OpenStream, Report
from ..net.node import Node
from ..records import Key, Listing

PAGE_ITEMS = 10_000
MAX_ACCESSES = 100_000  # Heat is allowed to be lossy: the oldest go when the parent cannot be reached.
HEARTBEAT_TICKS = 4
HELD_TICKS = 6
REPORT_TIMEOUT_S = 15

R = TypeVar("R")


class Child(Protocol):
    @property
    def controls(self) -> Controls: ...

    def listed_keys(self) -> Iterable[Key]: ...

    def listing(self, key: Key) -> Listing: ...

    def is_complete(self) -> bool:
        """Whether this child has itself heard everything from those below it."""
        ...

    def home_items(self) -> int: ...

    def is_large(self) -> bool: ...


class Uplink:
    def __init__(self, node: Node, child: Child) -> None:
        self.changed: dict[Key, None] = {}
        self.accesses: deque[Access] = deque(maxlen=MAX_ACCESSES)
        self.before_flush: Callable[[], None] = lambda: None  # Adds the heat that is still being summed.
        self._node = node
        self._child = child
        self._stream: int | None = None
        self._number = 0
        self._listed_all = False
        self._quiet_ticks = 0
        self._held_ticks = 0
        self._reported_items = 0
        self._one_at_a_time = asyncio.Lock()

    async def tick(self) -> None:
        self._quiet_ticks += 1
        self._held_ticks = max(self._held_ticks - 1, 0)
        has_news = self.changed or self.accesses or self._child.home_items() != self._reported_items
        if has_news or self._stream is None or self._quiet_ticks >= HEARTBEAT_TICKS:
            await self._send()

    def hold_back(self) -> None:
        """List nothing for a few ticks: an import is under way, which may yet make the store large."""
        self._held_ticks, self._listed_all = HELD_TICKS, False

    def start_again(self) -> None:
        self._stream = None

    async def flush(self) -> None:
        """Return once the parent has heard of every change so far."""
        self.before_flush()
        self._held_ticks = 0
        await self._send(may_hold=False)

    async def _send(self, *, may_hold: bool = True) -> None:
        async with self._one_at_a_time:
            self._quiet_ticks = 0
            owed = len(self.changed)
            while True:
                if self._stream is None:
                    self._stream = await self._call(OpenStream(self._node.address))
                    self.changed = {} if self._child.is_large() else dict.fromkeys(self._child.listed_keys())
                    owed, self._listed_all = len(self.changed), False
                if self._child.is_large():
                    self.changed, owed, self._held_ticks = {}, 0, 0
                is_held, owed = may_hold and self._held_ticks > 0, owed - PAGE_ITEMS
                if not await self._report(
                    0 if is_held else PAGE_ITEMS, not is_held and (self._listed_all or owed <= 0)
                ):
                    self._stream = None
                elif is_held:
                    return
                elif owed <= 0 and self._stream is not None:
                    self._listed_all = True
                    return

    async def _report(self, most_listings: int, listed_all: bool) -> bool:
        keys = list(islice(self.changed, most_listings))
        for key in keys:
            del self.changed[key]
        accesses = list(self.accesses)
        self.accesses.clear()
        self._number += 1
        child = self._child
        self._reported_items = child.home_items()
        state = listed_all and child.is_complete(), child.controls, self._reported_items, child.is_large()
        try:
            listings = list(map(child.listing, keys))
            return await self._call(
                Report(self._node.address, self._stream or 0, self._number, listings, accesses, *state)
            )
        except BaseException:
            self.changed.update(dict.fromkeys(keys))
            raise

    def _call(self, message: Message[R]) -> asyncio.Future[R]:
        """The parent changes when DCs come and go, and a DC that is away has none."""
        node = self._node
        parent = node.config and node.config.parent(node.address)
        if parent is None:
            raise Unavailable(f"{node.address} is not in the layer tree")
        return node.call(parent.name, message, REPORT_TIMEOUT_S)
