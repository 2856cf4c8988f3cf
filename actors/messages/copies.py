"""Copies: their holders ask for them, and their homes send them through the log."""

from collections.abc import Sequence

from ..records import Key
from .base import Message, Role


class Subscribe(Message[None], frozen=True):
    """Send copies of these items, as far as they fit, and keep them up to date."""

    senders = Role.PEER
    holder: int
    keys: Sequence[Key]
    room_bytes: float


class Unsubscribe(Message[None], frozen=True):
    """Let these copies go, unless one is a backup."""

    senders = Role.PEER
    holder: int
    keys: Sequence[Key]


class Replicate(Message[None], frozen=True):
    """A run of a home's log. The reply says that it is on disk."""

    senders = Role.PEER
    source: int
    skipped: int  # The entries up to this one will never be sent, if they have not been.
    first: int  # The number of the first entry.
    entries: Sequence[bytes]
    may_wait: bool = False  # For a commit to share, as nobody waits for the reply.
