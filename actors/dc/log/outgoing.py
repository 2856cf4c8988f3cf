"""The ordered, acknowledged log that carries a home's changes to the copies in each other DC.

An entry is appended in the transaction that makes the change, and removed once the destination has it on disk, so a
crash at either end repeats entries and loses none. The home alone decides who holds a copy: fills and drops travel
in the log too, and so cannot race the changes around them.
"""

import asyncio
from contextlib import suppress
from enum import IntEnum
from functools import partial
from itertools import islice
from typing import Any

from ....model.errors import Error, Unavailable
from ....model.topology import members
from ...messages.copies import Replicate
from ...messages.links import Ping
from ...net.deadline import Deadline
from ...records import Arc, Key, Record, is_vertex, pack, unpack
from ..state.site import Site
from ..state.storage import Reading, Table, Writing, under

BATCH_BYTES = 256 * 2**10  # Small enough that a read behind a batch on its link waits a few tens of milliseconds.
REFILL_KEYS = 500
RETRY_S = 0.2
MAX_SLACK = 64


class Entry(IntEnum):
    FILL = 0  # The record and the whole adjacency.
    PUT = 1  # The record.
    ARC = 2  # The vertex's new stamp, one arc, and whether it is there.
    DROP = 3  # The item's stamp.
    RECEIPT = 4  # For the backup, so that a retry applies once even across a failover.


def _row(dc: int, number: int) -> bytes:
    return bytes((dc,)) + number.to_bytes(8)


class Log:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._shipping: set[int] = set()
        self._waiters: dict[int, list[tuple[int, asyncio.Future[None]]]] = {}
        self._waiting_since: dict[int, float] = {}

    # At the home.

    def append(self, txn: Writing, dc: int, entry: Entry, key: Key, *content: Any, item_bytes: int = 0) -> None:
        counts = txn.counts
        if counts["behind", dc] and txn.get(Table.STALE, bytes((dc,)) + key):
            return
        packed = pack((item_bytes, entry, key, *content))
        counts["tail", dc] += 1
        counts["log_bytes", dc] += len(packed)
        txn.put_packed(Table.LOG, [(_row(dc, counts["tail", dc]), packed)])

    def fill(self, txn: Writing, dc: int, key: Key, record: Record, item_bytes: int = 0) -> None:
        txn.delete(Table.RETIRING, bytes((dc,)) + key)
        self.append(txn, dc, Entry.FILL, key, record, txn.arcs(key) if is_vertex(key) else (), item_bytes=item_bytes)

    def copy_receipts(self, txn: Writing, backup: int, key: Key) -> None:
        """For a backup, given as a mask, that has missed an item's writes: a retry may yet find it the home."""
        for dc in members(backup & ~(1 << self._site.dc)):
            for row, receipt in list(txn.rows(Table.RECEIPTS, under(key))):
                self.append(txn, dc, Entry.RECEIPT, key, row, unpack(receipt))

    def drop(self, txn: Writing, dc: int, key: Key, stamp: int) -> None:
        """Where a residency rule can change an item's backup, a copy may be its only second record until the new
        backup is filled. There it is retired, and dropped once the backup is known to have caught up."""
        topology = self._site.config.topology
        if topology.min_copies > 1 and topology.residency:
            txn.put(Table.RETIRING, bytes((dc,)) + key, stamp)
        else:
            self.append(txn, dc, Entry.DROP, key, stamp)

    def subscribe(self, txn: Writing, dc: int, key: Key, record: Record) -> None:
        """Give `dc` a copy of a home item, and bill for the making."""
        new = record._replace(holders=record.holders | 1 << dc)
        txn.replace(key, record, new)
        self.fill(txn, dc, key, new, new.size_bytes)
        txn.meter["usd", "movement"] += self._site.prices.copy(self._site.dc, dc, new.size_bytes)
        txn.meter[("copies_created",)] += new.body is not None

    def ship(self) -> None:
        """Start sending to every DC that is owed something."""
        for dc in members(self._site.config.live):
            if dc not in self._shipping and self._owes(dc):
                self._shipping.add(dc)
                self._site.node.spawn(self._ship(dc))

    async def bound(self) -> None:
        """Trade each log that is over its limit for the keys in it, which cannot outnumber the copies there."""
        for dc in members(self._site.config.live):
            if self._site.storage.now.counts["log_bytes", dc] > self._site.config.log_limit_bytes:
                await self._site.storage.commit(partial(self._give_up, dc))

    async def drop_retired(self, timeout_s: float = 5) -> None:
        site = self._site

        def backup(view: Reading, row: bytes) -> int:
            record = view.record(row[1:])
            return site.config.backup(site.dc, record.allowed) if record and record.home == site.dc else 0

        def drop(txn: Writing) -> None:
            for row, stamp in rows:
                if txn.get(Table.RETIRING, row) == unpack(stamp) and not backup(txn, row) & ~backups:
                    txn.delete(Table.RETIRING, row)
                    self.append(txn, row[0], Entry.DROP, row[1:], unpack(stamp))

        if rows := list(site.storage.now.rows(Table.RETIRING)):
            backups = sum({backup(site.storage.now, row) for row, _ in rows})
            await self.flush(backups, Deadline(timeout_s))
            await site.storage.commit(drop)

    async def flush(self, dcs: int, deadline: Deadline) -> None:
        """Return once these DCs have, on disk, every change made here so far."""
        tails = self._site.storage.now.counts
        for dc in members(dcs):
            if self._delivered(dc, tails["tail", dc]):
                continue
            waiter = tails["tail", dc], self._site.node.loop.create_future()
            self._waiters.setdefault(dc, []).append(waiter)
            try:
                await asyncio.wait_for(waiter[1], deadline.left_s)
            except TimeoutError:
                raise Unavailable(f"{self._site.config.topology.names[dc]} is not keeping up with its log") from None
            finally:
                self._waiters[dc].remove(waiter)

    def lag(self) -> dict[int, tuple[int, float]]:
        """By destination: the changes that it is owed, and for how long it has acknowledged none."""
        counts, now = self._site.storage.now.counts, self._site.node.loop.time()
        return {
            dc: (counts["tail", dc] - counts["acked", dc] + counts["stale", dc], now - self._waiting_since.get(dc, now))
            for dc in members(self._site.config.live & ~(1 << self._site.dc))
        }

    def discard(self, txn: Writing, dc: int) -> None:
        """Forget a DC that was failed over."""
        for table in (Table.LOG, Table.STALE, Table.RETIRING):
            txn.clear(table, bytes((dc,)))
        for name in ("tail", "acked", "log_bytes", "behind", "stale"):
            del txn.counts[name, dc]

    def _owes(self, dc: int) -> bool:
        return not self._delivered(dc, self._site.storage.now.counts["tail", dc])

    def _is_all(self, dc: int, number: int) -> bool:
        counts = self._site.storage.now.counts
        return counts["tail", dc] == number and not counts["behind", dc]

    def _delivered(self, dc: int, number: int) -> bool:
        counts = self._site.storage.now.counts
        return counts["acked", dc] >= number and not counts["behind", dc]

    async def _ship(self, dc: int) -> None:
        site, slack = self._site, 1
        self._waiting_since[dc] = site.node.loop.time()
        try:
            while self._owes(dc):
                first, entries, item_bytes = self._batch(dc)
                sending_s = site.config.topology.latency_ms(site.dc, dc, sum(map(len, entries))) / 1e3
                timeout_s = slack * (site.patience_s(dc) + sending_s)
                try:
                    await site.call(dc, Replicate(site.dc, first, entries), timeout_s, item_bytes=item_bytes)
                    last = first + len(entries) - 1
                    urgent = bool(self._waiters.get(dc)) or not self._is_all(dc, last)
                    await site.storage.commit(partial(self._acknowledge, dc, last), urgent=urgent)
                except Error:
                    slack = min(2 * slack, MAX_SLACK)  # The link may be slower than the topology says.
                    await self._until_answering(dc)
                    continue
                slack, self._waiting_since[dc] = max(1, slack // 2), site.node.loop.time()
                for number, waiter in self._waiters.get(dc, ()):
                    if not waiter.done() and self._delivered(dc, number):
                        waiter.set_result(None)
        finally:
            self._shipping.remove(dc)
            del self._waiting_since[dc]

    async def _until_answering(self, dc: int) -> None:
        while True:
            await asyncio.sleep(RETRY_S)
            with suppress(Error):
                return await self._site.call(dc, Ping(), self._site.patience_s(dc))

    def _batch(self, dc: int) -> tuple[int, list[bytes], int]:
        """The number of the first entry, the entries, and how many of their bytes are already billed."""
        view, entries, size_bytes, item_bytes = self._site.storage.now, [], 0, 0
        for _, packed in view.rows(Table.LOG, bytes((dc,))):
            billed, entry, *_ = unpack(packed)
            if size_bytes >= BATCH_BYTES and entry != Entry.RECEIPT:
                break
            entries.append(packed)
            size_bytes, item_bytes = size_bytes + len(packed), item_bytes + billed
        return view.counts["acked", dc] + 1, entries, item_bytes

    def _acknowledge(self, dc: int, last: int, txn: Writing) -> None:
        counts = txn.counts
        for row, packed in list(islice(txn.rows(Table.LOG, bytes((dc,))), max(0, last - counts["acked", dc]))):
            txn.delete(Table.LOG, row)
            counts["log_bytes", dc] -= len(packed)
        counts["acked", dc] = max(counts["acked", dc], last)
        if counts["stale", dc]:
            self._refill(dc, txn)
        elif counts["acked", dc] >= counts["behind", dc]:
            del counts["behind", dc]

    def _give_up(self, dc: int, txn: Writing) -> None:
        counts = txn.counts
        for key in {unpack(packed)[2]: None for _, packed in txn.rows(Table.LOG, bytes((dc,)))}:
            counts["stale", dc] += not txn.get(Table.STALE, bytes((dc,)) + key)
            txn.put(Table.STALE, bytes((dc,)) + key, True)
        txn.clear(Table.LOG, bytes((dc,)))
        counts["acked", dc] = counts["behind", dc] = counts["tail", dc]
        counts["log_bytes", dc] = 0
        txn.meter[("resyncs",)] += 1

    def _refill(self, dc: int, txn: Writing) -> None:
        """Queue the present state of some stale copies. The DC is behind until it has acknowledged the last of them."""
        counts, site = txn.counts, self._site
        for row, _ in list(islice(txn.rows(Table.STALE, bytes((dc,))), REFILL_KEYS)):
            if counts["log_bytes", dc] > min(BATCH_BYTES, site.config.log_limit_bytes // 2):
                break
            txn.delete(Table.STALE, row)
            counts["stale", dc] -= 1
            key, record = row[1:], txn.record(row[1:])
            if record is None or record.home != site.dc:  # It was handed over, and `dc` held no copy by then.
                self.append(txn, dc, Entry.DROP, key, (txn.get(Table.FORWARDS, key) or (None, 0))[1] - 1)
            elif record.holders >> dc & 1:
                self.fill(txn, dc, key, record)
                self.copy_receipts(txn, site.config.backup(site.dc, record.allowed) & 1 << dc, key)
            elif txn.get(Table.RETIRING, row) is None:
                self.append(txn, dc, Entry.DROP, key, record.stamp)
        counts["behind", dc] = counts["tail", dc]

    # At the destination.

    async def replicate(self, run: Replicate) -> None:
        source, first, entries = run.source, run.first, run.entries

        def apply_new(txn: Writing) -> None:
            for number, packed in enumerate(entries, first):
                if number > txn.counts["applied", source]:
                    txn.counts["applied", source] = number
                    self._apply(txn, *unpack(packed)[1:])

        await self._site.storage.commit(apply_new)

    def _apply(self, txn: Writing, entry: int, key: Key, *content: Any) -> None:
        """An item's last home may still be sending when its next has begun. The stamps tell which is which."""
        if entry == Entry.RECEIPT:
            txn.put(Table.RECEIPTS, *content)
            return
        old = txn.record(key)
        stamp = content[0][0] if entry in (Entry.FILL, Entry.PUT) else content[0]
        if stamp < old.stamp if old else entry != Entry.FILL:
            return
        if entry == Entry.DROP:
            txn.replace(key, old, None)
            txn.set_arcs(key, ())
        elif entry == Entry.ARC and old:
            txn.restamp(key, old, stamp)
            txn.set_arc(key, Arc._make(content[1]), content[2])
        else:
            txn.replace(key, old, Record._make(content[0]))
            if entry == Entry.FILL:
                txn.set_arcs(key, content[1])
