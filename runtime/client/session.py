"""A client's side of the protocol: retries, and the stamps that make its reads a session."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from ...actors.config import Config
from ...actors.net.node import Deadline, Node, gather
from ...actors.net.operator import Operator
from ...actors.records import Key, Outcome, Record, Stamps, Write, as_record
from ...model.errors import DiskFull, Unavailable
from ...model.topology import members

MAX_TIMEOUT_S = 300
ROUND_TRIPS = 10  # Enough for nearly any request, such as a new edge whose ends nobody here has heard of.
MAX_USUAL_S = 2
MAX_FLOORS = 200_000
RECENT_FLOORS = 32
FIRST_STAMP = 1  # No copy is older, so it needs no floor.


class Session:
    """Remembers the stamp of each changed item that it has seen, and accepts no older copy of it."""

    def __init__(self, node: Node, config: Config, dc: int) -> None:
        self.node = node
        self.config = config
        self.dc = dc
        self._first_try_s = 2 + ROUND_TRIPS * max(map(max, config.topology.rtt_ms)) / 1e3
        self._usual_s = 0.0  # How long answers have lately taken. A retry only adds to a busy store's work.
        self._floors: Stamps = {}
        self._trim_at = MAX_FLOORS

    async def read(
        self, keys: Sequence[Key], strong: bool, slo_ms: float, timeout_s: float
    ) -> tuple[list[Record | None], Sequence[int], int]:
        """Each key's record, the DC that served it, and the layer that the read climbed to."""
        floors = {key: self._floors[key] for key in keys if key in self._floors}
        found, served_by, layer = await self.request(
            "read", keys, floors, strong, slo_ms, size=len(keys), timeout_s=timeout_s
        )
        records = [fields and as_record(fields) for fields in found]
        if news := {
            key: r.stamp for key, r in zip(keys, records, strict=True) if r and r.stamp > floors.get(key, FIRST_STAMP)
        }:
            self.saw(news)
        return records, served_by, layer

    async def traverse(self, query: tuple[Any, ...], strong: bool, slo_ms: float, timeout_s: float) -> Any:
        """What a traversal will read is not known beforehand, so it goes with the latest floors and is checked after.

        If it used an older copy than this session had seen, it is run again at the homes.
        """
        floors = dict(islice(reversed(self._floors.items()), RECENT_FLOORS))
        result, stamps = await self.request("traverse", query, floors, strong, slo_ms, size=20_000, timeout_s=timeout_s)
        if not strong and any(oldest < self._floors.get(key, 0) for key, (oldest, _) in stamps.items()):
            return await self.traverse(query, True, slo_ms, timeout_s)
        self.saw({key: newest for key, (_, newest) in stamps.items()})
        return result

    async def write(self, writes: Sequence[Write], timeout_s: float, *, is_heat: bool = True) -> Sequence[Outcome]:
        size = len(writes) + sum(len(write.body) for write in writes if write.body) // 1000
        outcomes, stamps = await self.request("write", writes, is_heat, size=5 * size, timeout_s=timeout_s)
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

    async def request(self, method: str, *args: Any, size: int, timeout_s: float) -> Any:
        """Call the origin until it answers or time is up. A message may be lost, so no one try gets all the time."""
        deadline, origin = Deadline(timeout_s), self.config.topology.names[self.dc]
        try_s = self._first_try_s + size * 1e-3 + 8 * self._usual_s
        why, why_s = None, 0.0
        while True:
            had_s = deadline.left_s
            left_s = min(try_s, had_s)
            try:
                # The origin gives up a little sooner, so that its reason is heard in the place of a bare timeout.
                answer = await self.node.call(origin, method, *args, 0.95 * left_s, timeout_s=left_s)
            except DiskFull:
                raise
            except Unavailable as error:
                if left_s > why_s / 2:  # A last try with hardly any time says little about what is wrong.
                    why, why_s = error, left_s
                await deadline.pause(why)
                try_s *= 1.5
            else:
                self._usual_s += (min(had_s - deadline.left_s, MAX_USUAL_S) - self._usual_s) / 16
                return answer

    async def learn_of_failovers(self) -> None:
        """Needed only before calling every DC: the origin finds the way for all else."""
        stats = await Operator(self.node, self.config).ask(self.dc, "stats", timeout_s=30)
        if stats["lost"] != self.config.lost:
            self.config = replace(self.config, lost=stats["lost"])

    async def trim(self) -> None:
        """Once every home has flushed its logs, no copy is older than the floors of now, so they can be forgotten."""
        floors, names = self._floors.copy(), self.config.topology.names
        with suppress(Unavailable):
            await self.learn_of_failovers()
            await gather(*(self.node.call(names[dc], "settle", 30, timeout_s=30) for dc in members(self.config.live)))
            self._floors = {key: stamp for key, stamp in self._floors.items() if floors.get(key) != stamp}
            self._trim_at = len(self._floors) + MAX_FLOORS
