"""Which DC is an item's home: registrars, and hand-overs from one home to the next."""

from collections.abc import Sequence

from ..records import Key, Parcel
from .base import Message, Role


class FirstHomes(Message[list[int | None]], frozen=True):
    """To a registrar: each id's first home, or None if it was never used."""

    senders = Role.PEER | Role.OPERATOR
    keys: Sequence[Key]
    known_only: bool = False  # For a registrar's backup: None is then no more than "not known here".


class Claim(Message[list[int]], frozen=True):
    """To a registrar: each id's first home, which is the claimant if it has none yet."""

    senders = Role.PEER
    claimant: int
    era: int  # The claimant's, which tells it from a later DC in its seat.
    keys: Sequence[Key]


class Release(Message[list[int]], frozen=True):
    """Hand over those of these ids that are deleted, and say where each is now."""

    senders = Role.PEER
    heir: int
    keys: Sequence[Key]
    first: Sequence[bool]  # Whether the receiver is each id's first home.
    era: int  # When that was found out.
    timeout_s: float


class Adopt(Message[None], frozen=True):
    """Become the home of these items."""

    senders = Role.PEER
    parcels: Sequence[Parcel]
    born_ms: int  # The logical time at which it was sent.
