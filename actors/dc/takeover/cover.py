"""Bringing a DC's records in line with the roster, and filling its followers, in the background.

A sweep goes through the tables a page at a time and keeps its place on disk, so a crash loses one page of work. One
that starts over passes quickly through what is done already.

Invariant: a follower is called filled only when it has, on disk, all that this DC had at some moment of this era. All
later changes reach it through the log before they are safe.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

from ....model.errors import Unavailable
from ....model.topology import members
from ...messages.roster import Readiness
from ...net.deadline import Deadline
from ...records import Key, Record
from ..home.chores import Chores
from ..home.ownership import brought_up_to_date
from ..log.outgoing import Log
from ..log.shipping import Shipper
from ..state.site import Site
from ..state.tables import Table, Writing, read_chore

PAGE_ROWS = 400
PAGE_BYTES = 256 * 2**10
FLUSH_S = 10
_SWEPT = (Table.ITEMS, Table.FORWARDS, Table.REGISTRY, Table.CHORES)


class Cover:
    def __init__(self, site: Site, log: Log, shipper: Shipper, chores: Chores, on_swept: Callable[[], None]) -> None:
        self._site, self._log, self._shipper, self._chores, self._on_swept = site, log, shipper, chores, on_swept
        self.swept_rows = 0
        self._filled = -1, 0  # An era, and the followers that were filled in it.

    @property
    def is_sweeping(self) -> bool:
        return self._site.storage.now.packed(Table.META, b"sweep") is not None

    def readiness(self) -> Readiness:
        era, counts = self._site.config.roster.era, self._site.storage.now.counts
        filled = self._filled[1] if self._filled[0] == era else 0
        has_bodies = self._filled[0] == era and not counts["sealed"]
        return Readiness(counts["tidied"] if self.is_sweeping else era, filled, bool(counts["resigned"]), has_bodies)

    async def step(self) -> None:
        site, before = self._site, self.readiness()
        while self.is_sweeping:
            if not site.storage.commit_now(self._sweep_page):
                await asyncio.sleep(0.05)
            if not self.is_sweeping:
                self._on_swept()
            await self._shipper.make_room(site.seat.followers)
            await asyncio.sleep(0)
        with suppress(Unavailable):
            await self._confirm()
        if self.readiness() != before:
            site.member.announce()

    async def _confirm(self) -> None:
        site, seat, era = self._site, self._site.seat, self._site.config.roster.era
        is_asked = not seat.covered or seat.next_backup is not None or site.config.live != site.config.roster.staying
        if self._filled[0] == era or not is_asked:
            return
        restrictions = (rule.dcs for rule in site.config.topology.residency)
        keepers = site.config.live if any(seat.followers & ~dcs for dcs in restrictions) else 0
        await self._shipper.flush(seat.followers | keepers, Deadline(FLUSH_S))
        self._filled = era, seat.followers

    def _sweep_page(self, txn: Writing) -> bool:
        """False if it has to wait for a hand-over."""
        (table, after), counts = txn.get(Table.META, b"sweep"), txn.counts
        rows = [row for row, _ in islice(txn.rows(table, after=after), PAGE_ROWS)]
        limit_bytes = self._logged_bytes(txn) + PAGE_BYTES
        self.swept_rows += len(rows)
        for row in rows:
            if table == Table.ITEMS and row in self._site.frozen:
                txn.put(Table.META, b"sweep", (table, after))
                return False
            self._sweep_row(txn, table, after := row)
            if counts["filling"] and self._logged_bytes(txn) > limit_bytes:
                break
        if rows:
            txn.put(Table.META, b"sweep", (table, after))
        elif counts["filling"] and table != _SWEPT[-1]:
            txn.put(Table.META, b"sweep", (_SWEPT[_SWEPT.index(table) + 1], b""))
        else:
            txn.delete(Table.META, b"sweep")
            counts["released"] &= ~self._shed(txn)
            for name in ("filling", "inheriting", "void_holders"):
                del counts[name]
        return True

    def _sweep_row(self, txn: Writing, table: Table, row: bytes) -> None:
        filling = txn.counts["filling"]
        if table == Table.ITEMS:
            if (record := txn.record(row)) and record.home == self._site.dc:
                self._tidy(txn, row, record)
        elif table == Table.CHORES:
            for dc in members(filling):
                self._chores.shadow(txn, dc, row, read_chore(txn.packed(table, row) or b""))
        elif table == Table.FORWARDS or self._site.config.registrar(row) == self._site.dc:
            self._log.send_rows(txn, filling, table, [(row, txn.packed(table, row))])

    def _tidy(self, txn: Writing, key: Key, record: Record) -> None:
        site = self._site
        held = record.holders & site.holding(txn)
        shed = held & self._shed(txn) & ~site.backers(record.allowed)
        tidy = brought_up_to_date(site, record._replace(holders=held & ~shed))
        if tidy != record or txn.counts["inheriting"]:
            txn.set_record(key, tidy)
        if tidy.allowed != record.allowed:  # An heir cannot work that out from a sealed record.
            for dc in members(tidy.holders & ~record.allowed):
                self._log.put(txn, dc, key, tidy)
        self._log.back_up(txn, key, tidy)
        self._log.send_item_rows(txn, held & txn.counts["filling"], key)
        for dc in members(shed):
            self._log.drop(txn, dc, key, record.stamp)

    def _shed(self, txn: Writing) -> int:
        """Those who were followers have the only second copies until the backup is complete."""
        return txn.counts["released"] if self._site.seat.covered or self._site.config.topology.min_copies == 1 else 0

    def _logged_bytes(self, txn: Writing) -> int:
        return sum(txn.counts["logged_bytes", dc] for dc in members(txn.counts["filling"]))
