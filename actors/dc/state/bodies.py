"""Restricted bodies that are on this disk apart from their records."""

from ...records import SEALED, Key, Record
from .tables import Reading, Table, Writing, under


def body_name(record: Record) -> bytes:
    """Items of format 1 have no seal until they are written."""
    return record.seal or record.version.to_bytes(8)


def find_body(view: Reading, key: Key, name: bytes) -> bytes | None:
    record = view.record(key)
    if record and record.body and record.body != SEALED and body_name(record) == name:
        return record.body
    kept = view.get(Table.ESCROW, under(key, name))
    return kept and kept[1]


def keep_body(txn: Writing, key: Key, record: Record, everywhere: int) -> None:
    """Before a record is let go whose heir may have it only sealed."""
    if record.body and record.body != SEALED and record.allowed != everywhere:
        txn.put(Table.ESCROW, under(key, body_name(record)), (txn.counts["time_ms"], record.body))


def with_own_body(txn: Writing, dc: int, key: Key, record: Record) -> Record:
    """A record that has arrived, unsealed if its body is here already."""
    if record.body == SEALED and record.allowed >> dc & 1:
        return record._replace(body=find_body(txn, key, body_name(record)) or SEALED)
    return record
