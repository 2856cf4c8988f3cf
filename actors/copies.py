"""Making and dropping copies: the holder asks, and the home decides and answers through its log."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from ..model.errors import Error
from ..model.topology import GB
from .log import Log
from .node import Deadline, gather
from .site import Site, grouped
from .storage import Reading, Writing
from .uplink import Uplink
from .wire import Key, Record

CHUNK_ITEMS = 500  # Per call, so that reads and writes get their turn in between.
CHUNK_TIMEOUT_S = 20
LANE_MS = 80

Located = Sequence[tuple[Key, int]]  # Items, each with its home.


class Copies:
    def __init__(self, site: Site, log: Log, uplink: Uplink) -> None:
        self._site = site
        self._log = log
        self._uplink = uplink
        self.withdrawn: set[Key] = set()  # Still here, but no longer listed in the directory.

    # At the holder.

    async def take(self, items: Located) -> None:
        """Subscribe and be filled. A copy is announced when its fill is on disk, and from there the log keeps it up."""
        await self._ask_homes("subscribe", items)

    async def drop(self, items: Located) -> None:
        """Withdraw the copies from the directory, and only then let them go."""
        keys = dict.fromkeys(key for key, _ in items)
        self.withdrawn.update(keys)
        try:
            self._uplink.changed.update(keys)
            await self._uplink.flush()
            await self._ask_homes("unsubscribe", items)
        finally:
            self.withdrawn.difference_update(keys)
            self._uplink.changed.update(keys)  # Lists again any that its home would not let go.

    async def _ask_homes(self, method: str, items: Located) -> None:
        site = self._site

        async def ask(home: int, chunks: Iterator[list[Key]]) -> None:
            with suppress(Error):  # A home that is away keeps its items as they are, and the next epoch asks again.
                for chunk in chunks:
                    room = (self._room_bytes(),) if method == "subscribe" else ()
                    await site.call(home, method, site.dc, chunk, *room, timeout_s=CHUNK_TIMEOUT_S)

        elsewhere = site.config.live & ~(1 << site.dc)
        groups = grouped((item for item in items if elsewhere >> item[1] & 1), lambda item: item[1])
        chunks = {home: _chunks([key for key, _ in group]) for home, group in groups.items()}
        if self._room_bytes() < float("inf"):
            for home in chunks:  # Each call must be told the room that the one before it left.
                await ask(home, chunks[home])
            return
        # A far home gets several calls at once, or most of the time would go in waiting for the link.
        lanes = {
            home: 1 + min(int(site.rtt_ms.get(home, 0) / LANE_MS), 3, len(groups[home]) // CHUNK_ITEMS)
            for home in groups
        }
        await gather(*(ask(home, chunks[home]) for home in groups for _ in range(lanes[home])))

    def _room_bytes(self) -> float:
        site, counts = self._site, self._site.storage.now.counts
        return site.config.topology.dcs[site.dc].capacity_gb * GB - counts["home_bytes"] - counts["copy_bytes"]

    # At the home.

    async def subscribe(self, dc: int, keys: Sequence[Key], room_bytes: float) -> None:
        def add(txn: Writing) -> None:
            room = room_bytes
            for key in keys:
                record = self._live(txn, key)
                if record and (record.allowed & ~record.holders) >> dc & 1 and record.size_bytes <= room:
                    room -= record.size_bytes
                    self._log.subscribe(txn, dc, key, record)

        await self._change(add, dc)

    async def unsubscribe(self, dc: int, keys: Sequence[Key]) -> None:
        site = self._site

        def remove(txn: Writing) -> None:
            for key in keys:
                record = self._live(txn, key)
                if record and (record.holders & ~site.config.backup(site.dc, record.allowed)) >> dc & 1:
                    txn.replace(key, record, record._replace(holders=record.holders & ~(1 << dc)))
                    self._log.drop(txn, dc, key, record.stamp)
                    txn.meter[("copies_evicted",)] += 1

        await self._change(remove, dc)

    async def _change(self, change: Callable[[Writing], None], dc: int) -> None:
        self._site.check_recovered()
        await self._site.storage.commit(change)
        await self._log.flush(1 << dc, Deadline(CHUNK_TIMEOUT_S))

    def _live(self, view: Reading, key: Key) -> Record | None:
        record, site = view.record(key), self._site
        return record if record and record.body and record.home == site.dc and key not in site.frozen else None


def _chunks(keys: list[Key]) -> Iterator[list[Key]]:
    return (keys[start : start + CHUNK_ITEMS] for start in range(0, len(keys), CHUNK_ITEMS))
