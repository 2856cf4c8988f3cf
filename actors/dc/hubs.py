"""Deleting a hub's edges a page at a time, so that its DC goes on serving.

Invariant: a tombstone that still has arcs has a `STRIP` chore, which is not done until they are gone. Until then the
tombstone neither moves nor comes back to life.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from ...model.errors import Error, Unavailable
from ..net.deadline import Deadline
from ..records import Chore, Key, Op, Write
from .chores import Chores
from .log.outgoing import Log
from .log.safety import Safety
from .ordering import Ordering
from .state.site import Site
from .state.tables import Reading, Writing

PAGES_IN_FLIGHT = 16
PAGE_TIMEOUT_S = 30


class Hubs:
    def __init__(self, site: Site, log: Log, safety: Safety, chores: Chores) -> None:
        self._site, self._log, self._safety, self._chores = site, log, safety, chores
        self._stripping: dict[Key, asyncio.Task[None]] = {}

    def remind(self, txn: Writing, hub: Key) -> None:
        self._chores.add(txn, Chore([Write(Op.STRIP, hub, self._site.dc)]))

    async def strip(self, origin: int, writes: Sequence[Write], deadline: Deadline) -> None:
        """Wait for the hubs that these writes deleted. A client is kept for only half of its time."""
        site = self._site
        for write in writes:
            if write.key not in self._stripping and self._has_edges_left(site.storage.now, write.key):
                self._stripping[write.key] = site.node.spawn(self._strip(origin, write.key))
        if tasks := {self._stripping[write.key] for write in writes if write.key in self._stripping}:
            await asyncio.wait(tasks, timeout=deadline.left_s / 2)
        if chores := [write for write in writes if write.op == Op.STRIP]:
            if any(self._has_edges_left(site.storage.now, chore.key) for chore in chores):
                raise Unavailable(f"{site.node.address} is still deleting a vertex's edges")
            await self._safety.wait(deadline)

    async def _strip(self, origin: int, hub: Key) -> None:
        site, flights = self._site, set[asyncio.Task[None]]()
        try:
            with suppress(Error):  # The chore will take it up again.
                while self._has_edges_left(site.storage.now, hub):
                    site.check_home()
                    self._safety.check()
                    row, chore = await site.storage.commit(partial(self._strip_page, origin, hub))
                    flights.add(site.node.spawn(self._finish_page(row, chore)))
                    if len(flights) >= PAGES_IN_FLIGHT:
                        _, flights = await asyncio.wait(flights, return_when=asyncio.FIRST_COMPLETED)
            if flights:
                await asyncio.wait(flights)
        finally:
            del self._stripping[hub]

    def _strip_page(self, origin: int, hub: Key, txn: Writing) -> tuple[bytes, Chore]:
        site = self._site
        site.check_recovered()
        if txn.counts["resigned"] or not self._has_edges_left(txn, hub):
            raise Unavailable("there is nothing left to do here")
        ordering = Ordering(site, self._log, txn, site.node.time.now_ms())
        ordering.strip(hub, origin)
        ordering.do_local_chores()
        ordering.bill(origin)
        return self._chores.add(txn, chore := Chore(ordering.chores)), chore

    async def _finish_page(self, row: bytes, chore: Chore) -> None:
        with suppress(Error):
            await self._chores.run(row, chore, Deadline(PAGE_TIMEOUT_S))

    def _has_edges_left(self, view: Reading, key: Key) -> bool:
        record = view.record(key)
        return bool(record and record.body is None and record.home == self._site.dc and view.arcs(key, most=1))
