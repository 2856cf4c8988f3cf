"""A traversal: from a client to its origin DC, which runs it, and from there to the homes that it filters at."""

from typing import NamedTuple

from ..records import Key, Record, Stamps
from .base import Message, Role
from .reads import Terms


class Traversed(NamedTuple):
    result: bytes  # Packed.
    newest: Stamps  # Of each item that it rests on.
    oldest: Stamps  # Of those that it used in more than one state.


class Traverse(Message[Traversed], frozen=True):
    """Run a query."""

    senders = Role.CLIENT
    query: bytes  # Packed: its name, its kind, and what that kind takes.
    terms: Terms
    timeout_s: float


class EndTraversal(Message[None], frozen=True):
    """Stop a query if it still runs. If it was asked a round at a time, count all that it read as one pattern."""

    senders = Role.CLIENT
    name: str


class Selected(NamedTuple):
    found: dict[Key, Record]
    total: int  # How many passed, be they sent or not.
    last: Key | None  # Where to go on from; None at the end.


class Select(Message[Selected], frozen=True):
    """Ask a DC for its home items that pass some filters, in the order of their keys."""

    senders = Role.PEER
    prefix: bytes
    filters: bytes
    after: Key
    most: int | None  # None to count them and send none.
