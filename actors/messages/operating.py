"""What an operator asks of one actor."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..config import Controls
from ..meter import Sample
from ..records import Arc, Key, Record
from .base import Message, Role


class Page(NamedTuple):
    rows: list[tuple[Key, Record, list[Arc]]]
    last: Key | None  # Where the next page starts; None at the end.


class GetStats(Message[dict[str, Any]], frozen=True):
    """The actor's counters and state, by name."""

    senders = Role.OPERATOR


class Steer(Message[None], frozen=True):
    """Take these controls, if their revision is the highest yet."""

    senders = Role.OPERATOR | Role.PEER
    controls: Controls


class Settle(Message[int], frozen=True):
    """Wait until every copy has every change made here so far, and say how much work is still owed."""

    senders = Role.OPERATOR
    timeout_s: float


class SaveMeter(Message[None], frozen=True):
    """Put the bill on disk."""

    senders = Role.OPERATOR


class Account(Message[None], frozen=True):
    """Add what an offline job did here to the meter."""

    senders = Role.OPERATOR | Role.CLIENT
    repeatable = False
    samples: Mapping[Sample, float]


class Scan(Message[Page], frozen=True):
    """A page of what is stored here.

    `whole` gives the live home items with their bodies; otherwise it is every record with its arcs, and a checksum for
    a body.
    """

    senders = Role.OPERATOR | Role.CLIENT
    prefix: bytes
    after: Key
    whole: bool


class ListMoved(Message[list[Key]], frozen=True):
    """A page of the items that are known here to have changed their home; empty at the end."""

    senders = Role.OPERATOR
    prefix: bytes
    after: Key
