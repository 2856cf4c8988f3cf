"""Agreeing on the next roster.

This is CASPaxos (arXiv:1802.07000) with one difference: each era's successor is an instance of its own, decided by that
era's voters. A change of voters then needs no steps of its own, and an old ballot can never touch a later era.

Invariant: at most one roster is chosen for an era. A voter's promises and acceptances are on its disk before it
answers, and a DC that has lost its disk does not vote until a roster names its new incarnation.
"""

import asyncio
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ..membership import Roster
from ..messages.base import Message
from ..messages.roster import Accept, Ballot, Prepare, Promise
from .disk import Disk

R = TypeVar("R")


class _Vote(NamedTuple):
    era: int  # Whose successor it is about.
    promised: Ballot = (0, 0)
    accepted_in: Ballot | None = None
    accepted: Roster | None = None


class Voter:
    def __init__(self, disk: Disk, permits: Callable[[Roster, Roster], bool]) -> None:
        self._disk, self._permits = disk, permits
        self._vote = disk.load("vote", _Vote) or _Vote(-1)

    def accepted(self, roster: Roster) -> Roster | None:
        return self._vote.accepted if self._vote.era == roster.era else None

    def prepare(self, roster: Roster, prepare: Prepare) -> Promise:
        vote = self._on(roster)
        if prepare.era != roster.era or prepare.ballot <= vote.promised:
            return Promise(False, vote.promised)
        self._cast(vote._replace(promised=prepare.ballot))
        return Promise(True, prepare.ballot, vote.accepted_in, vote.accepted)

    def accept(self, roster: Roster, accept: Accept) -> bool:
        if accept.roster.era != roster.era + 1 or accept.ballot < self._on(roster).promised:
            return False
        if not self._permits(roster, accept.roster):
            return False
        self._cast(_Vote(roster.era, accept.ballot, accept.ballot, accept.roster))
        return True

    def _on(self, roster: Roster) -> _Vote:
        return self._vote if self._vote.era == roster.era else _Vote(roster.era)

    def _cast(self, vote: _Vote) -> None:
        self._disk.save("vote", vote)
        self._vote = vote


class Proposer:
    def __init__(self, dc: int, call: Callable[[int, Message[R]], asyncio.Future[R]]) -> None:
        self._dc, self._call = dc, call
        self._round = 0

    async def propose(self, roster: Roster, wanted: Roster) -> Roster | None:
        """One attempt. Returns the successor of `roster` if one is now chosen, which may be another's."""
        assert wanted.era == roster.era + 1
        self._round += 1
        ballot = self._round, self._dc

        def is_given(promise: Promise) -> bool:
            self._round = max(self._round, promise.ballot[0])
            return promise.given

        promises = await self._majority(roster, Prepare(roster.era, ballot), is_given)
        if not promises:
            return None
        value = choose(promises, wanted)
        return value if await self._majority(roster, Accept(ballot, value), bool) else None

    async def _majority(self, roster: Roster, message: Message[R], agrees: Callable[[R], bool]) -> list[R]:
        """The first replies that agree and make a majority, or none. It waits for no voter that it can do without."""
        outcome, ayes, left = asyncio.get_running_loop().create_future(), list[R](), len(roster.voters)

        def count(reply: asyncio.Future[R]) -> None:
            nonlocal left
            left -= 1
            if not reply.cancelled() and not reply.exception() and agrees(reply.result()):
                ayes.append(reply.result())
            if not outcome.done() and not len(ayes) < roster.majority <= len(ayes) + left:
                outcome.set_result(list(ayes) if len(ayes) >= roster.majority else [])

        for dc in roster.voters:
            self._call(dc, message).add_done_callback(count)  # pyright: ignore[reportArgumentType]
        return await outcome


def choose(promises: list[Promise], wanted: Roster) -> Roster:
    """What was accepted in the highest ballot may have been chosen, so it goes before any wish."""
    latest = max(promises, key=lambda promise: promise.accepted_in or (0, 0))
    return latest.accepted or wanted
