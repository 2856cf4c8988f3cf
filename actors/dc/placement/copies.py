"""Making and dropping copies: the holder asks, and the home decides and answers through its log."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import filterfalse, islice

from ....model.errors import Error, Unavailable
from ....model.topology import GB
from ...cluster.uplink import Uplink
from ...messages.base import Message
from ...messages.copies import Subscribe, Unsubscribe
from ...messages.tree import Located
from ...net.deadline import Deadline, gather
from ...records import SEALED, Key, Record, grouped, is_vertex
from ..log.outgoing import Log
from ..log.shipping import Shipper
from ..state.bodies import keep_body
from ..state.site import Site
from ..state.tables import Reading, Writing

# Reads and writes get their turn between calls, so calls are small when there is time for many.
MIN_CHUNK_ITEMS, MAX_CHUNK_ITEMS = 12, 500
MIN_CHUNK_S = 0.05
CHUNK_TIMEOUT_S = 20
LANE_MS = 80


class Copies:
    def __init__(self, site: Site, log: Log, shipper: Shipper, uplink: Uplink) -> None:
        self._site = site
        self._log = log
        self._shipper = shipper
        self._uplink = uplink
        self.withdrawn: set[Key] = set()  # Still here, but no longer listed in the directory.

    # At the holder.

    async def take(self, items: Located, over_s: float = 0) -> None:
        """Subscribe and be filled. A copy is announced when its fill is on disk, and from there the log keeps it up."""
        await self._ask_homes(lambda keys: Subscribe(self._site.dc, keys, self._room_bytes()), items, over_s)

    async def drop(self, items: Located, over_s: float) -> None:
        """Withdraw the copies from the directory, and only then let them go."""
        keys = dict.fromkeys(key for key, _ in items)
        self.withdrawn.update(keys)
        try:
            self._uplink.changed.update(keys)
            await self._uplink.flush()
            await self._ask_homes(partial(Unsubscribe, self._site.dc), items, over_s)
        finally:
            self.withdrawn.difference_update(keys)
            self._uplink.changed.update(keys)  # Lists again any that its home would not let go.

    async def renew(self) -> None:
        """The copies of a home that was succeeded are no longer kept up. Have its heir take them on, or drop them."""
        site, asked, after = self._site, self._site.storage.now.counts["renewing"], b""

        def drop(void: list[Key], txn: Writing) -> None:
            site.check_recovered()
            for key in void:
                if (copy := txn.record(key)) and self._heir_of(txn, key, copy) is not None:
                    keep_body(txn, key, copy, site.config.topology.everywhere)
                    txn.forget(key)

        while asked and (page := list(islice(site.storage.now.records(after=after), MAX_CHUNK_ITEMS))):
            view, after = site.storage.now, page[-1][0]
            heirs = {key: heir for key, copy in page if (heir := self._heir_of(view, key, copy)) is not None}
            for heir, keys in grouped(heirs, heirs.__getitem__).items():
                await site.call(heir, Subscribe(site.dc, keys, math.inf), CHUNK_TIMEOUT_S)
                await site.storage.commit(partial(drop, keys))
            await asyncio.sleep(0)
        if asked:
            await site.storage.commit(lambda txn: txn.counts.subtract({"renewing": asked}))

    def _heir_of(self, view: Reading, key: Key, copy: Record) -> int | None:
        """Who else has an item, if the home that sent this copy was succeeded, or the one that it was handed to."""
        site, home_at, known = self._site, self._site.config.roster.home_at, view.last_known(key, copy)
        assert known
        is_void = home_at(*known) != known[0] or home_at(copy.home, copy.stamp) != copy.home
        return home_at(*known) if is_void and site.dc not in (copy.home, home_at(*known)) else None

    async def _ask_homes(self, message: Callable[[list[Key]], Message[None]], items: Located, over_s: float) -> None:
        site = self._site

        async def ask(home: int, chunks: Iterator[tuple[float, list[Key]]]) -> None:
            with suppress(Error):  # A home that is away keeps its items as they are, and the next epoch asks again.
                for due, chunk in chunks:
                    if over_s:
                        await asyncio.sleep(due - site.node.loop.time())
                        if site.controls.paused:
                            return
                    await site.call(home, message(chunk), CHUNK_TIMEOUT_S)

        elsewhere = site.config.live & ~(1 << site.dc)
        groups = grouped((item for item in items if elsewhere >> item[1] & 1), lambda item: item[1])
        chunks = {home: self._schedule(home, [key for key, _ in group], over_s) for home, group in groups.items()}
        if self._room_bytes() < math.inf:
            for home in chunks:  # Each call must be told the room that the one before it left.
                await ask(home, chunks[home])
            return
        # A far home gets several calls at once, or most of the time would go in waiting for the link.
        lanes = {
            home: 1 + min(int(site.rtt_ms.get(home, 0) / LANE_MS), 3, len(groups[home]) // MAX_CHUNK_ITEMS)
            for home in groups
        }
        await gather(*(ask(home, chunks[home]) for home in groups for _ in range(lanes[home])))

    def _schedule(self, home: int, keys: list[Key], over_s: float) -> Iterator[tuple[float, list[Key]]]:
        """The calls to one home, each with the time when it is due.

        Each takes a run of edges, which share pages on disk, and its share of the vertices, which bring their arcs.
        """
        site, keys = self._site, sorted(keys)
        call_s = MIN_CHUNK_S + 2e-3 * site.rtt_ms.get(home, 0)  # One round trip to ask, and one for the log.
        count = max(min(int(over_s / call_s), len(keys) // MIN_CHUNK_ITEMS), math.ceil(len(keys) / MAX_CHUNK_ITEMS))
        edges, vertices = list(filterfalse(is_vertex, keys)), list(filter(is_vertex, keys))
        first = site.node.loop.time() + over_s / count * site.node.world.random.random()  # Out of step with other DCs.
        runs = (edges[turn * len(edges) // count : (turn + 1) * len(edges) // count] for turn in range(count))
        return ((first + turn * over_s / count, run + vertices[turn::count]) for turn, run in enumerate(runs))

    def _room_bytes(self) -> float:
        site, counts = self._site, self._site.storage.now.counts
        return site.config.topology.dcs[site.dc].capacity_gb * GB - counts["home_bytes"] - counts["copy_bytes"]

    # At the home.

    async def subscribe(self, asked: Subscribe) -> None:
        dc, keys = asked.holder, asked.keys

        def add(txn: Writing) -> None:
            room = asked.room_bytes
            self._site.check_recovered()
            if not self._site.holding(txn) >> dc & 1:
                raise Unavailable(f"{self._site.node.address} is still putting its records in order")
            for key in keys:
                record = self._live(txn, key)
                if record and (record.allowed & ~record.holders) >> dc & 1 and record.size_bytes <= room:
                    room -= record.size_bytes
                    self._log.subscribe(txn, dc, key, record)

        await self._change(add, dc)

    async def unsubscribe(self, asked: Unsubscribe) -> None:
        site, dc, keys = self._site, asked.holder, asked.keys

        def remove(txn: Writing) -> None:
            site.check_recovered()
            if not site.holding(txn) >> dc & 1:
                return
            for key in keys:
                record = self._live(txn, key)
                if record and record.body != SEALED and (record.holders & ~site.backers(record.allowed)) >> dc & 1:
                    record = self._log.back_up(txn, key, record)
                    txn.set_record(key, record._replace(holders=record.holders & ~(1 << dc)))
                    self._log.drop(txn, dc, key, record.stamp)
                    txn.meter[("copies_evicted",)] += 1

        await self._change(remove, dc)

    async def _change(self, change: Callable[[Writing], None], dc: int) -> None:
        site = self._site
        # Its last backup may be keeping its items.
        if site.config.topology.min_copies > 1 and site.seat.backup is None:
            raise Unavailable(f"{site.node.address} has no backup")
        await site.storage.commit(change)
        await self._shipper.flush(1 << dc, Deadline(CHUNK_TIMEOUT_S))

    def _live(self, view: Reading, key: Key) -> Record | None:
        record, site = view.record(key), self._site
        return record if record and record.body and record.home == site.dc and key not in site.frozen else None
