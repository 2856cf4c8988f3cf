"""Between the root of a large store and its DCs, about the items that no directory lists."""

from collections.abc import Sequence
from typing import NamedTuple

from ..records import Key, Listing
from .base import Message, Role

ByClass = list[tuple[int, int]]  # By home, a mask of DCs for its vertices and one for its edges.


class Coverage(NamedTuple):
    """Which DCs hold whole classes. Like a hint, it may be wrong at the cost of a retry."""

    complete: ByClass
    filling: ByClass


class Stock(NamedTuple):
    """What one DC holds, in sum."""

    items: tuple[int, int]  # The vertices and the edges whose home it is.
    home_bytes: int
    copies: int
    copy_bytes: int
    coverage: Coverage | None


class Swept(NamedTuple):
    last: Key | None  # Where to go on from; None at the end of the class.
    copies: int
    size_bytes: int
    strays: Sequence[tuple[Key, int]]  # Items with copies that their class does not explain, and where those are.


class HomePage(NamedTuple):
    """Live items of one home and kind, in columns."""

    keys: list[Key]
    holders: list[int]
    allowed: list[int]
    size_bytes: list[int]
    src: list[Key]  # Empty for vertices.
    dst: list[Key]
    last: Key | None
    total: int  # In all of its pages.


class SetCoverage(Message[None], frozen=True):
    """From the root: the store is large, so list nothing and route by this. With None, list everything again."""

    senders = Role.PEER
    coverage: Coverage | None


class GetStock(Message[Stock], frozen=True):
    """From the root."""

    senders = Role.PEER


class GetListings(Message[list[Listing]], frozen=True):
    """Those of these items that are alive and at home here, each with all of its holders."""

    senders = Role.PEER | Role.OPERATOR
    keys: Sequence[Key]


class ListHomes(Message[HomePage], frozen=True):
    """A page of the skeleton, from the items whose home this is."""

    senders = Role.OPERATOR | Role.CLIENT
    is_edge: bool
    after: Key


class Sweep(Message[Swept], frozen=True):
    """To a home: go through a class in key order for about `over_s`, and copy its items to the DCs of `fill`."""

    senders = Role.PEER
    repeatable = False  # It would spend its budget twice.
    is_edge: bool
    after: Key
    fill: int
    keep: int  # Copies at these DCs are no strays.
    most_copies: int
    most_bytes: float
    over_s: float
