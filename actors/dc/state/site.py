"""What the parts of one DC actor share."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from ....model.cost import Prices
from ....model.errors import Unavailable
from ....model.items import unpack_body
from ....model.topology import members
from ...config import Config, Controls
from ...membership import ERA_BITS, Seat
from ...messages.base import Message
from ...messages.copies import Replicate
from ...net.node import Node
from ...records import Key, Record, Write, describe
from ...roster.member import Member
from .births import Births
from .storage import Storage
from .tables import Reading

T = TypeVar("T")

SILENCES = 3  # Of its patience, that a DC may say nothing before the calls that it has are given up.


@dataclass
class Site:
    dc: int
    config: Config  # Under the latest roster, so never kept across an `await`.
    controls: Controls
    prices: Prices
    storage: Storage
    node: Node
    member: Member
    births: Births
    frozen: set[Key] = field(default_factory=set)  # Items in the middle of a hand-over, which nothing may change.
    open_loads: int = 0  # Of imports.
    _detours: int = 0

    @property
    def seat(self) -> Seat:
        return self.config.roster.seats[self.dc]

    @property
    def rtt_ms(self) -> dict[int, float]:
        return self.member.rtt_ms

    def name(self, dc: int) -> str:
        return self.config.topology.names[dc]

    def call(
        self, dc: int, message: Message[T], timeout_s: float, *, silences: float = SILENCES, item_bytes: int = 0
    ) -> asyncio.Future[T]:
        """A call to a DC that is silent, or has had its share of those that may wait, fails at once. So requests wait
        for it at their clients, and leave room here for the others."""
        config, name, is_log = self.config, self.name(dc), type(message) is Replicate
        if not (config.roster.serving & self.member.checked) >> dc & 1:
            why = "was failed over, and its items have no new home yet" if config.lost >> dc & 1 else "does not answer"
        elif dc != self.dc and self.node.awaits(name) >= config.waiting_share and not is_log:
            why = f"has {config.waiting_share:,} requests from {self.node.address} waiting"
        else:
            return self.node.call(name, message, timeout_s, silences=silences, item_bytes=item_bytes)
        failed = self.node.loop.create_future()
        failed.set_exception(Unavailable(f"{name} {why}"))
        return failed

    @contextmanager
    def detour(self) -> Iterator[None]:
        """For a request that looks for a way round a silent DC. Such requests get one share of those that may wait."""
        if self._detours >= self.config.waiting_share:
            raise Unavailable(f"{self.node.address} has too many requests for DCs that do not answer")
        self._detours += 1
        try:
            yield
        finally:
            self._detours -= 1

    def patience_s(self, dc: int) -> float:
        return self.node.patience_s(self.name(dc))

    def is_home(self) -> bool:
        """Whether this DC may answer as a home at this moment."""
        return self.member.is_leased() and not self.storage.now.counts["resigned"]

    def check_home(self) -> None:
        if not self.is_home():
            why = (
                "is retiring" if self.seat.leaving else "holds no lease, as it has not heard from a majority of the DCs"
            )
            raise Unavailable(f"{self.node.address} {why}")

    def check_recovered(self) -> None:
        """While a failover rebuilds the registry, nothing may be written and no id may be called unused."""
        if self.config.roster.rebuilding or self.storage.now.counts["recovering"]:
            raise Unavailable("a failover is under way; if it was interrupted, run `geolayer failover` again")

    def check_no_salvage_since(self, rebuilt: int) -> None:
        """A salvage discards every chore, so one that was under way must not be sent again: its fence is gone too."""
        if self.config.roster.rebuilt != rebuilt:
            raise Unavailable(f"{self.node.address} has had a change of roster")

    def holding(self, view: Reading) -> int:
        """The DCs whose place among a record's holders means that they hold it. One that was succeeded lost it all."""
        return self.config.roster.serving & ~view.counts["void_holders"]

    def backers(self, allowed: int) -> int:
        """The DCs that must hold a home item: the followers, and one for its body if the backup may not store that."""
        seat = self.seat
        return 0 if seat.backup is None else seat.followers | self.config.backup(self.dc, allowed)

    def pointer(self, view: Reading, key: Key, record: Record | None) -> int | None:
        """Where an item that is not at home here was last known to be, by its copy or by its latest hand-over."""
        known = view.last_known(key, record)
        return known and self.config.roster.home_at(*known)

    def next_stamp(self, view: Reading, stamp: int = 0) -> int:
        """The stamp that follows `stamp`, or a new item's first."""
        return max((stamp or view.counts["stamp_floor"]) + 1, self.config.roster.era << ERA_BITS)

    def next_version(self, view: Reading, version: int = 0) -> int:
        """Likewise. An id that seems unused may have been collected, so both start above all that ever were."""
        return (version or max(view.counts["version_floor"], self.config.roster.version_floor)) + 1

    def allowed(self, body: bytes | None, homes: int) -> int:
        """Where the residency rules let an item be stored, given its body and the homes whose rules bind it."""
        topology, mask = self.config.topology, self.config.topology.everywhere
        if body and topology.residency:
            for home in members(homes):
                mask &= topology.allowed(*unpack_body(body), home)
        return mask

    def first_home(self, write: Write) -> int:
        """Where a new vertex goes: the home that it asks for, or if that takes none, the nearest that may have it."""
        roster, wanted = self.config.roster, write.home
        if wanted < len(roster.seats) and roster.seats[wanted].serving and not roster.seats[wanted].leaving:
            return wanted
        if wanted >= len(roster.seats) or not (choices := roster.staying & self.allowed(write.body, 1 << wanted)):
            raise Unavailable(f"no DC that may store {describe(write.key)} is a member now")
        return self.config.topology.nearest(wanted, choices)
