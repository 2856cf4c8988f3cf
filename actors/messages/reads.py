"""A read: from a client to its origin DC, and from there to the holders."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from msgspec import Struct

from ..records import Arc, Key, Record
from .base import Message, Role

BUNDLE_KEYS = 1024


class Terms(Struct, array_like=True, frozen=True, gc=False):
    """What a session asks of a read."""

    strong: bool
    floors: Mapping[Key, int]  # The stamps that the session has seen, and so the oldest that it may see again.
    slo_ms: float = float("inf")
    horizon_ms: int = 0  # It has no floors for what it saw up to this logical time, so a copy must be fresher.


class Want(NamedTuple):
    """What to send with each record."""

    body: bool = True
    arcs: bool = False
    outgoing: bool | None = None  # None for both directions.
    labels: tuple[str, ...] = ()  # Empty for all.
    most: int | None = None  # About how many arcs of each vertex will do.
    after: Mapping[Key, bytes] | None = None  # For each vertex that was begun, the `rest` of its last page.


class Page(Struct, array_like=True, gc=False):
    """Some of a vertex's arcs."""

    arcs: list[Arc]
    rest: bytes | None  # Where the next page begins. None after the last.


class Items(NamedTuple):
    records: list[Record | None]  # None for an id that was never used.
    served_by: list[int]
    layer: int  # The highest layer of the tree that was asked.


as_items: Callable[[Any], Items] = partial(tuple.__new__, Items)


class Share(NamedTuple):
    """The answer to some of a bundle's reads."""

    places: list[int]
    items: Items  # Theirs, end to end.
    failure: tuple[str, str] | None = None  # Or the error's class and message.


class Fetched(NamedTuple):
    answers: list[Record | int | None]  # For each key: its record, or the DC to ask next, or None if it is unknown.
    arcs: dict[Key, Page]


class ReadItems(Message[Items], frozen=True):
    """Read a pattern."""

    senders = Role.CLIENT
    keys: Sequence[Key]
    terms: Terms
    timeout_s: float


class ReadBundle(Message[Share], frozen=True):
    """Several reads of one session, with up to `BUNDLE_KEYS` in all. It is answered in parts."""

    senders = Role.CLIENT
    patterns: Sequence[tuple[Key, ...]]
    slos_ms: Sequence[float]
    terms: Terms
    timeout_s: float


class Fetch(Message[Fetched], frozen=True):
    """Ask a DC that is believed to hold these items."""

    senders = Role.PEER | Role.OPERATOR
    keys: Sequence[Key]
    want: Want
    terms: Terms


class Hello(Message[None], frozen=True):
    """Its answer's frame gives the store's logical time. Only a DC that serves answers."""

    senders = Role.ANYONE
