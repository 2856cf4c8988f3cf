"""Rebuilding from copies, after the loss of a DC that had no complete backup.

Each order names the era in which its rebuilding began, so that one that comes late is refused.
"""

from collections.abc import Sequence

from ..records import Arc, Key, Parcel
from .base import Message, Role


class GetParcels(Message[list[Parcel]], frozen=True):
    """All that is known here of the first of these items, as many as make a page."""

    senders = Role.OPERATOR
    keys: Sequence[Key]


class Inherit(Message[None], frozen=True):
    """Become the home of these items, or stay it, and refill every copy of them."""

    senders = Role.OPERATOR
    era: int
    parcels: Sequence[Parcel]


class Mend(Message[None], frozen=True):
    """Add arcs to home vertices, or take them away."""

    senders = Role.OPERATOR
    era: int
    arcs: Sequence[tuple[Key, Arc, bool]]


class Register(Message[None], frozen=True):
    """Note where these items are."""

    senders = Role.OPERATOR
    era: int
    homes: Sequence[tuple[Key, int, int]]  # With stamps. Each goes to its registrar, or the home that its id names.


class ForgetHomes(Message[None], frozen=True):
    """Forget where items were, so that the registry can be filled with where they are."""

    senders = Role.OPERATOR
    era: int
