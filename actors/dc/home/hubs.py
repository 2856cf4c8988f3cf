"""Deleting a hub's edges a page at a time, so that its DC goes on serving.

Invariant: a hub's tombstone has a `STRIP` chore for as long as it has arcs. They are the list of what is left to do, so
the work goes on from there after a crash or a takeover.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

from ....model.errors import Error, Unavailable
from ...net.deadline import Deadline
from ...records import Chore, Key, Op, Write
from ..log.outgoing import Log
from ..log.safety import Safety
from ..state.site import Site
from ..state.tables import Reading, Writing
from .chores import Chores
from .ordering import Ordering, cut

PAGES_IN_FLIGHT = 4  # They may come to share a transaction.
PAGE_TIMEOUT_S = 30

Errand = Callable[[Deadline], Awaitable[object]]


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
        """It stops at the first page that fails. The chore will take it up again."""
        flights = set[asyncio.Task[bool]]()
        try:
            with suppress(Error):
                async for page in self._pages(origin, hub):
                    flights.add(self._site.node.spawn(_succeeds(page)))
                    if len(flights) >= PAGES_IN_FLIGHT:
                        done, flights = await asyncio.wait(flights, return_when=asyncio.FIRST_COMPLETED)
                        if not all(flight.result() for flight in done):
                            break
            if flights:
                await asyncio.wait(flights)
        finally:
            del self._stripping[hub]

    async def _pages(self, origin: int, hub: Key) -> AsyncIterator[Errand]:
        """What is left to do at other homes for each."""
        site, storage, after = self._site, self._site.storage, b""
        while self._has_edges_left(storage.now, hub, outgoing=True):
            site.check_home()
            self._safety.check()
            yield partial(self._chores.run, *await storage.commit(partial(self._strip_page, origin, hub)))
        await self._safety.wait(Deadline(PAGE_TIMEOUT_S))
        while self._has_edges_left(storage.now, hub):
            site.check_home()
            site.check_recovered()
            if not (arcs := storage.now.arcs(hub, False, site.config.page_arcs, after)):
                return
            after = arcs[-1].edge
            yield partial(self._chores.deliver, [cut(hub, arc) for arc in arcs], born_ms=site.node.time.now_ms())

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

    def _has_edges_left(self, view: Reading, key: Key, outgoing: bool | None = None) -> bool:
        record = view.record(key)
        return bool(record and record.body is None and record.home == self._site.dc and view.arcs(key, outgoing, 1))


async def _succeeds(errand: Errand) -> bool:
    with suppress(Error):
        await errand(Deadline(PAGE_TIMEOUT_S))
        return True
    return False
