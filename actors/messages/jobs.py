"""An offline job: its client, its workers, and the tree that tells them where the data is."""

from ..meter import Sample
from ..records import Key
from .base import Message, Role


class Localize(Message[tuple[list[Key], list[bytes]] | None], frozen=True):
    """Have every DC below report what it holds. The root answers with the skeleton, unless the store is large."""

    senders = Role.PEER | Role.CLIENT


class RunJob(Message[bytes], frozen=True):
    """To a worker: do its part, and give its packed report."""

    senders = Role.CLIENT


class WatchJob(Message[tuple[str, int, dict[Sample, float]]], frozen=True):
    """To a worker: its stage, its supersteps so far, and what it has sent."""

    senders = Role.CLIENT


class Post(Message[None], frozen=True):
    """From one worker to another."""

    senders = Role.PEER
    sender: int
    topic: str | int
    content: bytes  # Packed.
