"""Collecting what deleted items leave behind."""

from collections.abc import Sequence

from ..records import Key
from .base import Message, Role


class Drain(Message[None], frozen=True):
    """Start new items above these floors, and answer once all that is owed here now has been delivered."""

    senders = Role.PEER
    era: int
    stamp_floor: int
    version_floor: int


class Purge(Message[None], frozen=True):
    """Forget where these ids were: their hints, and their hand-overs up to these stamps."""

    senders = Role.PEER
    era: int
    stamps: dict[Key, int]


class Unregister(Message[None], frozen=True):
    """To a registrar: their first homes may have no more use for these ids."""

    senders = Role.PEER
    keys: Sequence[Key]


class Unused(Message[list[Key]], frozen=True):
    """From a registrar to a first home: those of these ids that it knows nothing of, and is not about to use."""

    senders = Role.PEER
    keys: Sequence[Key]
