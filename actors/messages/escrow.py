"""The bodies of restricted items, kept apart from a backup that may not store them."""

from collections.abc import Sequence

from ..records import Key
from .base import Message, Role


class Deposit(Message[None], frozen=True):
    """Keep these bodies, which are about to be written, each under its item and its name."""

    senders = Role.PEER
    bodies: Sequence[tuple[Key, bytes, bytes]]


class Unseal(Message[list[bytes | None]], frozen=True):
    """The bodies of these items with these names, where they are here."""

    senders = Role.PEER
    wanted: Sequence[tuple[Key, bytes]]
