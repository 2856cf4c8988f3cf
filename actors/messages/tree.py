"""Along the layer tree: listings, heat and lookups go up, and placement and routes come down."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from ...model.births import BirthRule
from ...model.classes import ClassRule
from ..config import Controls
from ..records import Hint, Key, Listing
from .base import Message, Role

Located = Sequence[tuple[Key, int]]  # Items, each with a DC.


class Orders(NamedTuple):
    """What one DC is to do."""

    drops: Located = ()  # Copies, each with its home.
    takes: Located = ()
    moves: Located = ()  # Vertices of its own, each with its next home.


class Access(NamedTuple):
    """One request, standing for itself and others like it, as heat on its way up the tree."""

    t: float
    origin: int
    is_write: bool
    slo_ms: float
    keys: tuple[Key, ...]
    requests: int = 1  # 0 for a bulk write, which is no heat.
    missed: int = 0  # Those of them that took longer than their SLO.
    slow: int = 0  # Those of these that did not escalate, and that Eq. 1 says were in time.
    label: str | None = None  # Set if this write made its items.


as_access: Callable[[Any], Access] = partial(tuple.__new__, Access)


class Faded(NamedTuple):
    """An item's reads from one DC, at each half-life, as they stood at `t`."""

    key: Key
    t: float
    counts: Sequence[float]


class Recalled(NamedTuple):
    accesses: Sequence[Access]
    counts: Sequence[Faded]
    next_after: bytes | None


class BirthRules(NamedTuple):
    """For one home. They hold only while their policy is in force."""

    policy: str
    rules: Sequence[BirthRule] = ()
    room_bytes: Mapping[int, float] | None = None  # What it may copy to each DC that has a capacity.


class OpenStream(Message[int], frozen=True):
    """Forget what this child holds, and give the id of a new stream of its reports."""

    senders = Role.PEER
    child: str


class Report(Message[bool], frozen=True):
    """What has changed at a child. False tells it to open a new stream."""

    senders = Role.PEER
    child: str
    stream_id: int
    number: int
    listings: Sequence[Listing]
    accesses: Sequence[Access]
    complete: bool  # Whether the child has by now listed all that is held below it.
    controls: Controls
    home_items: int  # Below the child, listed or not.
    is_large: bool  # The child takes the store to be large, and lists nothing.


class Flush(Message[None], frozen=True):
    """Answer once the parent has heard of every change so far."""

    senders = Role.PEER | Role.OPERATOR


class Recall(Message[Recalled], frozen=True):
    """From a root that has just started: a page of the heat on a DC's disk."""

    senders = Role.PEER
    after: bytes


class SetBirthRules(Message[None], frozen=True):
    """From the root: where a home is to copy the items that it creates."""

    senders = Role.PEER
    rules: BirthRules


class Locate(Message[tuple[dict[Key, Hint], int]], frozen=True):
    """Hints to these items outside `avoid`, and the highest layer that was asked."""

    senders = Role.PEER
    keys: Sequence[Key]
    avoid: int
    timeout_s: float


class Place(Message[None], frozen=True):
    """Carry out each DC's orders, with its copies spread over `over_s`."""

    senders = Role.PEER | Role.OPERATOR
    orders: Mapping[int, Orders]
    over_s: float = 0


class Reroute(Message[None], frozen=True):
    """News of copies that came and went. A hint with no holders withdraws the item."""

    senders = Role.PEER
    hints: Sequence[tuple[Key, Hint]]


class GetClassRules(Message[Sequence[ClassRule] | None], frozen=True):
    """To the root: the last plan's rules for unlisted items. None unless the store is large."""

    senders = Role.OPERATOR


class Explain(Message[list[dict[str, Any]]], frozen=True):
    """To the root: for each DC, an item's heat there and what the last epoch made of it."""

    senders = Role.OPERATOR
    key: Key


class GetBirthRules(Message[Sequence[BirthRule]], frozen=True):
    """To the root: the last plan's rules for new items."""

    senders = Role.OPERATOR


class TakeSnapshot(Message[tuple[list[Key], list[tuple[str, bytes]]] | None], frozen=True):
    """To the root: its keys, and its arrays with their types. None until it has heard from every DC."""

    senders = Role.OPERATOR


class Rehearse(Message[None], frozen=True):
    """To the root: spare the first epoch the seconds that a cold planner takes to get going."""

    senders = Role.OPERATOR
