"""What actors send one another and keep on disk. Each of these travels as a plain msgpack array."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple, TypeVar

import msgpack
from msgspec.msgpack import Encoder

pack: Callable[[Any], bytes] = Encoder().encode
unpack: Callable[[bytes], Any] = partial(msgpack.unpackb, use_list=False, strict_map_key=False)

T = TypeVar("T")

Key = bytes  # b"v" or b"e", then the id in UTF-8. Vertices and edges have separate id spaces.


def vertex_key(vertex_id: str) -> Key:
    return b"v" + vertex_id.encode()


def edge_key(edge_id: str) -> Key:
    return b"e" + edge_id.encode()


def is_vertex(key: Key) -> bool:
    return key.startswith(b"v")


def id_of(key: Key) -> str:
    return key[1:].decode()


def describe(key: Key) -> str:
    return f"{'vertex' if is_vertex(key) else 'edge'} {id_of(key)!r}"


SEALED = (
    b"\xc1"  # In the place of a body that residency rules keep out of this DC. It is the one byte that is no msgpack.
)


class Record(NamedTuple):
    """An item at its home, or a copy of it."""

    stamp: int  # Rises with every change: a write, an edge at this vertex, a new home. It orders copies.
    version: int  # Rises with every write, a delete included. Users see this one.
    home: int
    holders: int  # The home and its subscribers. Only the home's own record is sure to be current.
    allowed: int  # Where the residency rules let it be stored.
    body: bytes | None  # The packed label and properties. None is a tombstone.
    src: Key | None = None
    dst: Key | None = None
    linked: int = 0  # The stamp at which an edge joined its ends. A cut for an earlier life of its id misses it.
    lost_homes: int = 0  # The DCs that it was failed over from. Residency rules for their items still bind it.
    seal: bytes | None = None  # Names the body of a restricted item, so that a DC without it can ask for it.
    returns_to: int | None = None  # The DC that it was taken over from, and goes back to when that returns.

    @property
    def size_bytes(self) -> int:
        return len(self.body) if self.body else 0


as_record: Callable[[Any], Record] = partial(tuple.__new__, Record)  # `Record._make`, at a third of the cost.


def for_dc(record: Record, dc: int) -> Record:
    """A record as `dc` may store it."""
    return record if record.allowed >> dc & 1 or record.body is None else record._replace(body=SEALED)


class Arc(NamedTuple):
    """One end of an edge, in a vertex's adjacency."""

    edge: Key
    outgoing: bool
    label: str
    neighbour: Key
    neighbour_home: int  # A hint: homes move.
    stamp: int  # The edge's stamp when it was linked, relabelled or unlinked.


class Hint(NamedTuple):
    """Where an item is believed to be. A wrong hint costs a retry, never a wrong answer."""

    holders: int
    home: int
    size_bytes: int


class Op(IntEnum):
    PUT = 0
    INSERT = 1  # A put that leaves an existing item alone.
    UPDATE = 2  # The body holds the properties to set and the names to remove.
    DELETE = 3
    # The rest are chores: what one home owes another so that edges and adjacency agree.
    LINK = 4
    UNLINK = 5
    CUT = 6  # Delete an edge whose target is gone.
    STRIP = 7  # Go on deleting the edges of a deleted hub.


class Write(NamedTuple):
    op: int
    key: Key
    home: int  # The home wanted for a new vertex; for anything else, the sender's best guess.
    id: bytes | None = None  # Makes a retry apply once. Chores need none: repeating one changes nothing.
    body: bytes | None = None
    src: Key | None = None
    dst: Key | None = None
    expect: int | None = None  # The version that the item must have; 0 if it must not exist.
    arc: Arc | None = None


class Status(IntEnum):
    DONE = 0  # The detail is (version, home, whether the item existed).
    REFUSED = 1  # The detail is (the error's class, its message).
    ELSEWHERE = 2  # The detail is the DC to try next, which may be the same one, a little later.


Outcome = tuple[int, Any]
Stamps = dict[Key, int]
EVERYTHING = b""  # Among a write's stamps: it changed too many items to list, so any copy from before it may be stale.


class Parcel(NamedTuple):
    """Everything that a home knows of an item, on its way to the next home."""

    key: Key
    record: Record
    arcs: tuple[Arc, ...] = ()
    unlinked: tuple[tuple[bytes, bytes], ...] = ()  # Rows of the tables of these names.
    receipts: tuple[tuple[bytes, bytes], ...] = ()

    def for_dc(self, dc: int) -> "Parcel":
        return self._replace(record=for_dc(self.record, dc))


class Chore(NamedTuple):
    """What a home owes to other homes."""

    writes: Sequence[Write] = ()  # Links, unlinks and cuts.
    heir: int | None = None  # Or the DC that must adopt `parcels`.
    parcels: Sequence[Parcel] = ()

    def for_dc(self, dc: int) -> "Chore":
        return self._replace(parcels=[parcel.for_dc(dc) for parcel in self.parcels])


class Listing(NamedTuple):
    """What a child tells its parent about one item. Only the item's home gives an edge's ends."""

    key: Key
    holders: int  # Among the child's DCs; 0 withdraws the item.
    home: int = 0
    size_bytes: int = 0
    allowed: int = 0
    src: Key | None = None
    dst: Key | None = None


def grouped(items: Iterable[T], dc_of: Callable[[T], int]) -> dict[int, list[T]]:
    groups: dict[int, list[T]] = {}
    for item in items:
        groups.setdefault(dc_of(item), []).append(item)
    return groups


def merge_stamps(into: Stamps, more: Mapping[Key, int]) -> None:
    for key, stamp in more.items():
        if stamp > into.get(key, 0):
            into[key] = stamp
