"""Collecting what deleted items leave behind: tombstones, notes of removed arcs, forwards and registry rows.

Invariants: a row goes only when no message that it fences can still be applied. An id that is used again afterwards has
one home, and higher stamps and versions than it ever had.

A *drain* waits until every DC has delivered the chores and log entries that it had when the drain began. What they sent
may still be on its way, but a chore or a hand-over is refused once it is `RECEIPT_MS` old, as a write is. So that long
after a drain has ended, nothing from before it can arrive, and the graves dug before it are ripe.

A tombstone is collected only at its id's first home. One that is elsewhere is sent back at the next pass, as it ripens
only from its arrival. Then the forwards go, since no search needs them; then the tombstone, which leaves an id that was
claimed and never written. The registry row goes when its own grave is ripe, so no DC has any trace of an id by the time
that it can get another first home.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

from ....model.errors import Error, Unavailable
from ....model.topology import members
from ...ids import named_home
from ...messages.base import Message
from ...messages.collection import Drain, Purge, Unregister, Unused
from ...net.deadline import Deadline, gather
from ...records import Key, Record, grouped, pack, unpack
from ..log.outgoing import Log
from ..log.safety import Safety
from ..log.shipping import Shipper
from ..origin.registrars import ask_registrars
from ..state.entries import Entry
from ..state.receipts import RECEIPT_MS, has_receipts, is_expired
from ..state.site import Site
from ..state.tables import Reading, Table, Writing, grave_row
from .chores import EDGES, HAND_OVERS
from .ownership import Ownership

PASS_MS = 60_000  # Of logical time, between passes over the graves.
PAGE_ROWS = 1000
TIMEOUT_S = 30


class Drained(NamedTuple):
    began_ms: int
    ended_ms: int
    stamp: int  # The highest of any tombstone here when it began.
    version: int


class Collector:
    def __init__(
        self,
        site: Site,
        log: Log,
        safety: Safety,
        shipper: Shipper,
        ownership: Ownership,
        is_tidying: Callable[[], bool],
        forget_hint: Callable[[Key], None],
    ) -> None:
        self._site, self._log, self._safety, self._shipper = site, log, safety, shipper
        self._ownership, self._is_tidying, self._forget_hint = ownership, is_tidying, forget_hint
        self._due_ms = site.node.time.now_ms() + PASS_MS
        self.handlers = (
            Drain.answered_by(self.drain),
            Purge.answered_by(self.purge),
            Unused.answered_by(self.unused),
        )

    async def step(self) -> None:
        site, roster, now_ms = self._site, self._site.config.roster, self._site.node.time.now_ms()
        # What is on the disk of a DC that is away may yet be salvaged, and only tombstones outrank it.
        if now_ms < self._due_ms or roster.live != roster.seated or not site.storage.now.size(Table.GRAVES):
            return
        self._due_ms = now_ms + PASS_MS
        drains = site.storage.load("drains", list[Drained]) or []
        ripe = max((each for each in drains if is_expired(each.ended_ms, now_ms)), default=Drained(0, 0, 0, 0))
        counts = site.storage.now.counts
        await self._ask_all(Drain(roster.era, ripe.stamp, ripe.version))
        latest = Drained(now_ms, site.node.time.now_ms(), counts["buried_stamp"], counts["buried_version"])
        site.storage.save("drains", [*(each for each in drains if each >= ripe), latest])
        after, last_pass_ms = b"", drains[-1].began_ms if drains else 0
        while page := list(islice(site.storage.now.rows(Table.GRAVES, after=after), PAGE_ROWS)):
            after, dug_ms = page[-1][0], {row: unpack(packed) for row, packed in page}
            if graves := [row for row, ms in dug_ms.items() if ms < ripe.began_ms]:
                await self._collect(graves, ripe, roster.era)
            fresh = [row[1:] for row, ms in dug_ms.items() if ms >= last_pass_ms and row[0] == Table.ITEMS]
            await self._send_back([key for key in fresh if self._tombstone(site.storage.now, key)])
            await asyncio.sleep(0)

    async def _collect(self, graves: list[bytes], ripe: Drained, era: int) -> None:
        site, rows = self._site, grouped(graves, lambda grave: grave[0])
        keys, unregistered = ([grave[1:] for grave in rows.get(table, ())] for table in (Table.ITEMS, Table.REGISTRY))

        def close(graves: Sequence[bytes], txn: Writing) -> None:
            for grave in graves:
                if _is_ripe(txn, grave, ripe):
                    txn.delete(Table.GRAVES, grave)
                    if grave[0] == Table.UNLINKED:
                        txn.delete(Table.UNLINKED, grave[1:])

        tombstones = {key: record for key in keys if (record := self._tombstone(site.storage.now, key))}
        gone = [grave_row(Table.ITEMS, key) for key in keys if key not in tombstones]
        await site.storage.commit(partial(close, [*gone, *rows.get(Table.UNLINKED, ())]))
        # They are looked at again, as one may have been buried anew during the commit.
        view = site.storage.now
        tombstones = {
            key: record
            for key, record in tombstones.items()
            if _is_ripe(view, grave_row(Table.ITEMS, key), ripe) and not self._is_needed(view, key)
        }
        if tombstones:
            await self._remove(tombstones, era)
        await gather(*(self._unregister(*each) for each in grouped(unregistered, site.config.registrar).items()))

    async def _send_back(self, tombstones: list[Key]) -> list[Key]:
        """To their first homes. Returns those whose first home this is."""
        site, deadline = self._site, Deadline(TIMEOUT_S)
        first_homes = await ask_registrars(site, tombstones, deadline)
        by_home = grouped(first_homes, lambda key: site.dc if (home := first_homes[key]) is None else home)
        own = by_home.pop(site.dc, [])
        with suppress(Error):  # Those are sent again once they are ripe, and must not hold up the others.
            await gather(*(self._ownership.give_back(keys, home, deadline) for home, keys in by_home.items()))
        return own

    async def _remove(self, tombstones: dict[Key, Record], era: int) -> None:
        site = self._site
        own = {key: tombstones[key].stamp for key in await self._send_back(list(tombstones))}
        if own:
            await self._ask_all(Purge(era, own))

        def remove(txn: Writing) -> None:
            self._check_era(era)
            # A follower's ripens later, in case this home is lost.
            follower_grave, graves = pack(txn.counts["time_ms"] + RECEIPT_MS), []
            for key, stamp in own.items():
                record = self._tombstone(txn, key)
                if not record or record.stamp != stamp or self._is_needed(txn, key):
                    continue
                txn.set_record(key, None)
                txn.meter[("collected",)] += 1
                txn.delete(Table.GRAVES, grave_row(Table.ITEMS, key))
                for dc in members(record.holders & site.holding(txn) & ~(1 << site.dc)):
                    self._log.append(txn, dc, Entry.DROP, key, stamp)
                if named_home(site.config, key) is None:
                    txn.dig_grave(Table.REGISTRY, key)
                    graves.append((grave_row(Table.REGISTRY, key), follower_grave))
            self._log.send_rows(txn, site.seat.followers, Table.GRAVES, graves)

        site.check_home()
        self._safety.check()
        await site.storage.commit(remove)

    async def _unregister(self, registrar: int, keys: list[Key]) -> None:
        site = self._site

        def close(txn: Writing) -> None:
            rows = [grave_row(Table.REGISTRY, key) for key in keys]
            closed = [(row, None) for row in rows if txn.delete(Table.GRAVES, row)]
            self._log.send_rows(txn, site.seat.followers, Table.GRAVES, closed)

        await site.call(registrar, Unregister(keys), TIMEOUT_S)
        await site.storage.commit(close)

    def _tombstone(self, view: Reading, key: Key) -> Record | None:
        record = view.record(key)
        return record if record and record.body is None and record.home == self._site.dc else None

    def _is_needed(self, view: Reading, key: Key) -> bool:
        """By a hand-over, by a hub's edges that have yet to go, or by a write that may be retried."""
        site = self._site
        return key in site.frozen or bool(view.arcs(key, most=1)) or has_receipts(view, key, site.node.time.now_ms())

    async def _ask_all(self, message: Message[None]) -> None:
        site = self._site
        await gather(*(site.call(dc, message, 2 * TIMEOUT_S) for dc in members(site.config.roster.seated)))

    # At every DC.

    async def drain(self, drain: Drain) -> None:
        site, deadline = self._site, Deadline(TIMEOUT_S)

        def raise_floors(txn: Writing) -> bytes:
            for name, floor in (("stamp_floor", drain.stamp_floor), ("version_floor", drain.version_floor)):
                txn.counts[name] = max(txn.counts[name], floor)
            return txn.counts["chore"].to_bytes(8)

        def owes(last_chore: bytes) -> bool:
            oldest = (next(site.storage.now.rows(Table.CHORES, kind), None) for kind in (HAND_OVERS, EDGES))
            return any(each and each[0][1:] <= last_chore for each in oldest)

        last_chore = await site.storage.commit(raise_floors)
        while owes(last_chore) or self._is_tidying():
            await deadline.pause(f"{site.node.address} still owes changes to others")
        await self._shipper.drop_retired(deadline.left_s)
        await self._shipper.flush(site.config.live, deadline)
        self._check_era(drain.era)

    async def purge(self, purge: Purge) -> None:
        def forget(txn: Writing) -> None:
            self._check_era(purge.era)  # A follower that is being filled may be sent them again.
            for key, stamp in purge.stamps.items():
                if (forward := txn.get(Table.FORWARDS, key)) and forward[1] <= stamp:
                    txn.delete(Table.FORWARDS, key)

        await self._site.storage.commit(forget)
        for key in purge.stamps:
            self._forget_hint(key)

    async def unused(self, asked: Unused) -> list[Key]:
        site, view, claimed = self._site, self._site.storage.now, self._ownership.claimed()
        site.check_home()
        site.check_recovered()
        keys = [key for key in asked.keys if key not in claimed and view.last_known(key, view.record(key)) is None]
        await self._safety.wait(Deadline(TIMEOUT_S))
        return keys

    def _check_era(self, era: int) -> None:
        if self._site.config.roster.era != era:
            raise Unavailable(f"{self._site.node.address} has had a change of roster")
        self._site.check_recovered()


def _is_ripe(view: Reading, grave: bytes, ripe: Drained) -> bool:
    dug_ms = view.get(Table.GRAVES, grave)
    return dug_ms is not None and dug_ms < ripe.began_ms
