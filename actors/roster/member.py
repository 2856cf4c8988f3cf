"""One DC's part in the roster: it sends heartbeats, holds a lease, votes, and proposes what it sees is needed."""

import asyncio
from functools import partial
from itertools import count
from typing import Protocol, TypeVar

from ...model.errors import Unavailable
from ...model.topology import members
from ..config import Config
from ..membership import Roster, State
from ..messages.base import Message
from ..messages.roster import (
    Accept,
    Beat,
    Between,
    GetStanding,
    Impose,
    Prepare,
    Promise,
    Propose,
    Pulse,
    Readiness,
    Standing,
    Vitals,
)
from ..net.node import Node
from .disk import Disk
from .leases import Grantor, Lease
from .lineage import Lineage
from .register import Proposer, Voter
from .steering import next_roster
from .watch import BEATS, Watch

CHECK_WAIT_S = 3  # How long a DC that starts waits for peers that might know its folder to be old.
FRESH_BEATS = 3  # For how long what a DC said is acted on.
RANK_BEATS = 2  # How much longer each DC waits than the one before it, so that proposers seldom collide.

R = TypeVar("R")


class Host(Protocol):
    """The rest of the DC."""

    def readiness(self) -> Readiness: ...

    def positions(self, dc: int) -> tuple[int, int]:
        """How much of `dc`'s log is on this disk, and how much of this one's `dc` has acknowledged."""
        ...

    def log_length(self, dc: int) -> int: ...

    def fresh_ms(self, dc: int) -> int: ...

    def version_floor(self) -> int: ...

    def restart(self) -> None: ...


class Member:
    def __init__(self, dc: int, node: Node, disk: Disk, host: Host, *, new: bool, outdated: str | None = None) -> None:
        """A `new` DC is one of a store that is being made, so no peer can know more of it than it does."""
        self._dc, self._node, self._disk, self._host = dc, node, disk, host
        config, clock = self._config, node.world.clock
        self.rtt_ms: dict[int, float] = {}  # To each other DC, as measured.
        self.fresh_ms: dict[int, int] = {}  # By home: the logical time up to which its copies here are complete.
        self.checked = config.topology.everywhere if new else 1 << dc
        self.lease = Lease(config.silence_s, clock)
        self.outdated = outdated  # Why this folder must not be used, in a store that cannot heal by itself.
        self._lineage = Lineage(disk, node.world.random)
        self._doubters = disk.load("doubters", int) or 0  # The peers that have found this folder old.
        self._grantor = Grantor(config.silence_s, clock)
        self._voter = Voter(disk, lambda old, new: config.topology.min_copies == 1 or self._grantor.permits(old, new))
        self._proposer = Proposer(dc, self._ask_voter)
        self._watch = Watch()
        self._heard: dict[int, tuple[Vitals, float]] = {}
        self._started_at = node.loop.time()
        self._opened = False
        self._waited = 0
        self._proposing: asyncio.Task[None] | None = None
        node.serve(
            Beat.answered_by(self._answer_beat),
            Prepare.answered_by(self._prepare),
            Accept.answered_by(self._accept),
            Propose.answered_by(lambda asked: self._propose(asked.roster)),
            Impose.answered_by(lambda order: node.learn(order.roster)),
            GetStanding.answered_by(lambda _: self.standing()),
        )
        node.spawn(self._run())

    @property
    def _config(self) -> Config:
        assert self._node.config
        return self._node.config

    @property
    def incarnation(self) -> int:
        return self._lineage.incarnation

    @property
    def is_seated(self) -> bool:
        """Whether the roster counts on what is on this disk."""
        seat = self._config.roster.seats[self._dc]
        return seat.serving and seat.incarnation == self._lineage.incarnation and not self.outdated

    def is_open(self) -> bool:
        """Whether it may answer from its disk. Peers that stay silent cannot hold that up for long."""
        if not self._opened and self.is_seated:
            config, waited = self._config, self._node.loop.time() - self._started_at >= CHECK_WAIT_S
            unchecked, alone = config.live & ~self.checked, self.checked == 1 << self._dc
            enough = waited and not (alone and config.automatic) and not self._doubters & unchecked
            self._opened = enough or not unchecked
        return self._opened

    def is_leased(self) -> bool:
        """Whether it may answer as a home. Its backup is the one peer that is sure to know of all its writes."""
        config = self._config
        if not config.automatic:  # Unless it has voted for a third member, and the others may have gone on without it.
            accepted = self._voter.accepted(config.roster)
            return accepted is None or not config.under(accepted).automatic
        backup = config.roster.seats[self._dc].backup
        return self.lease.is_held() and (backup is None or bool(self.checked >> backup & 1))

    def all_have_bodies(self) -> bool:
        """Whether every other home has said, in this era, that it needs none of the bodies that a leaver keeps."""
        roster = self._config.roster
        heard = (self._heard.get(dc) for dc in members(roster.serving & ~(1 << self._dc)))
        return all(each and each[0].era == roster.era and each[0].readiness.has_bodies for each in heard)

    def standing(self) -> Standing:
        config, name = self._config, self._node.address
        seat, trouble, lasting = config.roster.seats[self._dc], None, False
        if seat.state == State.RETIRED:
            trouble, lasting = f"{name} was failed over or retired, and serves nothing; connect to another DC", True
        elif self.outdated:
            trouble, lasting = self.outdated, True
        elif seat.vacant:
            trouble = f"{name} is waiting to join"
        elif not self.is_seated:
            lasting = seat.heir is None or config.fail_over_after_s == 0 or not config.automatic
            cure = f"restore its latest folder, or give it up with `geolayer failover STORE {name}`"
            trouble = f"{name}'s data is gone, damaged or older than its peers know; "
            trouble += cure if lasting else "its backup will take over, and it will join again"
        elif not self.is_open():
            trouble = f"{name} has yet to hear from its peers whether its folder is the latest"
        return Standing(trouble, lasting, self._is_voter())

    def adopted(self, old: Roster) -> None:
        """Told once the DC has a new roster on disk."""
        roster = self._config.roster
        if roster.voters != old.voters or roster.era > old.era + 1:
            self._grantor.assume_granted()
        for takeover in roster.takeovers[len(old.takeovers) :]:
            self.fresh_ms.pop(takeover.dc, None)
        self._waited = 0
        self.announce()

    def announce(self) -> None:
        """Beat now, as there is news."""
        self._node.loop.call_soon(self._beat, self._peers())

    # Heartbeats.

    def _peers(self) -> tuple[int, ...]:
        roster = self._config.roster
        everyone = (1 << len(roster.seats)) - 1
        return () if roster.retired >> self._dc & 1 else members(everyone & ~roster.retired & ~(1 << self._dc))

    async def _run(self) -> None:
        for turn in count():
            config, peers = self._config, self._peers()
            if config.automatic or _is_changing(config):
                for dc in peers:
                    self._watch.beat(dc)
                self._beat(peers)
                self._steer()
            else:  # Nothing rests on the pace, so one peer a tick keeps the bill down.
                self._beat(tuple(dc for dc in peers if dc == peers[turn % len(peers)] or not self.checked >> dc & 1))
            await asyncio.sleep(config.silence_s / BEATS if config.automatic else config.tick_s)

    def _beat(self, peers: tuple[int, ...]) -> None:
        node, config, vitals = self._node, self._config, self._vitals()
        asked = node.world.clock(), node.time.now_ms()
        if config.automatic and self._grant(vitals):
            self.lease.granted(self._dc, config.roster, *asked)
        for dc in peers:
            reply = node.call(config.topology.names[dc], Beat(Pulse(vitals, self._between(dc))), config.silence_s)
            reply.add_done_callback(partial(self._beat_answered, *asked))

    def _vitals(self) -> Vitals:
        readiness = self._host.readiness() if self.is_seated else Readiness()
        era, floor = self._config.roster.era, self._host.version_floor()
        return Vitals(self._dc, era, self._lineage.mark, readiness, *self._watch.masks(), floor)

    def _between(self, dc: int) -> Between:
        known, checked = self._lineage.known_of(dc), bool(self.checked >> dc & 1)
        if not self.is_seated:
            return Between(known, checked=checked)
        fresh_ms = self._host.fresh_ms(dc) if checked else 0
        if self._config.automatic:
            fresh_ms = min(fresh_ms, self.lease.asked_ms)
        return Between(known, *self._host.positions(dc), checked, fresh_ms)

    def _answer_beat(self, beat: Beat) -> Pulse:
        dc = beat.pulse.vitals.dc
        if not self._hear(beat.pulse):
            raise Unavailable(f"{self._node.address} is starting over")
        if not self.checked >> dc & 1 and beat.pulse.between.checked:
            self._beat((dc,))
        granted = bool(self.checked >> dc & 1) and self._grant(beat.pulse.vitals)
        return Pulse(self._vitals(), self._between(dc), granted)

    def _beat_answered(self, asked_at: float, asked_ms: int, reply: asyncio.Future[Pulse]) -> None:
        if reply.cancelled() or reply.exception() or self._node.closed or not self._hear(pulse := reply.result()):
            return
        vitals, roster = pulse.vitals, self._config.roster
        dc, seat = vitals.dc, roster.seats[vitals.dc]
        if not self.checked >> dc & 1:  # Only a reply will do: a request may have been sent long ago.
            self.checked |= 1 << dc
            if self._doubters >> dc & 1:
                self._doubters &= ~(1 << dc)
                self._disk.save_soon("doubters", self._doubters)
            self._beat((dc,))
        if seat.vacant or seat.incarnation == vitals.mark.incarnation:
            self._watch.answered(dc)
        if pulse.granted and vitals.era == roster.era:
            self.lease.granted(dc, roster, asked_at, asked_ms)
        # Queueing only ever adds to a round trip, so a shorter sample counts in full and a longer one barely.
        sample_ms = (self._node.world.clock() - asked_at) * 1e3
        self.rtt_ms[dc] = min(sample_ms, 0.9 * self.rtt_ms.get(dc, sample_ms) + 0.1 * sample_ms)

    def _hear(self, pulse: Pulse) -> bool:
        """Take in what a peer says. False if it shows this folder to be old."""
        vitals, between, roster = pulse.vitals, pulse.between, self._config.roster
        dc, same_era = vitals.dc, vitals.era == roster.era
        logs_agree = not (same_era and self.is_seated and roster.seats[dc].serving) or (
            between.applied <= self._host.log_length(dc) and between.acked <= self._host.positions(dc)[0]
        )
        if not self.outdated and not (self._lineage.holds(between.mark) and logs_agree):
            self._found_outdated(dc)
            return False
        if between.checked and roster.seats[dc].incarnation == vitals.mark.incarnation and not self.outdated:
            self._lineage.remember(dc, vitals.mark)
            if same_era:
                self.fresh_ms[dc] = max(self.fresh_ms.get(dc, 0), between.fresh_ms)
        if same_era:
            self._heard[dc] = vitals, self._node.loop.time()
        return not self.outdated

    def _found_outdated(self, dc: int) -> None:
        name, peer = self._node.address, self._config.topology.names[dc]
        if self._config.automatic:
            self._lineage.start_over()
        else:
            self._disk.save("doubters", self._doubters | 1 << dc)
            self.outdated = (
                f"{name}'s folder is older than {peer} knows it to be. Put back its latest folder, or every DC's from"
                f" one and the same stop, or give it up with `geolayer failover STORE {name}`"
            )
        self._host.restart()

    # Voting.

    def _is_voter(self) -> bool:
        return self._config.roster.voters.get(self._dc) == self._lineage.incarnation and not self.outdated

    def _grant(self, asker: Vitals) -> bool:
        roster = self._config.roster
        if not self._is_voter() or roster.voters.get(asker.dc) != asker.mark.incarnation:
            return False
        if asker.readiness.resigned and asker.era == roster.era:
            self._grantor.release(asker.dc)
            return False
        return self._grantor.grant(asker.dc, roster, self._voter.accepted(roster))

    def _check_vote(self, proposer: int) -> None:
        if not self._is_voter() or not self.checked >> proposer & 1:
            raise Unavailable(f"{self._node.address} cannot vote yet")

    def _prepare(self, prepare: Prepare) -> Promise:
        self._check_vote(prepare.ballot[1])
        return self._voter.prepare(self._config.roster, prepare)

    def _accept(self, accept: Accept) -> bool:
        self._check_vote(accept.ballot[1])
        return self._voter.accept(self._config.roster, accept)

    def _ask_voter(self, dc: int, message: Message[R]) -> asyncio.Future[R]:
        name = self._config.topology.names[dc]
        return self._node.call(name, message, 1.5 * self._node.patience_s(name), silences=1)

    # Proposing.

    def _steer(self) -> None:
        config, now = self._config, self._node.loop.time()
        roster, fresh_s = config.roster, FRESH_BEATS * max(config.silence_s / BEATS, config.tick_s)
        if not self._is_voter() or (self._proposing and not self._proposing.done()):
            return
        heard = {dc: each for dc, (each, at) in self._heard.items() if each.era == roster.era and now - at < fresh_s}
        heard[self._dc] = self._vitals()
        honours = self._grantor.honours if config.topology.min_copies > 1 else lambda dc: False
        wanted = self._voter.accepted(roster) or next_roster(config, heard, honours)
        self._waited = self._waited + 1 if wanted else 0
        rank = sum(dc < self._dc and roster.voters.get(dc) == each.mark.incarnation for dc, each in heard.items())
        if wanted and self._waited > RANK_BEATS * rank:
            self._waited = min(self._waited, RANK_BEATS * rank) - self._node.world.random.randrange(2)
            self._proposing = self._node.spawn(self._propose(wanted))

    async def _propose(self, wanted: Roster) -> None:
        roster = self._config.roster
        if wanted.era == roster.era + 1 and (chosen := await self._proposer.propose(roster, wanted)):
            self._node.learn(chosen)


def _is_changing(config: Config) -> bool:
    """Whether the roster has business left that needs no silence to start it."""
    roster, wants_backups = config.roster, config.topology.min_copies > 1
    return bool(roster.stranded) or any(
        seat.state != State.MEMBER
        or seat.leaving
        or seat.next_backup is not None
        or not (wants_backups == seat.covered == (seat.backup is not None))
        for seat in roster.seats
        if seat.state != State.RETIRED
    )
