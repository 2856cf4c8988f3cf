"""A traversal: from a client to its origin DC, which runs it."""

from typing import NamedTuple

from ..records import Key
from .base import Message, Role
from .reads import Terms


class Traversed(NamedTuple):
    result: bytes  # Packed.
    stamps: dict[Key, tuple[int, int]]  # Of each item that it rests on: the oldest state used, and the newest.


class Traverse(Message[Traversed], frozen=True):
    """Run a query."""

    senders = Role.CLIENT
    query: bytes  # Packed: the start, the steps and the form of the result.
    terms: Terms
    timeout_s: float
