"""Sending a home's logs: in order, with enough in flight to fill the link, and to the copies only what is safe."""

import asyncio
import math
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import or_

from ....model.errors import DiskFull, Unavailable
from ....model.topology import members
from ...messages.copies import Replicate
from ...net.calls import ignore
from ...net.deadline import Deadline
from ...records import unpack
from ..state.entries import HEADER, Entry, log_row
from ..state.site import Site
from ..state.tables import Reading, Table, Writing
from .outgoing import Log
from .safety import Safety

BATCH_BYTES = 64 * 2**10
QUEUED_BYTES = 4 * BATCH_BYTES  # Beyond what the link holds. A read behind them waits a few tens of milliseconds.
BACKUP_FLIGHTS = 32  # Of small batches. Writes wait for these; a copy's small changes wait for the batch before.
COPY_GAP_S = 0.1  # And for this long after it, unless somebody waits for them: each batch costs a sync at both ends.
BATCH_TIMEOUT_S = 600
MIN_REST_S, MAX_REST_S = 0.05, 0.5


@dataclass
class _Stream:
    acked: int  # Ahead of what is on disk, which is only told with the next transaction.
    acked_bytes: int
    sent: int
    sent_bytes: int
    waiting_since: float | None = None
    flights: list[asyncio.Future[None]] = field(default_factory=list)
    next_at: float = -math.inf  # For a small batch that nobody waits for.
    gap: asyncio.TimerHandle | None = None  # Set while one is held back until then.
    resting: bool = False
    rest_s: float = MIN_REST_S
    trimming: bool = False
    waiters: list[tuple[int, asyncio.Future[None]]] = field(default_factory=list)
    fresh_ms: int = 0
    fresh_next: tuple[int, int] = (0, 0)  # An entry, and the time that is fresh once it is delivered.


class Shipper:
    def __init__(self, site: Site, log: Log, safety: Safety) -> None:
        self._site, self._log, self._safety = site, log, safety
        self._streams: dict[int, _Stream] = {}

    def ship(self) -> None:
        """Send whatever can be sent now."""
        site = self._site
        self._safety.advance(self._delivered_change(site.seat.backup))
        counts = site.storage.now.counts
        for dc in members(site.config.roster.serving):
            if counts["tail", dc] > counts["acked", dc] or counts["behind", dc]:
                self._pump(dc, self._stream(dc))

    def restart(self, dc: int) -> None:
        """For a log that was discarded."""
        if stream := self._streams.pop(dc, None):
            self._recall(stream)
            self._fail_waiters(dc, stream, "was succeeded")

    async def flush(self, dcs: int, deadline: Deadline) -> None:
        """Return once these DCs have, on disk, every change made here so far."""
        site, tails = self._site, self._site.storage.now.counts
        for dc in members(dcs):
            if not site.config.roster.serving >> dc & 1 or self._has(dc, tails["tail", dc]):
                continue
            stream, waiter = self._stream(dc), (tails["tail", dc], site.node.loop.create_future())
            stream.waiters.append(waiter)
            self._pump(dc, stream)
            try:
                async with asyncio.timeout(deadline.left_s):
                    await waiter[1]
            except TimeoutError:
                raise Unavailable(f"{site.name(dc)} is not keeping up with its log") from None
            finally:
                stream.waiters.remove(waiter)

    async def make_room(self, dcs: int) -> None:
        """For bulk work: wait until little is queued for these DCs, so that writes behind it wait little."""
        site = self._site
        for dc in members(dcs):
            while not site.node.is_silent(site.name(dc)):
                if site.storage.now.counts["logged_bytes", dc] - self._stream(dc).sent_bytes < QUEUED_BYTES:
                    break
                await asyncio.sleep(0.01)

    async def drop_retired(self, timeout_s: float = 5) -> None:
        site = self._site

        def backers(view: Reading, row: bytes) -> int:
            record = view.record(row[1:])
            return site.backers(record.allowed) if record and record.home == site.dc else 0

        def drop(txn: Writing) -> None:
            for row, stamp in rows:
                if txn.get(Table.RETIRING, row) == unpack(stamp) and not backers(txn, row) & ~flushed:
                    txn.delete(Table.RETIRING, row)
                    self._log.append(txn, row[0], Entry.DROP, row[1:], unpack(stamp))

        if rows := list(site.storage.now.rows(Table.RETIRING)):
            flushed = reduce(or_, (backers(site.storage.now, row) for row, _ in rows))
            await self.flush(flushed, Deadline(timeout_s))
            await site.storage.commit(drop)

    async def tick(self) -> None:
        """Give up a log that has outgrown its limit. A follower's is bounded by the writes that wait for it."""
        site = self._site
        self.ship()

        def give_up(dc: int, txn: Writing) -> None:
            if not site.seat.followers >> dc & 1:
                self._log.give_up(dc, txn)

        for dc in members(site.config.roster.serving & ~site.seat.followers):
            if site.storage.now.counts["log_bytes", dc] > site.config.log_limit_bytes and self.lag()[dc][1] > 0:
                await site.storage.commit(partial(give_up, dc))

    def lag(self) -> dict[int, tuple[int, float]]:
        """By destination: the changes that it is owed, and for how long it has acknowledged none."""
        site, counts, now = self._site, self._site.storage.now.counts, self._site.node.loop.time()
        streams = {dc: self._stream(dc) for dc in members(site.config.roster.serving & ~(1 << site.dc))}
        return {
            dc: (counts["tail", dc] - stream.acked + counts["stale", dc], now - (stream.waiting_since or now))
            for dc, stream in streams.items()
        }

    def fresh_ms(self, dc: int) -> int:
        """A logical time before which `dc` has every change made for it. It is on disk, so it never falls."""
        view, stream = self._site.storage.now, self._stream(dc)
        if not any(view.rows(Table.RETIRING, bytes((dc,)))):  # Those copies are no longer kept up.
            latest = view.counts["tail", dc], view.counts["time_ms"]
            for number, time_ms in (stream.fresh_next, latest):
                if self._has(dc, number):
                    stream.fresh_ms, stream.fresh_next = max(stream.fresh_ms, time_ms), latest
        return stream.fresh_ms

    def _stream(self, dc: int) -> _Stream:
        counts, stream = self._site.storage.now.counts, self._streams.get(dc)
        if stream is None or stream.acked < counts["acked", dc]:  # The log was given up.
            position = counts["acked", dc], counts["logged_bytes", dc] - counts["log_bytes", dc]
            stream = self._streams[dc] = stream or _Stream(*position, *position)
            stream.acked, stream.acked_bytes = position
            self._recall(stream)
        return stream

    def _has(self, dc: int, number: int) -> bool:
        return self._stream(dc).acked >= number and not self._site.storage.now.counts["behind", dc]

    def _delivered_change(self, dc: int | None) -> int | None:
        storage = self._site.storage
        if dc is None or storage.now.counts["behind", dc]:
            return None
        packed = storage.now.packed(Table.LOG, log_row(dc, self._stream(dc).acked + 1))
        return storage.changes if packed is None else HEADER.unpack_from(packed)[0] - 1

    def _pump(self, dc: int, stream: _Stream) -> None:
        site, counts = self._site, self._site.storage.now.counts
        if stream.waiting_since is None and not self._has(dc, counts["tail", dc]):
            stream.waiting_since = site.node.loop.time()
        if stream.resting:
            return
        if site.node.is_silent(site.name(dc)) or not site.member.checked >> dc & 1:
            site.node.ping(site.name(dc))
            self._rest(dc, stream)
            return
        if not stream.trimming and (
            stream.acked > counts["acked", dc] or (counts["behind", dc] and stream.acked == counts["tail", dc])
        ):
            stream.trimming = True
            site.node.spawn(self._trim(dc, stream))

        topology, is_backup = site.config.topology, dc == site.seat.backup
        # A refill queues each small batch only once the last is acknowledged, so gaps would add up and save no sync.
        may_wait = not (stream.waiters or site.seat.followers >> dc & 1 or counts["behind", dc])
        window = QUEUED_BYTES + 1.1 * topology.mbps[site.dc][dc] * 125 * topology.rtt_ms[site.dc][dc]
        # The oldest batch is left out of the count, as one that is large is acknowledged long after it began to leave.
        while unsent := counts["logged_bytes", dc] - stream.sent_bytes:
            if unsent < BATCH_BYTES and len(stream.flights) >= (BACKUP_FLIGHTS if is_backup else 1):
                return
            if unsent < BATCH_BYTES and may_wait and site.node.loop.time() < stream.next_at:
                stream.gap = stream.gap or site.node.loop.call_at(stream.next_at, self._end_gap, dc, stream)
                return
            if (stream.sent_bytes - stream.acked_bytes) * (1 - 1 / max(len(stream.flights), 1)) >= window:
                return
            if not self._send_batch(dc, stream, is_backup, may_wait):
                return

    def _end_gap(self, dc: int, stream: _Stream) -> None:
        stream.next_at = -math.inf
        if not self._site.node.closed and self._streams.get(dc) is stream:
            self._pump(dc, stream)
        stream.gap = None

    def _send_batch(self, dc: int, stream: _Stream, is_backup: bool, may_wait: bool) -> bool:
        """A backup gets each change whole, so that what it has is always a state that its home was in."""
        site, entries, size_bytes, item_bytes, last_change = self._site, [], 0, 0, None
        for _, packed in site.storage.now.rows(Table.LOG, bytes((dc,)), after=log_row(dc, stream.sent)):
            change, billed = HEADER.unpack_from(packed)
            if not is_backup and change > self._safety.safe:
                break
            if size_bytes >= BATCH_BYTES and (change != last_change or not site.seat.followers >> dc & 1):
                break
            entries.append(packed[HEADER.size :])
            size_bytes, item_bytes, last_change = size_bytes + len(packed), item_bytes + billed, change
        if entries:
            may_wait = may_wait and bool(stream.gap) and size_bytes < BATCH_BYTES
            run = Replicate(site.dc, site.storage.now.counts["acked", dc], stream.sent + 1, entries, may_wait)
            stream.next_at = site.node.loop.time() + COPY_GAP_S
            stream.sent, stream.sent_bytes = stream.sent + len(entries), stream.sent_bytes + size_bytes
            stream.flights.append(reply := site.call(dc, run, BATCH_TIMEOUT_S, item_bytes=item_bytes))
            reply.add_done_callback(partial(self._answered, dc, stream, stream.sent, stream.sent_bytes))
        return bool(entries)

    def _answered(self, dc: int, stream: _Stream, last: int, last_bytes: int, reply: asyncio.Future[None]) -> None:
        ignore(reply)
        if reply not in stream.flights or self._site.node.closed:
            return
        stream.flights.remove(reply)
        if reply.exception():
            self._recall(stream)
            self._rest(dc, stream)
            return
        if last > stream.acked:
            stream.acked, stream.acked_bytes, stream.rest_s, stream.waiting_since = last, last_bytes, MIN_REST_S, None
        self._wake(dc, stream)

    def _wake(self, dc: int, stream: _Stream) -> None:
        for number, waiter in stream.waiters:
            if not waiter.done() and self._has(dc, number):
                waiter.set_result(None)
        self.ship()

    def _recall(self, stream: _Stream) -> None:
        flights, stream.flights, stream.sent, stream.sent_bytes = stream.flights, [], stream.acked, stream.acked_bytes
        for flight in flights:
            flight.cancel()

    def _rest(self, dc: int, stream: _Stream) -> None:
        async def rest() -> None:
            await asyncio.sleep(stream.rest_s)
            stream.resting, stream.rest_s = False, min(2 * stream.rest_s, MAX_REST_S)
            self.ship()

        site = self._site
        if site.node.is_silent(site.name(dc)):
            self._fail_waiters(dc, stream, "does not answer")
            if dc == site.seat.backup:
                self._safety.give_up_waiting()
        if not stream.resting:
            stream.resting = True
            site.node.spawn(rest())

    def _fail_waiters(self, dc: int, stream: _Stream, why: str) -> None:
        for _, waiter in stream.waiters:
            if not waiter.done():
                waiter.set_exception(Unavailable(f"{self._site.name(dc)} {why}"))

    async def _trim(self, dc: int, stream: _Stream) -> None:
        def trim(txn: Writing) -> None:
            if self._streams.get(dc) is stream:
                self._log.trim(dc, stream.acked, txn)

        try:
            await self._site.storage.commit(trim, urgent=bool(self._site.storage.now.counts["behind", dc]))
        except DiskFull:
            await asyncio.sleep(MAX_REST_S)
        stream.trimming = False
        if self._has(dc, self._site.storage.now.counts["tail", dc]):
            stream.waiting_since = None
        self._wake(dc, stream)
