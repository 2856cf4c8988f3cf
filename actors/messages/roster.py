"""Among the DCs, about who is a member: heartbeats, leases and votes."""

from typing import NamedTuple

from ..membership import Roster
from .base import Message, Role

Ballot = tuple[int, int]  # A round, then the proposer.


class Mark(NamedTuple):
    """How far a DC's disk has got."""

    incarnation: int
    life: int  # Drawn at each start.
    changes: int


class Readiness(NamedTuple):
    """How far a DC is with what the roster asks of it."""

    tidied: int = -1  # The latest era that all of its records have been brought in line with.
    filled: int = 0  # The followers that have all of its state.
    resigned: bool = False  # It is leaving, and has stopped acting as a home for good.
    has_bodies: bool = False  # Each restricted body is here, and at the DC that keeps it in this era.


class Vitals(NamedTuple):
    """What a DC says of itself and of the others."""

    dc: int
    era: int
    mark: Mark
    readiness: Readiness
    silent: int  # The DCs that have not answered for half of the time that leads to a takeover.
    gone: int  # Those that have not for all of it.
    steady: int  # Those that have answered for long enough to be relied on.
    version_floor: int = 0  # No item that has been collected had a higher version.


class Between(NamedTuple):
    """What the sender knows of the receiver."""

    mark: Mark | None
    applied: int = 0  # The entries of the receiver's log that the sender has on disk.
    acked: int = 0  # Those of the sender's log that the receiver said it had.
    checked: bool = False  # The sender has held its own disk against what the receiver knows of it.
    fresh_ms: int = 0  # The receiver has every change that the sender made for it before this logical time.


class Pulse(NamedTuple):
    vitals: Vitals
    between: Between
    granted: bool = False  # In a reply: whether the sender's lease is renewed.


class Beat(Message[Pulse], frozen=True):
    """A heartbeat, which also asks for a lease."""

    senders = Role.PEER
    urgent = True
    pulse: Pulse


class Promise(NamedTuple):
    given: bool
    ballot: Ballot  # The highest that the voter has seen.
    accepted_in: Ballot | None = None
    accepted: Roster | None = None


class Prepare(Message[Promise], frozen=True):
    """Promise to accept no lower ballot for the successor of `era`, and say what was accepted."""

    senders = Role.PEER
    urgent = True
    era: int
    ballot: Ballot


class Accept(Message[bool], frozen=True):
    """Accept this roster as the next."""

    senders = Role.PEER
    urgent = True
    ballot: Ballot
    roster: Roster


class Propose(Message[None], frozen=True):
    """Put this roster to the vote once. The reply's frame tells which came next."""

    senders = Role.OPERATOR
    roster: Roster


class Impose(Message[None], frozen=True):
    """Take this roster without a vote, as a majority is gone for good."""

    senders = Role.OPERATOR
    roster: Roster


class Standing(NamedTuple):
    trouble: str | None  # Why it serves nothing, if so.
    lasting: bool  # Whether that needs an operator.
    votes: bool


class GetStanding(Message[Standing], frozen=True):
    """Whether a DC serves."""

    senders = Role.ANYONE
