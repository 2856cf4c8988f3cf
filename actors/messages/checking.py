"""`check`: each DC sums what it holds, and only what does not balance is looked at."""

from collections.abc import Sequence
from typing import NamedTuple

from ..records import Arc, Key, Record
from .base import Message, Role


class Balance(NamedTuple):
    done: float  # The share of this DC's rows that have been summed.
    records: int
    sums: bytes | None  # At the end: a little-endian 32-bit sum for each bucket.


class Suspects(NamedTuple):
    found: list[tuple[Key, Key | None]]  # Items, and for an edge that has an arc here, that arc's vertex.
    after: tuple[int, bytes] | None  # The table and row that the next page follows; None at the end.


class Inspected(NamedTuple):
    records: list[tuple[Key, Record, int]]  # With a checksum for a body, and one of the adjacency if it is copied.
    arcs: list[tuple[Key, Arc]]  # By their vertices.


class Sum(Message[Balance], frozen=True):
    """Carry this check's sums a little further. After a restart they begin again."""

    senders = Role.OPERATOR
    check: int
    buckets: int


class FindSuspects(Message[Suspects], frozen=True):
    """A page of the items here that fall in the unbalanced buckets."""

    senders = Role.OPERATOR
    buckets: int
    unbalanced: Sequence[int]
    after: tuple[int, bytes] | None


class Inspect(Message[Inspected], frozen=True):
    """What is stored here of these items, and the arcs of these edges at these vertices."""

    senders = Role.OPERATOR
    keys: Sequence[Key]
    ends: Sequence[tuple[Key, Key]]
