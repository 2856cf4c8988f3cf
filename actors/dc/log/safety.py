"""What a home may let out.

Invariant: nothing leaves a home before its backup has it: no acknowledgement, chore, copy, claim or read. So whatever
anyone has seen outlives the home, and its version is never given out again. Every change has a number, and is `safe`
once the backup has acknowledged its log up to that change.
"""

import asyncio
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ....model.errors import Unavailable
from ...net.deadline import Deadline
from ...records import Key, Record
from ..state.site import Site
from ..state.tables import Table, Writing
from .outgoing import entry_key


class Pending(NamedTuple):
    """An item's change that is not safe yet."""

    change: int
    time_ms: int
    before: Record | None  # What a session may be shown meanwhile, if it is known.


class Safety:
    def __init__(self, site: Site) -> None:
        self.safe = 0
        self.pending: dict[Key, deque[Pending]] = {}
        self._site = site
        self._changes: deque[tuple[int, Iterable[Key]]] = deque()
        self._waiters: deque[tuple[int, asyncio.Future[None]]] = deque()
        self._not_before = 0
        view, backup = site.storage.now, site.seat.backup
        # After a restart, the backup's log tells which items are in doubt. Without a whole one, they all are.
        self._unknown_until = (
            site.storage.changes if self._is_needed() and (backup is None or view.counts["behind", backup]) else 0
        )
        if backup is not None:
            keys = (entry_key(packed) for _, packed in view.rows(Table.LOG, bytes((backup,))))
            self._note(dict.fromkeys(filter(None, keys)))

    def is_unknown(self) -> bool:
        return self.safe < self._unknown_until

    def committed(self, txn: Writing) -> None:
        if txn.before and self._is_needed():
            self._note(txn.before)

    def backup_changed(self) -> None:
        """The new backup's log has the items in doubt only from the next change on."""
        self._not_before = self._site.storage.changes + 1

    def advance(self, delivered: int | None) -> None:
        """The backup has every change up to `delivered`. None if there is no backup, or it has been resynchronising."""
        if not self._is_needed():
            delivered = self._site.storage.changes
        if delivered is None or delivered < max(self._not_before, self.safe):
            return
        self.safe = delivered
        while self._changes and self._changes[0][0] <= delivered:
            for key in self._changes.popleft()[1]:
                self.pending[key].popleft()
                if not self.pending[key]:
                    del self.pending[key]
        while self._waiters and self._waiters[0][0] <= delivered:
            if not (waiter := self._waiters.popleft()[1]).done():
                waiter.set_result(None)

    def check(self) -> None:
        """Refuse a change that could not be made safe, so that none piles up behind a backup that is away."""
        if not self._is_needed():
            return
        site, backup = self._site, self._site.seat.backup
        if site.config.topology.residency and site.config.live & ~site.holding(site.storage.now):
            raise Unavailable(f"{site.node.address} is still putting its records in order")
        if backup is None:
            raise Unavailable(f"{site.node.address} has no backup, and no DC is left that could be one")
        if site.node.is_silent(site.name(backup)):
            site.node.ping(site.name(backup))
            raise Unavailable(f"{site.name(backup)}, the backup of {site.node.address}, does not answer")

    async def wait(self, deadline: Deadline) -> None:
        """Return once every change made here so far is safe."""
        site = self._site
        if self.safe >= site.storage.changes:
            return
        self.check()
        self._waiters.append((site.storage.changes, waiter := site.node.loop.create_future()))
        try:
            async with asyncio.timeout(deadline.left_s):
                await waiter
        except TimeoutError:
            backup = "its backup" if site.seat.backup is None else site.name(site.seat.backup)
            raise Unavailable(f"{backup} is not keeping up with the log of {site.node.address}") from None

    def give_up_waiting(self) -> None:
        """For when the backup has fallen silent."""
        try:
            self.check()
        except Unavailable as error:
            while self._waiters:
                if not (waiter := self._waiters.popleft()[1]).done():
                    waiter.set_exception(error)

    def _is_needed(self) -> bool:
        """A DC with one copy of its items has a backup only while it retires."""
        return self._site.config.topology.min_copies > 1 or self._site.seat.backup is not None

    def _note(self, before: Mapping[Key, Record | None]) -> None:
        counts = self._site.storage.now.counts
        for key, record in before.items():
            self.pending.setdefault(key, deque()).append(Pending(counts["changes"], counts["time_ms"], record))
        self._changes.append((counts["changes"], before))
