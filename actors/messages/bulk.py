"""A bulk load: from an importer to the home of new items, and from there to the homes of their edges' targets."""

from collections.abc import Sequence
from typing import NamedTuple

from ..records import Key
from .base import Message, Role

RUN_ITEMS = 1000
MAX_BODY_BYTES = 2**25  # Of a load, with a body counted once for each item that has it.
BUSY_SILENCES = 12  # Of its patience, that a DC may say nothing during a load.

Flat = tuple[bytes, bytes]  # A column: the size of each value in two bytes, and then the values end to end.
NO_VALUES = b"", b""


class Run(NamedTuple):
    """Up to `RUN_ITEMS` vertices or edges, by column. Edges are stored fastest in the order of their sources."""

    keys: Flat
    bodies: Sequence[bytes]  # The distinct ones.
    body_of: bytes  # For each item in two bytes, which of them it has.
    sources: Flat = NO_VALUES
    targets: Flat = NO_VALUES
    target_homes: bytes = b""  # Hints.


class LoadRuns(Message[list[list[int]]], frozen=True):
    """Store those of these items that are plain and new, and give the positions of the others in each run."""

    senders = Role.WRITER
    id: bytes  # Makes a retry apply once.
    origin: int  # The DC that the bill has the writes come from.
    home: int  # Of the vertices, or of the edges' sources.
    runs: Sequence[bytes]  # Each is a `Run`, packed, so that it can be unpacked when there is time.
    born_ms: int
    timeout_s: float


class LinkArcs(Message[list[Key]], frozen=True):
    """Make these links together with others that come soon, and name the targets that need the ordinary path."""

    senders = Role.PEER
    targets: Flat
    edges: Flat
    arcs: Flat  # Packed.
    born_ms: int
    is_serving: bool  # Whether the sender has clients to answer.
