"""Between any two nodes, about the link itself."""

from collections.abc import Sequence

from .base import Message, Role


class Ping(Message[None], frozen=True):
    """Its answer says that the node is alive, and how long it takes."""

    senders = Role.ANYONE
    urgent = True


class Probe(Message[list[int]], frozen=True):
    """Which of these calls is the node not working on? It queues behind them, and its answer behind theirs."""

    senders = Role.ANYONE
    repeatable = False
    caller: str
    call_ids: Sequence[int]  # One that awaits several answers is named once for each.


class Cut(Message[None], frozen=True):
    """Fault injection: lose everything sent to these DCs for a while."""

    senders = Role.OPERATOR
    repeatable = False
    dcs: Sequence[int]
    seconds: float


class Vanish(Message[None], frozen=True):
    """Fault injection: hear nothing and say nothing for a while, as if the machine were gone."""

    senders = Role.OPERATOR
    repeatable = False
    seconds: float
