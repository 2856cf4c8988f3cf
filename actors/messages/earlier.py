"""What an earlier release of this wire version sends, and this one does not. It may be a client's, or that of a DC
which has yet to be upgraded. Each is answered with "use the ordinary path", and goes when the wire version next rises.
"""

from collections.abc import Sequence

from ..records import Key
from .base import Message, Role


class Load(Message[list[list[int]]], frozen=True):
    """As `LoadRuns`. Each run starts with the list of its keys."""

    senders = Role.WRITER
    id: bytes
    origin: int
    home: int
    runs: Sequence[bytes]


class Link(Message[list[Key]], frozen=True):
    """As `LinkArcs`."""

    senders = Role.PEER
    rows: Sequence[bytes]  # Of the table of arcs.
