"""A client's side of the protocol: choosing an origin, retrying, and keeping its reads a session."""

import asyncio
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar
from zlib import crc32

from ...actors.config import Config
from ...actors.messages.base import Message
from ...actors.messages.reads import Hello, Items, ReadItems, Terms
from ...actors.messages.traversals import Traverse
from ...actors.messages.writes import WriteItems
from ...actors.net.calls import Parts
from ...actors.net.deadline import Deadline
from ...actors.net.node import Node, is_unknown
from ...actors.net.operator import Caller
from ...actors.records import Key, Outcome, Record, Stamps, Write
from ...model.errors import DiskFull, Error, Unavailable
from ...model.topology import members
from .bundles import Bundles
from .floors import FIRST_STAMP, TOKEN_BYTES, Floors

RECENT_FLOORS = 32
BUNDLED_KEYS = 64  # A larger read gains nothing by company.
STALE_TIME_S = 60  # After this long with no answer, what it knows of the logical time is too old to date a write by.
LOOK_AROUND_S = 0.5  # A request that has failed for this long asks the other DCs whether the roster has changed.

R = TypeVar("R")


class Session(Caller):
    """Remembers the stamp of each changed item that it has seen, and accepts no older copy of it."""

    def __init__(self, node: Node, config: Config, dc: int, token: str | None = None) -> None:
        super().__init__(node, config)
        self.dc = dc  # Its own, which it leaves while that is lost.
        self.floors, self._token_ms = (Floors(), 0) if token is None else Floors.from_token(token, store_mark(config))
        self._answered_at = -math.inf
        self._bundles, self._reading = Bundles(node, self.floors, self._call, self._saw_records), 0

    @property
    def origin(self) -> int:
        """Its own DC, or while that is away or silent, the nearest that is neither."""
        config, node = self.config, self.node
        if config.live >> self.dc & 1 and not node.is_silent(config.topology.names[self.dc]):
            return self.dc
        choices = sum(1 << dc for dc in members(config.live) if not node.is_silent(config.topology.names[dc]))
        if not choices and not config.lost >> self.dc & 1:
            return self.dc
        return config.topology.nearest(self.dc, choices or config.live)

    async def read(self, keys: Sequence[Key], strong: bool, slo_ms: float, timeout_s: float) -> Items:
        """A small read that is made while others are open is first tried in a bundle."""
        self._reading += 1
        try:
            tried = None
            if self._reading > 1 and 0 < len(keys) <= BUNDLED_KEYS:
                began = self.node.loop.time()
                try:
                    return await self._bundles.add(keys, strong, slo_ms, timeout_s)
                except Unavailable as error:
                    tried = self.node.loop.time() - began, error
                except Error as error:
                    if not is_unknown(error):
                        raise
            floors = self.floors.of(keys)
            terms = Terms(strong, floors, slo_ms, self.floors.horizon_ms)
            items = await self.request(partial(ReadItems, keys, terms), timeout_s, tried)
            self._saw_records(keys, items.records, floors)
            return items
        finally:
            self._reading -= 1

    async def traverse(self, query: bytes, strong: bool, slo_ms: float, timeout_s: float) -> bytes:
        """What a traversal will read is not known beforehand, so it goes with the latest floors and is checked after.

        If it used an older copy than this session had seen, it is run again at the homes.
        """
        terms = Terms(strong, self.floors.latest(RECENT_FLOORS), slo_ms, self.floors.horizon_ms)
        result, newest, oldest = await self.request(partial(Traverse, query, terms), timeout_s)
        changed = self.floors.unlike(newest)
        is_stale = self.floors.is_above(changed) or self.floors.is_above(oldest)
        if not strong and (is_stale or self.floors.horizon_ms > terms.horizon_ms):
            return await self.traverse(query, True, slo_ms, timeout_s)
        self.saw(changed)
        return result

    async def write(self, writes: Sequence[Write], timeout_s: float, *, is_heat: bool = True) -> Sequence[Outcome]:
        deadline = Deadline(timeout_s)
        if self.node.world.clock() - self._answered_at > STALE_TIME_S:
            await self.request(lambda _: Hello(), timeout_s)
        message = partial(WriteItems, writes, is_heat, self.node.time.now_ms())
        outcomes, stamps = await self.request(message, deadline.left_s)
        self.saw(stamps)
        return outcomes

    def new_id(self) -> bytes:
        return self.node.world.random.randbytes(12)

    def saw(self, stamps: Stamps) -> None:
        self.floors.raise_to(stamps, self._now_ms())

    def token(self, max_bytes: int = TOKEN_BYTES) -> str:
        return self.floors.token(store_mark(self.config), self._now_ms(), max_bytes)

    async def request(
        self, message: Callable[[float], Message[R]], timeout_s: float, tried: tuple[float, Unavailable] | None = None
    ) -> R:
        """Call an origin until it answers or time is up. `message` is given the time that the origin has.

        `tried` has the seconds that a first try took, and how it failed.
        """
        spent_s, why = tried or (0, None)
        deadline = Deadline(left_s := timeout_s - spent_s)
        while True:
            if why:
                if timeout_s - deadline.left_s > min(LOOK_AROUND_S, timeout_s / 2):
                    self.listen()
                await deadline.pause(why)
                left_s = deadline.left_s
            try:
                reply = await self._call(message, left_s)
            except DiskFull:
                raise
            except Unavailable as error:
                if why is None or left_s > 1:  # A last try with hardly any time says little about what is wrong.
                    why = error
            else:
                self._answered_at = self.node.world.clock()
                return reply

    def _call(
        self, message: Callable[[float], Message[R]], left_s: float, parts: Parts | None = None
    ) -> asyncio.Future[R]:
        config, origin = self.config, self.dc
        names = config.topology.names
        if not config.live >> origin & 1 or self.node.is_silent(names[origin]):
            origin = self.origin
            if origin != self.dc and not config.lost >> self.dc & 1:
                self.node.ping(names[self.dc], every_s=1)
        # The origin gives up a little sooner, so that its reason is heard in the place of a bare timeout.
        return self.node.call(names[origin], message(0.95 * left_s), left_s, silences=2, parts=parts)

    def _saw_records(self, keys: Iterable[Key], records: Sequence[Record | None], floors: Stamps) -> None:
        """`floors` are those that were sent."""
        news: Stamps = {}
        for key, record in zip(keys, records):  # noqa: B905 (`strict` doubles the cost of a short loop)
            if record and record.stamp > FIRST_STAMP and record.stamp > floors.get(key, 0):
                news[key] = max(record.stamp, news.get(key, 0))
        if news:
            self.saw(news)
        self._answered_at = self.node.world.clock()

    def _now_ms(self) -> int:
        return max(self.node.time.now_ms(), self._token_ms)


def store_mark(config: Config) -> int:
    """Tells one store's tokens from another's."""
    return crc32(repr(float(config.created_at)).encode())
