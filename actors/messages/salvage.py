"""Rebuilding from copies, after the loss of a DC that had no complete backup."""

from collections.abc import Sequence

from ..records import Arc, Key, Parcel
from .base import Message, Role


class GetParcels(Message[list[Parcel]], frozen=True):
    """All that is known here of these items."""

    senders = Role.OPERATOR
    keys: Sequence[Key]


class Inherit(Message[None], frozen=True):
    """Become the home of these items, or stay it, and refill every copy of them."""

    senders = Role.OPERATOR
    parcels: Sequence[Parcel]


class Mend(Message[None], frozen=True):
    """Add arcs to home vertices, or take them away."""

    senders = Role.OPERATOR
    arcs: Sequence[tuple[Key, Arc, bool]]


class Register(Message[None], frozen=True):
    """Note where these items are."""

    senders = Role.OPERATOR
    homes: Sequence[tuple[Key, int]]


class Advance(Message[None], frozen=True):
    """Forget where items were, so that the registry can be filled with where they are; or, when it is, serve."""

    senders = Role.OPERATOR
    finished: bool
