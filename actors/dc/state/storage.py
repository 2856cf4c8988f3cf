"""A DC's LMDB store, with group commit."""

import asyncio
import fcntl
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import Any, TypeVar

import lmdb
import msgpack

from ....model.errors import DiskFull, Error
from ...meter import Meter
from ...records import Arc, Key, Listing, Parcel, Record, as_record, is_vertex, unpack

FORMAT_VERSION = 1
FIRST_MAP_BYTES = 16 * 2**20
REST_FACTOR, MAX_REST_S = 3, 0.02  # A sync holds up the event loop, so a busy store rests between them.
PIGGYBACK_S = 0.05

T = TypeVar("T")

_pack = msgpack.Packer().pack  # Making a packer costs more than packing a row. A store has one thread.


class Table(IntEnum):
    META = 0  # A name: the format version, the counts, the controls, the meter.
    ITEMS = 1  # Key: a Record, of a home item or a copy.
    ARCS = 2  # Vertex, direction and edge: an Arc.
    UNLINKED = 3  # Vertex and edge: the stamp of its removal, so that a late link cannot bring it back.
    REGISTRY = 4  # Key: its first home, for the ids that this DC is registrar of.
    FORWARDS = 5  # Key: the DC that this one handed it to, and its stamp then.
    RECEIPTS = 6  # Key and write id: how that write ended.
    CHORES = 7  # Number: what this DC owes to other homes.
    LOG = 8  # Destination and number: a change that its copies have yet to get.
    STALE = 9  # Destination and key: a copy that must be refilled, as its changes were dropped from the log.
    RETIRING = 10  # Destination and key: the stamp of a drop that waits for the item's backup to catch up.
    HEAT = 11  # What placement remembers of the requests that started here.


def under(key: Key, rest: bytes = b"") -> bytes:
    """The row for `rest` among those that belong to one item. The length keeps `a` from being a prefix of `ab`."""
    return b"%c%b%b" % (len(key), key, rest)


def _arc_row(vertex: Key, outgoing: bool, edge: Key) -> bytes:
    return b"%c%b%c%b" % (len(vertex), vertex, outgoing, edge)


class Reading:
    """A consistent view of the store. It must not be held across an `await`."""

    def __init__(self, txn: Any, tables: list[Any], counts: Counter[Any]) -> None:
        self._txn = txn
        self._tables = tables
        self._items = tables[Table.ITEMS]
        self.counts = counts  # Small totals and log positions, committed with the data that they describe.

    def get(self, table: Table, row: bytes) -> Any:
        value = self._txn.get(row, None, self._tables[table])
        return None if value is None else unpack(value)

    def rows(self, table: Table, prefix: bytes = b"", after: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        """The rows that start with `prefix`, in order and still packed."""
        cursor = self._txn.cursor(self._tables[table])
        if cursor.set_range(max(prefix, after)):
            for row, value in cursor:
                if not row.startswith(prefix):
                    return
                if row != after:
                    yield row, value

    def size(self, table: Table) -> int:
        return self._txn.stat(self._tables[table])["entries"]

    def record(self, key: Key) -> Record | None:
        value = self._txn.get(key, None, self._items)
        return None if value is None else as_record(unpack(value))

    def records(self, prefix: bytes = b"", after: Key = b"") -> Iterator[tuple[Key, Record]]:
        return ((key, as_record(unpack(value))) for key, value in self.rows(Table.ITEMS, prefix, after))

    def keys(self) -> Iterator[Key]:
        return self._txn.cursor(self._items).iternext(values=False)

    def arcs(self, vertex: Key, outgoing: bool | None = None) -> list[Arc]:
        prefix = under(vertex, b"" if outgoing is None else b"%c" % outgoing)
        return [Arc._make(unpack(value)) for _, value in self.rows(Table.ARCS, prefix)]

    def arc(self, vertex: Key, edge: Key, outgoing: bool) -> Arc | None:
        found = self.get(Table.ARCS, _arc_row(vertex, outgoing, edge))
        return found and Arc._make(found)

    def parcel(self, key: Key, record: Record) -> Parcel:
        unlinked, receipts = (tuple(self.rows(table, under(key))) for table in (Table.UNLINKED, Table.RECEIPTS))
        return Parcel(key, record, tuple(self.arcs(key)), unlinked, receipts)


class Writing(Reading):
    """A transaction. It may be abandoned and run again, so all that it does must be done through this object."""

    def __init__(self, txn: Any, tables: list[Any], counts: Counter[Any], dc: int) -> None:
        super().__init__(txn, tables, counts.copy())
        self.meter = Meter()  # Added to the DC's meter once the transaction is on disk.
        self.relisted: dict[Key, None] = {}  # The items that the directory must hear about.
        self._dc = dc
        self._records: dict[Key, Record | None] = {}  # A hub changes many times in a batch, and is written once.

    def record(self, key: Key) -> Record | None:
        return self._records[key] if key in self._records else Reading.record(self, key)

    def finish(self, counts_before: Counter[Any]) -> None:
        for key, record in self._records.items():
            if record is None:
                self._txn.delete(key, db=self._items)
            else:
                self._txn.put(key, _pack(record), db=self._items)
        if self.counts.items() != counts_before.items():
            self.put(Table.META, b"counts", self.counts)

    def put(self, table: Table, row: bytes, value: Any) -> None:
        self._txn.put(row, _pack(value), db=self._tables[table])

    def put_packed(self, table: Table, rows: Iterable[tuple[bytes, bytes]]) -> None:
        self._txn.cursor(self._tables[table]).putmulti(rows)

    def delete(self, table: Table, row: bytes) -> bool:
        return self._txn.delete(row, db=self._tables[table])

    def clear(self, table: Table, prefix: bytes = b"") -> None:
        cursor = self._txn.cursor(self._tables[table])
        if cursor.set_range(prefix):
            while cursor.key().startswith(prefix) and cursor.delete():
                pass

    def replace(self, key: Key, old: Record | None, new: Record | None) -> None:
        """Change an item's record from `old`, which must be what is stored, to `new`."""
        self._records[key] = new
        before = (old.home, old.allowed, len(old.body)) if old and old.body else None
        after = (new.home, new.allowed, len(new.body)) if new and new.body else None
        if before == after:
            return
        self.relisted[key] = None
        for sign, state in ((-1, before), (1, after)):
            if state:
                home, _, size_bytes = state
                if home == self._dc:
                    self.counts["vertices" if is_vertex(key) else "edges"] += sign
                    self.counts["home_bytes"] += sign * size_bytes
                else:
                    self.counts["copies"] += sign
                    self.counts["copy_bytes"] += sign * size_bytes

    def restamp(self, key: Key, record: Record, stamp: int) -> None:
        self._records[key] = as_record((stamp, *record[1:]))

    def set_arc(self, vertex: Key, arc: Arc, present: bool) -> None:
        row = _arc_row(vertex, arc.outgoing, arc.edge)
        if present:
            self.put(Table.ARCS, row, arc)
        else:
            self.delete(Table.ARCS, row)

    def set_arcs(self, vertex: Key, arcs: Iterable[Any]) -> None:
        if is_vertex(vertex):
            self.clear(Table.ARCS, under(vertex))
            for arc in arcs:
                self.set_arc(vertex, Arc._make(arc), True)


class Storage:
    """`now` shows what is on disk, and never a change that a crash could take back."""

    def __init__(
        self, folder: Path, dc: int, *, create: bool, sync: bool = True, clock: Callable[[], float] = time.monotonic
    ) -> None:
        if not create and not (folder / "data.mdb").exists():
            raise Error(f"the data in {folder} is gone; restore it, or give the DC up with `geolayer failover`")
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = (folder / "owner.lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise Error(f"{folder} is in use by another running store") from None
        self._folder, self._dc, self._clock = folder, dc, clock
        self._env = lmdb.open(str(folder), map_size=FIRST_MAP_BYTES, max_dbs=len(Table), sync=sync, readahead=False)
        self._tables = [self._env.open_db(table.name.lower().encode()) for table in Table]
        self._queue: list[tuple[Callable[[Writing], Any], asyncio.Future[Any]]] = []
        self._timer: asyncio.Handle | None = None
        self._due_at = math.inf
        self._rest_until = -math.inf
        self.on_commit: Callable[[Writing], None] = lambda txn: None

        self._read_txn = self._env.begin()
        self.now = Reading(self._read_txn, self._tables, Counter())
        self.now.counts.update(self.now.get(Table.META, b"counts") or {})
        version = self.now.get(Table.META, b"format")
        if version is None:
            self.commit_now(lambda txn: txn.put(Table.META, b"format", FORMAT_VERSION))
        elif version > FORMAT_VERSION:
            self.close()
            raise Error(f"{folder} has format version {version}, and this release reads {FORMAT_VERSION}; upgrade it")

    def commit(self, change: Callable[[Writing], T], *, urgent: bool = True) -> asyncio.Future[T]:
        """Apply `change` and give its result once it is on disk. Changes that are queued together share one sync.

        One that is not `urgent` waits a little for another to share with.
        """
        loop = asyncio.get_running_loop()
        now, done = self._clock(), loop.create_future()
        self._queue.append((change, done))
        due_at = max(self._rest_until, now) if urgent else now + PIGGYBACK_S
        if due_at < self._due_at:
            if self._timer:
                self._timer.cancel()
            if due_at > now:
                self._timer = loop.call_later(due_at - now, self._commit_queue)
            else:
                self._timer = loop.call_soon(self._commit_queue)
            self._due_at = due_at
        return done

    def commit_now(self, change: Callable[[Writing], T]) -> T:
        self._read_txn.abort()  # LMDB can grow its map only while no transaction is open.
        counts = self.now.counts
        try:
            while True:
                try:
                    with self._env.begin(write=True) as lmdb_txn:
                        txn = Writing(lmdb_txn, self._tables, counts, self._dc)
                        result = change(txn)
                        txn.finish(counts)
                    counts = txn.counts
                    break
                except lmdb.MapFullError:
                    self._env.set_mapsize(2 * self._env.info()["map_size"])
        except lmdb.Error as error:
            raise DiskFull(f"cannot write to {self._folder} ({error}); free some space on its disk") from None
        finally:
            self._read_txn = self._env.begin()
            self.now = Reading(self._read_txn, self._tables, counts)
        self.on_commit(txn)
        return result

    def close(self) -> None:
        """Changes that are still queued are lost, as in a crash. None of them was acknowledged."""
        self._queue.clear()
        self._env.close()
        self._lock.close()

    def _commit_queue(self) -> None:
        queue, self._queue, self._due_at = self._queue, [], math.inf
        started = self._clock()
        self._commit_together([(change, done) for change, done in queue if not done.cancelled()])
        if len(queue) > 2:  # A lone writer, even with an acknowledgement riding along, is never kept waiting.
            ended = self._clock()
            self._rest_until = ended + min(REST_FACTOR * (ended - started), MAX_REST_S)

    def _commit_together(self, group: list[tuple[Callable[[Writing], Any], asyncio.Future[Any]]]) -> None:
        if not group:
            return
        try:
            results = self.commit_now(lambda txn: [change(txn) for change, _ in group])
        except Exception as error:
            if len(group) == 1:
                group[0][1].set_exception(error)
            else:
                for alone in group:  # So that the change at fault takes no other with it.
                    self._commit_together([alone])
        else:
            for (_, done), result in zip(group, results, strict=True):
                done.set_result(result)


def listing(key: Key, record: Record | None, dc: int) -> Listing:
    """What `dc` tells the directory about an item."""
    if record is None or record.body is None:
        return Listing(key, 0)
    ends = (record.src, record.dst) if record.home == dc else ()
    return Listing(key, 1 << dc, record.home, len(record.body), record.allowed, *ends)
