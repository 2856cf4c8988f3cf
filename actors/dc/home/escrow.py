"""Keeping a second body of an item whose home's backup may not store it.

The backup gets the item's record sealed, so it still has every change in order and is the one heir. The body goes to
the nearest DC that may have it, *before* the write is made. Invariant: every sealed record that a write gave a backup
names a body that is on a second disk. An heir moves such an item to a DC that may store it, which asks for the body.
"""

from collections.abc import Iterable
from itertools import islice

from ....model.topology import members
from ...messages.escrow import Deposit, Unseal
from ...messages.reads import Terms, Want
from ...net.deadline import Deadline, gather
from ...records import SEALED, Key, grouped, unpack
from ..origin.reads import Read, Reader
from ..state.bodies import body_name, find_body
from ..state.site import Site
from ..state.tables import Table, Writing, owner, under

KEPT_MS = 600_000  # Longer than any write that a body was deposited for can take.
SWEPT_ROWS = 200
SEAL_BYTES = 8

Seals = dict[tuple[Key, bytes], tuple[int, bytes]]  # By item and body: where it was deposited, and under which name.


class Escrow:
    def __init__(self, site: Site, reader: Reader) -> None:
        self._site, self._reader = site, reader
        self._last_swept = b""

    async def deposit(self, bodies: Iterable[tuple[Key, bytes, int]], deadline: Deadline) -> Seals:
        """Each body comes with where it may be stored."""
        site, seals = self._site, Seals()
        for key, body, allowed in bodies:
            if keeper := keeper_of(site, allowed):
                seals[key, body] = members(keeper)[0], site.node.world.random.randbytes(SEAL_BYTES)
        groups = grouped(seals, lambda each: seals[each][0])
        orders = {
            dc: Deposit([(key, seals[key, body][1], body) for key, body in group]) for dc, group in groups.items()
        }
        await gather(*(site.call(dc, order, deadline.left_s) for dc, order in orders.items()))
        return seals

    async def keep(self, deposit: Deposit) -> None:
        def store(txn: Writing) -> None:
            for key, name, body in deposit.bodies:
                txn.put(Table.ESCROW, under(key, name), (self._site.node.time.now_ms(), body))

        await self._site.storage.commit(store)

    def find(self, asked: Unseal) -> list[bytes | None]:
        return [find_body(self._site.storage.now, key, name) for key, name in asked.wanted]

    async def sweep(self) -> None:
        """Let go of old bodies that their items no longer name, or that are at their homes and not wanted here."""
        site, now_ms = self._site, self._site.node.time.now_ms()
        page = list(islice(site.storage.now.rows(Table.ESCROW, after=self._last_swept), SWEPT_ROWS))
        self._last_swept = page[-1][0] if len(page) == SWEPT_ROWS else b""
        old = {row: owner(row) for row, packed in page if unpack(packed)[0] + KEPT_MS < now_ms}
        if not old:
            return
        read = Read(Terms(strong=True, floors={}), Want(body=False))
        await self._reader.take(read, list(dict.fromkeys(old.values())), Deadline(30))

        def drop(txn: Writing) -> None:
            for row, key in old.items():
                record, copy = read.records[key], txn.record(key)
                if record and record.body and under(key, body_name(record)) == row:
                    has_copy = copy and copy.body != SEALED and body_name(copy) == body_name(record)
                    if not has_copy and (record.body == SEALED or record.holders >> site.dc & 1):
                        continue
                txn.delete(Table.ESCROW, row)

        await site.storage.commit(drop)


def keeper_of(site: Site, allowed: int) -> int:
    """The mask of the DC that has the second body of an item here, if that is not the backup."""
    backup = site.seat.backup
    return 0 if backup is None or allowed >> backup & 1 else site.config.backup(site.dc, allowed)
