"""The records that were read lately, unpacked, which spares a search of the disk's tree for each item of a read.

Invariant: each is what the disk has. They are taken from committed state alone, and a commit forgets those it changes.
"""

from collections.abc import Iterable

from ...records import Key, Record

MAX_BYTES = 32 * 2**20
_OVERHEAD_BYTES = 400  # Of a record's objects, and its place here.


class HotRecords:
    def __init__(self) -> None:
        self._records: dict[Key, Record] = {}
        self._size_bytes = 0
        self.get = self._records.get

    def add(self, key: Key, record: Record) -> None:
        """Tombstones are left out, so that what is here is bounded by what is alive."""
        if record.body is not None:
            if self._size_bytes > MAX_BYTES:
                self.clear()
            self._records[key] = record
            self._size_bytes += len(record.body) + _OVERHEAD_BYTES

    def forget(self, keys: Iterable[Key]) -> None:
        for key in keys:
            if record := self._records.pop(key, None):
                self._size_bytes -= record.size_bytes + _OVERHEAD_BYTES

    def clear(self) -> None:
        self._records.clear()
        self._size_bytes = 0
