"""A home's logs, one for each other DC: what goes into them, within the transaction that makes the change.

An entry is removed once the destination has it on disk, so a crash at either end repeats entries and loses none. The
home alone decides who holds a copy: fills and drops travel in the log too, and so cannot race the changes around them.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from ....model.topology import members
from ...records import Key, Record, for_dc, is_vertex, pack, unpack
from ..state.entries import HEADER, Entry, log_row
from ..state.site import Site
from ..state.tables import Table, Writing, under

REFILL_KEYS = 500
REFILL_BYTES = 256 * 2**10

Rows = Sequence[tuple[bytes, bytes | None]]


class Log:
    def __init__(self, site: Site) -> None:
        self._site = site

    def append(self, txn: Writing, dc: int, entry: Entry, key: Key, *content: Any, item_bytes: int = 0) -> None:
        counts = txn.counts
        if counts["behind", dc] and entry != Entry.ROWS and txn.get(Table.STALE, bytes((dc,)) + key):
            _note_stale(txn, dc, entry, key, *content)
            return
        packed = HEADER.pack(counts["changes"], item_bytes) + pack((entry, key, *content))
        counts["tail", dc] += 1
        counts["log_bytes", dc] += len(packed)
        counts["logged_bytes", dc] += len(packed)
        txn.put_packed(Table.LOG, [(log_row(dc, counts["tail", dc]), packed)])

    def put(self, txn: Writing, dc: int, key: Key, record: Record, item_bytes: int = 0) -> None:
        self.append(txn, dc, Entry.PUT, key, for_dc(record, dc), item_bytes=item_bytes * (record.allowed >> dc & 1))

    def fill(self, txn: Writing, dc: int, key: Key, record: Record, item_bytes: int = 0) -> None:
        """The whole item, and for a follower, all else that an heir needs of it."""
        txn.delete(Table.RETIRING, bytes((dc,)) + key)
        arcs, item_bytes = txn.arcs(key) if is_vertex(key) else (), item_bytes * (record.allowed >> dc & 1)
        self.append(txn, dc, Entry.FILL, key, for_dc(record, dc), arcs, item_bytes=item_bytes)
        self.send_item_rows(txn, self._site.seat.followers & 1 << dc, key)

    def send_item_rows(self, txn: Writing, dcs: int, key: Key) -> None:
        for table in (Table.UNLINKED, Table.RECEIPTS) if dcs else ():
            self.send_rows(txn, dcs, table, list(txn.rows(table, under(key))), key)

    def send_rows(self, txn: Writing, dcs: int, table: Table, rows: Rows, key: Key = b"") -> None:
        for dc in members(dcs) if rows else ():
            self.append(txn, dc, Entry.ROWS, key, table, rows)

    def put_backed_up(self, txn: Writing, table: Table, row: bytes, value: Any) -> None:
        """Store a row that an heir would need."""
        txn.put_packed(table, rows := [(row, pack(value))])
        self.send_rows(txn, self._site.seat.followers, table, rows)

    def drop(self, txn: Writing, dc: int, key: Key, stamp: int) -> None:
        """Where a residency rule can change the DC that has an item's second body, a copy may be the only one until
        that DC is filled. There it is retired, and dropped once that is known to have caught up."""
        if self._site.seat.backup is not None and self._site.config.topology.residency:
            txn.put(Table.RETIRING, bytes((dc,)) + key, stamp)
        else:
            self.append(txn, dc, Entry.DROP, key, stamp)

    def subscribe(self, txn: Writing, dc: int, key: Key, record: Record) -> Record:
        """Give `dc` a copy of a home item, and bill for the making."""
        new = record._replace(holders=record.holders | 1 << dc)
        txn.set_record(key, new)
        self.fill(txn, dc, key, new, new.size_bytes)
        if new.body is not None and new.allowed >> dc & 1:
            txn.meter["usd", "movement"] += self._site.prices.copy(self._site.dc, dc, new.size_bytes)
            txn.meter[("copies_created",)] += 1
        return new

    def back_up(self, txn: Writing, key: Key, record: Record) -> Record:
        """Fill any DC that must hold a home item and does not."""
        site = self._site
        for dc in members(site.backers(record.allowed) & ~(record.holders & site.holding(txn))):
            record = self.subscribe(txn, dc, key, record)
        return record

    def discard(self, txn: Writing, dc: int) -> None:
        """Forget both directions of the log with a DC that was succeeded. If it joins again, they start from 1."""
        for table in (Table.LOG, Table.STALE, Table.RETIRING):
            txn.clear(table, bytes((dc,)))
        for name in ("tail", "acked", "confirmed", "applied", "log_bytes", "logged_bytes", "behind", "stale"):
            del txn.counts[name, dc]

    def trim(self, dc: int, acked: int, txn: Writing) -> None:
        counts = txn.counts
        for row, packed in list(islice(txn.rows(Table.LOG, bytes((dc,))), max(0, acked - counts["acked", dc]))):
            txn.delete(Table.LOG, row)
            counts["log_bytes", dc] -= len(packed)
            counts["acked", dc] = counts["confirmed", dc] = acked
        if counts["stale", dc]:
            self._refill(dc, txn)
        elif counts["acked", dc] >= counts["behind", dc]:
            del counts["behind", dc]

    def give_up(self, dc: int, txn: Writing) -> None:
        """Trade a log for the keys in it, which cannot outnumber the copies there."""
        counts = txn.counts
        for _, packed in txn.rows(Table.LOG, bytes((dc,))):
            _note_stale(txn, dc, *unpack(packed[HEADER.size :]))
        txn.clear(Table.LOG, bytes((dc,)))
        counts["acked", dc] = counts["behind", dc] = counts["tail", dc]
        counts["log_bytes", dc] = 0
        txn.meter[("resyncs",)] += 1

    def _refill(self, dc: int, txn: Writing) -> None:
        """Queue the present state of some stale copies. The DC is behind until it has acknowledged the last of them."""
        counts, site = txn.counts, self._site
        for row, dropped in list(islice(txn.rows(Table.STALE, bytes((dc,))), REFILL_KEYS)):
            if counts["log_bytes", dc] > min(REFILL_BYTES, site.config.log_limit_bytes // 2):
                break
            txn.delete(Table.STALE, row)
            counts["stale", dc] -= 1
            key, record = row[1:], txn.record(row[1:])
            if record is None or record.home != site.dc:  # Collected, or with a next home, which fills every holder.
                _, handed_over = txn.get(Table.FORWARDS, key) or (None, 0)
                self.append(txn, dc, Entry.DROP, key, max(handed_over - 1, unpack(dropped)))
            elif record.holders >> dc & 1:
                self.fill(txn, dc, key, record)
            elif txn.get(Table.RETIRING, row) is None:
                self.append(txn, dc, Entry.DROP, key, record.stamp)
        counts["behind", dc] = counts["tail", dc]


def _note_stale(txn: Writing, dc: int, entry: int, key: Key, *content: Any) -> None:
    """With the stamp of its last drop, since nothing else may be left of the item by the time of the refill."""
    for each in content[0] if entry == Entry.FILLS else filter(None, [key]):
        known = txn.get(Table.STALE, row := bytes((dc,)) + each)
        txn.counts["stale", dc] += not known
        txn.put(Table.STALE, row, max(known or 1, content[0] if entry == Entry.DROP else 1))


def entry_key(packed: bytes) -> Key:
    return unpack(packed[HEADER.size :])[1]
