"""A DC's tables, and reading and writing them within one transaction."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cache
from itertools import chain, islice
from typing import Any

from msgspec.msgpack import Decoder

from ...meter import Meter
from ...records import SEALED, Arc, Chore, Key, Parcel, Record, as_record, is_vertex, pack, unpack
from .hot import HotRecords

read_record, read_arc, read_chore = Decoder(Record).decode, Decoder(Arc).decode, Decoder(Chore).decode

TALLIES = ("vertices", "edges", "copies", "home_bytes", "copy_bytes", "sealed", "lodgers")  # Counts of the records.
UNSEALING = 255  # In the place of a DC, for a home item whose body is elsewhere.


class Table(IntEnum):
    META = 0  # A name: the format version, the counts, the roster, this DC's vote, the controls, the meter.
    ITEMS = 1  # Key: a Record, of a home item or a copy.
    ARCS = 2  # Vertex, direction and edge: an Arc.
    UNLINKED = 3  # Vertex and edge: the stamp of its removal, so that a late link cannot bring it back.
    REGISTRY = 4  # Key: its first home and the era of that, for the ids that this DC or one that it backs up registers.
    FORWARDS = 5  # Key: the DC that it was last known to be handed to, and its stamp then.
    RECEIPTS = 6  # Key and write id: how that write ended.
    CHORES = 7  # Number: what this DC owes to other homes.
    LOG = 8  # Destination and number: a change that its backup or copies have yet to get.
    STALE = 9  # Destination and key: a copy to be refilled, as its log was given up. The stamp of its last drop, or 1.
    RETIRING = 10  # Destination and key: the stamp of a drop that waits for the item's backup to catch up.
    HEAT = 11  # What placement remembers of the requests that started here.
    SHADOWS = 12  # Home and chore: what a DC that this one backs up owes to others.
    ESCROW = 13  # Key and name: a restricted body that a backup elsewhere may not store, and when it came.
    LODGERS = 14  # A DC and a key: a home vertex that belongs at that DC. Or `UNSEALING` and a key.
    GRAVES = 15  # A table and a row of it that is to be collected: the logical time since which it has been so.


_ITEMS = Table.ITEMS  # Written only in the ways that keep the counts and the hot records in step.


def under(key: Key, rest: bytes = b"") -> bytes:
    """The row for `rest` among those that belong to one item. The length keeps `a` from being a prefix of `ab`."""
    return b"%c%b%b" % (len(key), key, rest)


def owner(row: bytes) -> Key:
    """The item that a row is under."""
    return row[1 : 1 + row[0]]


def owners(rows: Iterable[bytes]) -> list[Key]:
    """`owner` of each, without a call for each."""
    return [row[1 : 1 + row[0]] for row in rows]


def arc_row(vertex: Key, outgoing: bool, edge: Key) -> bytes:
    return b"%c%b%c%b" % (len(vertex), vertex, outgoing, edge)


def grave_row(table: Table, row: bytes) -> bytes:
    return b"%c%b" % (table, row)


Inheritance = Callable[["Reading", Key, Record], Record]


class Counts(Counter[Any]):
    """Every transaction copies them, and most that are looked up are absent: so neither runs any Python."""

    # An empty tuple counts 0 of any name.
    __missing__ = ().count  # pyright: ignore[reportAssignmentType]
    __init__ = dict.__init__  # pyright: ignore[reportAssignmentType]


class Reading:
    """A consistent view of the store. It must not be held across an `await`."""

    def __init__(self, txn: Any, tables: list[Any], counts: Counts, inherit: Inheritance | None = None) -> None:
        self._inherit = inherit  # Shows a succeeded home's records as this DC's own, until they have been rewritten.
        self._txn = txn
        self._tables = tables
        self._items = tables[Table.ITEMS]
        self.counts = counts  # Small totals and log positions, committed with the data that they describe.

    def packed(self, table: Table, row: bytes) -> bytes | None:
        return self._txn.get(row, None, self._tables[table])

    def found(self, table: Table, rows: Iterable[bytes]) -> dict[bytes, bytes]:
        """Those of these rows that are there, still packed. It is quickest if they are in order."""
        return dict(self._txn.cursor(self._tables[table]).getmulti(rows))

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
        return self._as_shown(key, self._unpacked(key))

    def records(self, prefix: bytes = b"", after: Key = b"") -> Iterator[tuple[Key, Record]]:
        stored = ((key, read_record(value)) for key, value in self.rows(Table.ITEMS, prefix, after))
        return ((key, inherit(self, key, record)) for key, record in stored) if (inherit := self._inherit) else stored

    def last_known(self, key: Key, record: Record | None) -> tuple[int, int] | None:
        """An item's home and its stamp there, by its copy or by its latest hand-over, whichever is later."""
        forward = self.get(Table.FORWARDS, key)
        return (record.home, record.stamp) if record and not (forward and forward[1] > record.stamp) else forward

    def keys(self) -> Iterator[Key]:
        return self._txn.cursor(self._items).iternext(values=False)

    def arcs(self, vertex: Key, outgoing: bool | None = None, most: int | None = None, after: Key = b"") -> list[Arc]:
        """`after` is an edge, and needs a direction."""
        prefix = under(vertex, b"" if outgoing is None else b"%c" % outgoing)
        return [read_arc(value) for _, value in islice(self.rows(Table.ARCS, prefix, after and prefix + after), most)]

    def arc(self, vertex: Key, edge: Key, outgoing: bool) -> Arc | None:
        found = self.get(Table.ARCS, arc_row(vertex, outgoing, edge))
        return found and Arc._make(found)

    def parcel(self, key: Key, record: Record) -> Parcel:
        unlinked, receipts = (tuple(self.rows(table, under(key))) for table in (Table.UNLINKED, Table.RECEIPTS))
        return Parcel(key, record, tuple(self.arcs(key)), unlinked, receipts)

    def _unpacked(self, key: Key) -> Record | None:
        value = self._txn.get(key, None, self._items)
        return None if value is None else read_record(value)

    def _as_shown(self, key: Key, stored: Record | None) -> Record | None:
        return self._inherit(self, key, stored) if stored and self._inherit else stored


class Committed(Reading):
    """The latest state on disk."""

    def __init__(
        self, txn: Any, tables: list[Any], counts: Counts, inherit: Inheritance | None, hot: HotRecords
    ) -> None:
        Reading.__init__(self, txn, tables, counts, inherit)
        self._hot = hot

    def record(self, key: Key) -> Record | None:
        record = self._hot.get(key)
        if record is None and (value := self._txn.get(key, None, self._items)):
            self._hot.add(key, record := read_record(value))
        return self._inherit(self, key, record) if self._inherit and record else record

    def each_record(self, keys: Iterable[Key]) -> list[Record | None]:
        hot, record = self._hot.get, self.record
        return list(map(record, keys)) if self._inherit else [hot(key) or record(key) for key in keys]


class Writing(Reading):
    """A transaction. It may be abandoned and run again, so all that it does must be done through this object."""

    def __init__(self, txn: Any, tables: list[Any], counts: Counts, inherit: Inheritance | None, dc: int) -> None:
        super().__init__(txn, tables, Counts(counts), inherit)
        self.meter = Meter()  # Added to the DC's meter once the transaction is on disk.
        self.relisted: dict[Key, None] = {}  # The items that the directory must hear about.
        self.added: list[Callable[[], Iterable[Key]]] = []  # Likewise, but in bulk. A large store never asks for them.
        self.before: dict[Key, Record | None] = {}  # Of the home items that changed, as they were.
        self._dc = dc
        self._graves: list[bytes] = []
        self._stored: dict[Key, Record | None] = {}
        self._records: dict[Key, Record | None] = {}  # A hub changes many times in a batch, and is written once.
        self._wrote_in_bulk = False  # To the table of items, and so past `_records`.

    def record(self, key: Key) -> Record | None:
        return self._records[key] if key in self._records else self._as_shown(key, self._as_stored(key))

    def set_record(self, key: Key, record: Record | None) -> None:
        self._records[key] = record

    def records_of(self, keys: Iterable[Key]) -> Mapping[Key, Record | None]:
        """`record` in bulk. Those that have none may be left out."""
        if self._inherit or self._records:
            return {key: self.record(key) for key in keys}
        found = self.found(Table.ITEMS, keys)
        return dict(zip(found, map(cache(read_record), found.values()), strict=True))

    def add_new(self, keys: Callable[[], Iterator[Key]], records: Iterable[bytes], size_bytes: int) -> None:
        """Store live home items of one kind in bulk. They have no copies and no backup, and are no lodgers. This
        transaction has not asked for their records."""
        count = self.put_new(Table.ITEMS, zip(keys(), records, strict=True))
        self.counts["vertices" if is_vertex(next(keys())) else "edges"] += count
        self.counts["home_bytes"] += size_bytes
        self.added.append(keys)

    def to_relist(self) -> Iterator[Key]:
        return chain(self.relisted, *(keys() for keys in self.added))

    def traces(self, keys: Sequence[Key]) -> set[Key]:
        """The items that have a record here, and those whose records this transaction has asked for."""
        return {*self.found(Table.ITEMS, keys), *(self._stored.keys() | self._records.keys()).intersection(keys)}

    def add_copies(self, keys: Sequence[Key], records: Sequence[bytes], size_bytes: int) -> None:
        """Store live copies in bulk, of which there is no trace."""
        self.put_new(Table.ITEMS, zip(keys, records, strict=True))
        self.counts["copies"] += len(records)
        self.counts["copy_bytes"] += size_bytes
        self.added.append(keys.__iter__)

    def finish(self) -> None:
        for key, record in self._records.items():
            stored = self._as_stored(key)
            if record is None:
                self._txn.delete(key, db=self._items)
            else:
                self._txn.put(key, pack(record), db=self._items)
                if record.home == self._dc and (stored is None or stored.stamp != record.stamp):
                    self.before[key] = shown = self._as_shown(key, stored)
                    if shown and stored and shown.body and shown.home != stored.home:  # Inherited, from that home.
                        self.counts["vertices" if is_vertex(key) else "edges", stored.home] += 1
                    if record.body is None:
                        self.bury(key, record)
            before, after = self._summary(key, stored), self._summary(key, record)
            if before != after:
                self.relisted[key] = None
                self._tally(key, before, -1)
                self._tally(key, after, 1)
        for row in self._graves:
            self.put(Table.GRAVES, row, self.counts["time_ms"])
        self.put(Table.META, b"counts", self.counts)

    def outdate(self, hot: HotRecords) -> None:
        if self._wrote_in_bulk:
            hot.clear()
        else:
            hot.forget(self._records)

    def bury(self, key: Key, tombstone: Record) -> None:
        self.dig_grave(Table.ITEMS, key)
        self.counts["buried_stamp"] = max(self.counts["buried_stamp"], tombstone.stamp)
        self.counts["buried_version"] = max(self.counts["buried_version"], tombstone.version)

    def dig_grave(self, table: Table, row: bytes) -> None:
        self._graves.append(grave_row(table, row))

    def _as_stored(self, key: Key) -> Record | None:
        if key not in self._stored:
            self._stored[key] = self._unpacked(key)
        return self._stored[key]

    def _summary(self, key: Key, record: Record | None) -> tuple[int, int, int, int | None] | None:
        """What the counts, the directory and the list of lodgers rest on."""
        if record is None or record.body is None:
            return None
        if record.body == SEALED:
            return (record.home, record.allowed, 0, UNSEALING) if record.home == self._dc else None
        belongs = record.returns_to if record.home == self._dc and record.src is None else None
        return record.home, record.allowed, len(record.body), belongs

    def _tally(self, key: Key, summary: tuple[int, int, int, int | None] | None, sign: int) -> None:
        if summary is None:
            return
        home, _, size_bytes, belongs = summary
        if home != self._dc:
            self.counts["copies"] += sign
            self.counts["copy_bytes"] += sign * size_bytes
            return
        self.counts["vertices" if is_vertex(key) else "edges"] += sign
        self.counts["home_bytes"] += sign * size_bytes
        if belongs is not None:
            self.counts["sealed" if belongs == UNSEALING else "lodgers"] += sign
            if sign > 0:
                self.put(Table.LODGERS, bytes((belongs,)) + key, None)
            else:
                self.delete(Table.LODGERS, bytes((belongs,)) + key)

    def put(self, table: Table, row: bytes, value: Any) -> None:
        assert table is not _ITEMS
        self._txn.put(row, pack(value), db=self._tables[table])

    def put_packed(self, table: Table, rows: Iterable[tuple[bytes, bytes]]) -> None:
        self._wrote_in_bulk |= table == Table.ITEMS
        if table == Table.UNLINKED:
            for row, _ in (rows := list(rows)):
                self.dig_grave(table, row)
        self._txn.cursor(self._tables[table]).putmulti(rows)

    def put_new(self, table: Table, rows: Iterable[tuple[bytes, bytes]]) -> int:
        """Leave the rows that are there, and say how many were not. So no hot record is outdated by it."""
        return self._txn.cursor(self._tables[table]).putmulti(rows, overwrite=False)[1]

    def delete(self, table: Table, row: bytes) -> bool:
        assert table is not _ITEMS
        return self._txn.delete(row, db=self._tables[table])

    def clear(self, table: Table, prefix: bytes = b"") -> None:
        self._wrote_in_bulk |= table == Table.ITEMS
        if not prefix:
            self._txn.drop(self._tables[table], delete=False)
            return
        cursor = self._txn.cursor(self._tables[table])
        if cursor.set_range(prefix):
            while cursor.key().startswith(prefix) and cursor.delete():
                pass

    def restamp(self, key: Key, record: Record, stamp: int) -> None:
        self._records[key] = as_record((stamp, *record[1:]))

    def restamp_unshared(self, records: Mapping[Key, Record], next_stamp: Callable[[int], int]) -> None:
        """`restamp` without the work of `finish`, for live home items that have no copy and no backup."""
        if self._inherit or self._records:
            for key, record in records.items():
                self.restamp(key, record, next_stamp(record.stamp))
        else:
            self._stored.clear()
            restamped = cache(lambda record: pack((next_stamp(record.stamp), *record[1:])))
            self.put_packed(Table.ITEMS, zip(records, map(restamped, records.values()), strict=True))

    def note_forward(self, key: Key, heir: int, stamp: int) -> None:
        """A hand-over is a fact whoever stores it, so those of several homes share a table, and the latest wins."""
        known = self.get(Table.FORWARDS, key)
        if known is None or known[1] < stamp:
            self.put(Table.FORWARDS, key, (heir, stamp))

    def forget(self, key: Key) -> None:
        self.set_record(key, None)
        self.set_arcs(key, ())

    def forget_all(self) -> None:
        self._stored.clear()
        self._records.clear()
        for table in (Table.ITEMS, Table.ARCS, Table.LODGERS):
            self.clear(table)
        for name in TALLIES:
            del self.counts[name]

    def set_arc(self, vertex: Key, arc: Arc, present: bool) -> None:
        row = arc_row(vertex, arc.outgoing, arc.edge)
        if present:
            self.put(Table.ARCS, row, arc)
        else:
            self.delete(Table.ARCS, row)

    def set_arcs(self, vertex: Key, arcs: Iterable[Any]) -> None:
        if is_vertex(vertex):
            self.clear(Table.ARCS, under(vertex))
            self.put_packed(Table.ARCS, ((arc_row(vertex, arc[1], arc[0]), pack(arc)) for arc in arcs))
