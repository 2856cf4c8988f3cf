"""Which DC is an item's home: registrars, and hand-overs from one home to the next."""

from collections.abc import Sequence

from ..records import Key, Parcel
from .base import Message, Role


class FirstHomes(Message[list[int | None]], frozen=True):
    """To a registrar: each id's first home, or None if it was never used."""

    senders = Role.PEER | Role.OPERATOR
    keys: Sequence[Key]


class Claim(Message[list[int]], frozen=True):
    """To a registrar: each id's first home, which is the claimant if it has none yet."""

    senders = Role.PEER
    claimant: int
    keys: Sequence[Key]


class Release(Message[list[int]], frozen=True):
    """Hand over those of these ids that are deleted, and say where each is now."""

    senders = Role.PEER
    heir: int
    keys: Sequence[Key]
    first: Sequence[bool]  # Whether the receiver is each id's first home.
    timeout_s: float


class Adopt(Message[None], frozen=True):
    """Become the home of these items."""

    senders = Role.PEER
    parcels: Sequence[Parcel]
