"""A client's side of the protocol: retries, and the stamps that make its reads a session."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeVar

from ...actors.config import Config
from ...actors.messages.base import Message
from ...actors.messages.operating import GetStats, Settle
from ...actors.messages.reads import Items, ReadItems, Terms
from ...actors.messages.traversals import Traverse
from ...actors.messages.writes import WriteItems
from ...actors.net.deadline import Deadline, gather
from ...actors.net.node import Node
from ...actors.net.operator import Operator
from ...actors.records import Key, Outcome, Stamps, Write
from ...model.errors import DiskFull, Unavailable
from ...model.topology import members

MAX_TIMEOUT_S = 300
MAX_FLOORS = 200_000
RECENT_FLOORS = 32
FIRST_STAMP = 1  # No copy is older, so it needs no floor.

R = TypeVar("R")


class Session:
    """Remembers the stamp of each changed item that it has seen, and accepts no older copy of it."""

    def __init__(self, node: Node, config: Config, dc: int) -> None:
        self.node = node
        self.config = config
        self.dc = dc
        self._floors: Stamps = {}
        self._trim_at = MAX_FLOORS

    async def read(self, keys: Sequence[Key], strong: bool, slo_ms: float, timeout_s: float) -> Items:
        floors = {key: self._floors[key] for key in keys if key in self._floors}
        items = await self.request(partial(ReadItems, keys, Terms(strong, floors, slo_ms)), timeout_s)
        found = zip(keys, items.records, strict=True)
        if news := {key: r.stamp for key, r in found if r and r.stamp > floors.get(key, FIRST_STAMP)}:
            self.saw(news)
        return items

    async def traverse(self, query: bytes, strong: bool, slo_ms: float, timeout_s: float) -> bytes:
        """What a traversal will read is not known beforehand, so it goes with the latest floors and is checked after.

        If it used an older copy than this session had seen, it is run again at the homes.
        """
        floors = dict(islice(reversed(self._floors.items()), RECENT_FLOORS))
        result, stamps = await self.request(partial(Traverse, query, Terms(strong, floors, slo_ms)), timeout_s)
        if not strong and any(oldest < self._floors.get(key, 0) for key, (oldest, _) in stamps.items()):
            return await self.traverse(query, True, slo_ms, timeout_s)
        self.saw({key: newest for key, (_, newest) in stamps.items()})
        return result

    async def write(self, writes: Sequence[Write], timeout_s: float, *, is_heat: bool = True) -> Sequence[Outcome]:
        outcomes, stamps = await self.request(partial(WriteItems, writes, is_heat), timeout_s)
        self.saw(stamps)
        return outcomes

    def new_id(self) -> bytes:
        return self.node.world.random.randbytes(12)

    def saw(self, stamps: Stamps) -> None:
        floors = self._floors
        for key, stamp in stamps.items():
            if stamp > floors.get(key, FIRST_STAMP):
                floors.pop(key, None)  # Keeps them in the order in which they last rose.
                floors[key] = stamp
        if len(floors) >= self._trim_at:
            self._trim_at = len(floors) + MAX_FLOORS
            self.node.spawn(self.trim())

    async def request(self, message: Callable[[float], Message[R]], timeout_s: float) -> R:
        """Call the origin until it answers or time is up. `message` is given the time that the origin has."""
        deadline, origin = Deadline(timeout_s), self.config.topology.names[self.dc]
        why = None
        while True:
            left_s = deadline.left_s
            try:
                # The origin gives up a little sooner, so that its reason is heard in the place of a bare timeout.
                return await self.node.call(origin, message(0.95 * left_s), left_s)
            except DiskFull:
                raise
            except Unavailable as error:
                if why is None or left_s > 1:  # A last try with hardly any time says little about what is wrong.
                    why = error
                await deadline.pause(why)

    async def learn_of_failovers(self) -> None:
        """Needed only before calling every DC: the origin finds the way for all else."""
        stats = await Operator(self.node, self.config).ask(self.dc, GetStats(), timeout_s=30)
        if stats["lost"] != self.config.lost:
            self.config = replace(self.config, lost=stats["lost"])

    async def trim(self) -> None:
        """Once every home has flushed its logs, no copy is older than the floors of now, so they can be forgotten."""
        floors, names = self._floors.copy(), self.config.topology.names
        with suppress(Unavailable):
            await self.learn_of_failovers()
            await gather(*(self.node.call(names[dc], Settle(30), 30) for dc in members(self.config.live)))
            self._floors = {key: stamp for key, stamp in self._floors.items() if floors.get(key) != stamp}
            self._trim_at = len(self._floors) + MAX_FLOORS
