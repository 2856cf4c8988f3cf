"""What a home owes to other homes. A chore is stored with the change that calls for it, and retried until done."""

from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from ....model.errors import Error, Unavailable
from ....model.items import batched
from ....model.topology import members
from ...messages.ownership import Adopt
from ...net.deadline import Deadline, gather
from ...records import Chore, Stamps, Status, Write, pack
from ..log.outgoing import Log
from ..log.safety import Safety
from ..origin.writes import Writer
from ..state.site import Site
from ..state.tables import Table, Writing, read_chore

RETRIED_AT_ONCE, RETRIED_BYTES = 256, 128 * 2**10
RETRY_S = 10
HAND_OVERS, EDGES = b"h", b"e"  # Retried apart: an item has no home while its hand-over waits.


class Chores:
    def __init__(self, site: Site, log: Log, safety: Safety, writer: Writer) -> None:
        self._site, self._log, self._safety, self._writer = site, log, safety, writer
        self._running: set[bytes] = set()
        self._last_retried = {HAND_OVERS: b"", EDGES: b""}

    def add(self, txn: Writing, chore: Chore) -> bytes:
        txn.counts["chore"] += 1
        row = (EDGES if chore.heir is None else HAND_OVERS) + txn.counts["chore"].to_bytes(8)
        txn.put(Table.CHORES, row, chore)
        for dc in members(self._site.seat.followers):
            self.shadow(txn, dc, row, chore)
        return row

    def shadow(self, txn: Writing, dc: int, row: bytes, chore: Chore) -> None:
        self._log.send_rows(txn, 1 << dc, Table.CHORES, [(row, pack(chore.for_dc(dc)))])

    def remove(self, row: bytes, txn: Writing) -> None:
        if txn.delete(Table.CHORES, row):
            self._log.send_rows(txn, self._site.seat.followers, Table.CHORES, [(row, None)])

    def run(self, row: bytes, chore: Chore, deadline: Deadline) -> Coroutine[Any, Any, Stamps]:
        return self.run_by(row, partial(self._carry_out, chore), deadline)

    def run_by(
        self, row: bytes, work: Callable[[Deadline], Awaitable[Stamps]], deadline: Deadline
    ) -> Coroutine[Any, Any, Stamps]:
        """It counts as running from now, so that `retry` does not take it up before its task has begun."""
        self._running.add(row)
        return self._run(row, work, deadline)

    async def _run(self, row: bytes, work: Callable[[Deadline], Awaitable[Stamps]], deadline: Deadline) -> Stamps:
        try:
            await self._safety.wait(deadline)
            if self._site.storage.now.packed(Table.CHORES, row) is None:  # A failover has worked it all out afresh.
                raise Unavailable("a failover is under way")
            stamps = await work(deadline)
            await self._site.storage.commit(partial(self.remove, row))
        finally:
            self._running.discard(row)
        return stamps

    async def _carry_out(self, chore: Chore, deadline: Deadline) -> Stamps:
        site = self._site
        if chore.heir is None:
            return await self.deliver(chore.writes, deadline, site.node.time.now_ms())
        heir = site.config.roster.home_at(chore.heir, chore.parcels[0].record.stamp)
        item_bytes = sum(parcel.record.size_bytes for parcel in chore.parcels)
        adopt = Adopt(chore.for_dc(heir).parcels, site.node.time.now_ms())
        await site.call(heir, adopt, deadline.left_s, item_bytes=item_bytes)
        return {}

    async def deliver(self, writes: Sequence[Write], deadline: Deadline, born_ms: int) -> Stamps:
        outcomes, stamps = await self._writer.deliver(writes, deadline, born_ms)
        if refusal := next((detail for status, detail in outcomes if status != Status.DONE), None):
            raise Unavailable(refusal[1])
        return stamps

    async def retry(self, kind: bytes) -> None:
        """Take up the next few chores that a crash or a silent DC left undone."""
        rows = self._site.storage.now.rows(Table.CHORES, kind, after=self._last_retried[kind])
        idle = (entry for entry in rows if entry[0] not in self._running)
        due = next(batched(idle, lambda entry: len(entry[1]), RETRIED_AT_ONCE, RETRIED_BYTES), [])
        self._last_retried[kind] = due[-1][0] if any(idle) else b""
        await gather(*(self._retry(row, packed) for row, packed in due))

    async def _retry(self, row: bytes, packed: bytes) -> None:
        with suppress(Error):
            await self.run(row, read_chore(packed), Deadline(RETRY_S + len(packed) * 1e-5))

    def inherit(self, txn: Writing, home: int) -> None:
        for _, packed in list(txn.rows(Table.SHADOWS, bytes((home,)))):
            self.add(txn, read_chore(packed))

    def discard_outdated(self, txn: Writing) -> None:
        """A salvage works adjacency out afresh, and takes back what was being handed to a DC that is lost."""
        roster = self._site.config.roster
        for row, packed in list(txn.rows(Table.CHORES)):
            _, heir, parcels = read_chore(packed)
            if heir is None or not roster.serving >> roster.home_at(heir, parcels[0].record.stamp) & 1:
                self.remove(row, txn)
