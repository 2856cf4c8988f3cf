"""Applying another home's log, each entry once and in order."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

from ....model.errors import Unavailable
from ...messages.copies import Replicate
from ...records import Arc, Key, Record, unpack
from ..state.bodies import with_own_body
from ..state.entries import Entry
from ..state.site import Site
from ..state.tables import Table, Writing, owners
from .outgoing import Rows

GAP_WAIT_S = 30  # For a batch that was overtaken, or was lost and is being sent again.


class Applier:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._applied = asyncio.Event()

    async def replicate(self, run: Replicate) -> None:
        site, source = self._site, run.source
        since = site.config.roster.seats[source].since

        def apply_new(txn: Writing) -> bool:
            seat = site.config.roster.seats[source]
            if not seat.serving or seat.since != since:  # From the takeover on, a deposed home has no write confirmed.
                raise Unavailable(f"{site.name(source)} was succeeded")
            if run.first > max(txn.counts["applied", source], run.skipped) + 1:
                return False
            for number, packed in enumerate(run.entries, run.first):
                if number > txn.counts["applied", source]:
                    txn.counts["applied", source] = number
                    self._apply(txn, source, *unpack(packed))
            return True

        with suppress(TimeoutError):
            async with asyncio.timeout(None) as gap:
                while not await site.storage.commit(apply_new, urgent=not run.may_wait):
                    gap.reschedule(gap.when() or site.node.loop.time() + GAP_WAIT_S)
                    while run.first > max(site.storage.now.counts["applied", source], run.skipped) + 1:
                        await self._applied.wait()
                self._applied.set()
                self._applied.clear()
                return
        raise Unavailable(f"{site.node.address} has not had the entries before these")

    def _apply(self, txn: Writing, source: int, entry: int, key: Key, *content: Any) -> None:
        """An item's last home may still be sending when its next has begun. The stamps tell which is which."""
        if entry == Entry.ROWS:
            self._apply_rows(txn, source, Table(content[0]), content[1])
            return
        if entry == Entry.RESET:
            txn.clear(Table.SHADOWS, bytes((source,)))
            return
        if entry == Entry.FILLS:
            self._apply_fills(txn, source, *content)
            return
        old = txn.record(key)
        stamp = content[0][0] if entry in (Entry.FILL, Entry.PUT) else content[0]
        if (stamp < old.stamp or old.home == self._site.dc) if old else entry != Entry.FILL:
            return
        if entry == Entry.DROP:
            txn.forget(key)
        elif entry == Entry.ARC and old:
            txn.restamp(key, old, stamp)
            txn.set_arc(key, Arc._make(content[1]), content[2])
        else:
            txn.set_record(key, with_own_body(txn, self._site.dc, key, Record(*content[0])))
            if entry == Entry.FILL:
                txn.set_arcs(key, content[1])

    def _apply_fills(
        self, txn: Writing, source: int, keys: Sequence[Key], records: Sequence[bytes], arcs: Sequence[bytes], size: int
    ) -> None:
        rows, values = arcs[::2], arcs[1::2]
        held = txn.traces(keys)
        own = {key: list[Any]() for key in held}
        if held:
            vertices = owners(rows)
            for vertex, value in zip(vertices, values, strict=True):
                if vertex in held:
                    own[vertex].append(unpack(value))
            is_new = [vertex not in held for vertex in vertices]
            rows, values = compress(rows, is_new), compress(values, is_new)
            for key, record in zip(keys, records, strict=True):
                if key in held:
                    size -= Record(*(fields := unpack(record))).size_bytes
                    self._apply(txn, source, Entry.FILL, key, fields, own[key])
            is_new = [key not in held for key in keys]
            keys, records = list(compress(keys, is_new)), list(compress(records, is_new))
        txn.add_copies(keys, records, size)
        txn.put_packed(Table.ARCS, zip(rows, values, strict=True))

    def _apply_rows(self, txn: Writing, source: int, table: Table, rows: Rows) -> None:
        for row, packed in rows:
            if table == Table.FORWARDS and packed:
                heir, stamp = unpack(packed)
                txn.note_forward(row, heir, stamp)
                txn.counts["renewing"] += self._site.config.roster.home_at(heir, stamp) != heir
                continue
            to, row = (Table.SHADOWS, bytes((source,)) + row) if table == Table.CHORES else (table, row)
            if packed is None:
                txn.delete(to, row)
            else:
                txn.put_packed(to, [(row, packed)])
