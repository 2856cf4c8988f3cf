"""Bringing a DC's data from an earlier format to this one, in one transaction, so a crash leaves one or the other."""

from ....model.topology import members
from ...records import pack, unpack
from .entries import HEADER, Entry
from .tables import Table, Writing

FORMAT_VERSION = 3


def from_format_1(txn: Writing, lost: int) -> None:
    """Records, adjacency, the registry and chores are read as they are. `lost` are the DCs that were failed over."""
    counts = txn.counts
    txn.clear(Table.RECEIPTS)  # They expired by the wall clock, and no client of that release can retry against this.
    counts["recovering"] |= counts.pop("era", 0) < lost.bit_count()
    for dc in members(lost):
        for table in (Table.LOG, Table.STALE, Table.RETIRING):
            txn.clear(table, bytes((dc,)))
    for name in [
        name for name in counts if isinstance(name, tuple) and (name[0] == "log_bytes" or lost >> name[1] & 1)
    ]:
        del counts[name]
    for row, packed in list(txn.rows(Table.LOG)):
        item_bytes, entry, key, *content = unpack(packed)
        if entry == Entry.ROWS:  # It was a receipt, and its number must stay taken.
            content = [Table.RECEIPTS, ()]
        value = HEADER.pack(0, item_bytes) + pack((entry, key, *content))
        txn.put_packed(Table.LOG, [(row, value)])
        counts["log_bytes", row[0]] += len(value)
        counts["logged_bytes", row[0]] += len(value)


def from_format_2(txn: Writing, dc: int) -> None:
    """It kept what was deleted for good, and so had no list of it."""
    for key, record in txn.records():
        if record.body is None and record.home == dc:
            txn.bury(key, record)
    for row, _ in txn.rows(Table.UNLINKED):
        txn.dig_grave(Table.UNLINKED, row)
