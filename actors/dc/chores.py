"""What a home owes to other homes. A chore is stored with the change that calls for it, and retried until done."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ...model.errors import Error
from ..messages.ownership import Adopt
from ..net.deadline import Deadline, gather
from ..records import Parcel, Stamps, Write, as_record, unpack
from .state.site import Site
from .state.storage import Table, Writing
from .writes import Writer

RETRIED_AT_ONCE = 256
HAND_OVERS, EDGES = b"h", b"e"  # Retried apart: an item has no home while its hand-over waits.


class Chore(NamedTuple):
    writes: Sequence[Write] = ()  # Links, unlinks and cuts.
    heir: int | None = None  # Or the DC that must adopt `parcels`.
    parcels: Sequence[Parcel] = ()


class Chores:
    def __init__(self, site: Site, writer: Writer) -> None:
        self._site = site
        self._writer = writer
        self._running: set[bytes] = set()
        self._last_retried = {HAND_OVERS: b"", EDGES: b""}

    def add(self, txn: Writing, chore: Chore) -> bytes:
        txn.counts["chore"] += 1
        row = (EDGES if chore.heir is None else HAND_OVERS) + txn.counts["chore"].to_bytes(8)
        txn.put(Table.CHORES, row, chore)
        return row

    async def run(self, row: bytes, chore: Chore, deadline: Deadline) -> Stamps:
        site, stamps = self._site, {}
        self._running.add(row)
        try:
            if chore.heir is None:
                _, stamps = await self._writer.deliver(chore.writes, deadline)
            else:
                item_bytes = sum(as_record(record).size_bytes for _, record, *_ in chore.parcels)
                await site.call(chore.heir, Adopt(chore.parcels), deadline.left_s, item_bytes=item_bytes)
            await site.storage.commit(lambda txn: txn.delete(Table.CHORES, row))
        finally:
            self._running.discard(row)
        return stamps

    async def retry(self, kind: bytes) -> None:
        """Take up the next few chores that a crash or a silent DC left undone."""
        rows = self._site.storage.now.rows(Table.CHORES, kind, after=self._last_retried[kind])
        due = list(islice((entry for entry in rows if entry[0] not in self._running), RETRIED_AT_ONCE))
        self._last_retried[kind] = due[-1][0] if len(due) == RETRIED_AT_ONCE else b""
        await gather(*(self._retry(row, packed) for row, packed in due))

    async def _retry(self, row: bytes, packed: bytes) -> None:
        writes, heir, parcels = unpack(packed)
        with suppress(Error):
            chore = Chore([Write._make(write) for write in writes], heir, parcels)
            await self.run(row, chore, Deadline(5 + len(packed) * 1e-5))

    def discard_outdated(self, txn: Writing) -> None:
        """A failover works adjacency out afresh, and takes back what was being handed to the lost DC."""
        for row, packed in list(txn.rows(Table.CHORES)):
            heir = Chore._make(unpack(packed)).heir
            if heir is None or self._site.config.lost >> heir & 1:
                txn.delete(Table.CHORES, row)
