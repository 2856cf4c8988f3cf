"""A write: from a client to its origin DC, and from there to the item's home."""

from collections.abc import Sequence
from typing import NamedTuple

from ..records import Key, Outcome, Stamps, Write
from .base import Message, Role


class Written(NamedTuple):
    outcomes: list[Outcome]
    stamps: Stamps  # Of all that changed, for the writer's session.


class WriteItems(Message[Written], frozen=True):
    """Carry these writes to their homes."""

    senders = Role.WRITER
    writes: Sequence[Write]
    is_heat: bool  # False for a bulk load, which says nothing about the requests to come.
    born_ms: int  # The logical time at which the client first sent them.
    timeout_s: float


class Commit(Message[Written], frozen=True):
    """Order these writes, or chores, at the DC that is believed to be their home."""

    senders = Role.PEER
    origin: int
    writes: Sequence[Write]
    born_ms: int
    timeout_s: float


class GuessHome(Message[int], frozen=True):
    """Where a write to this item would be sent first."""

    senders = Role.WRITER
    key: Key
    timeout_s: float
