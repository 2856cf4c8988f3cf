"""The incoming arcs of loaded edges. Links from all homes are gathered, and made in one pass over the adjacency.

Links wait here in memory only. Their senders keep them as chores until they are answered, which is once they are safe.
"""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice

from ....model.errors import Unavailable
from ...messages.bulk import Link
from ...messages.writes import Written
from ...net.deadline import Deadline
from ...records import Key, Write
from ..log.outgoing import Log
from ..log.safety import Safety
from ..origin.writes import Writer
from ..state.site import Site
from .pace import Pace
from .storing import check_age, commit_alone

QUIET_S = 0.4  # With no new link for this long, the loads that are under way have stored their edges.
MAX_WAIT_S, MAX_LINKS = 30, 500_000
SAFETY_WAIT_S = 60


@dataclass
class _Gathered:
    rebuilt: int
    born_ms: int  # Of the oldest.
    by_target: defaultdict[Key, list[Write]] = field(default_factory=lambda: defaultdict(list))
    count: int = 0


class Linker:
    def __init__(self, site: Site, log: Log, safety: Safety, writer: Writer, pace: Pace) -> None:
        self._site, self._log, self._safety, self._writer, self._pace = site, log, safety, writer, pace
        self._next: tuple[_Gathered, asyncio.Task[set[Key]]] | None = None
        self._last_came_at = 0.0
        self._passing, self._handing_back = asyncio.Lock(), asyncio.Lock()

    async def deliver(self, writes: Sequence[Write], deadline: Deadline, born_ms: int) -> Written:
        """Send links whose targets are thought to have one home. Only those that it hands back have outcomes."""
        site, left = self._site, None
        while left is None:
            try:
                home = site.config.roster.stand_in(writes[0].home)
                left = set(await site.call(home, Link(writes, born_ms, self._pace.is_serving), deadline.left_s))
            except Unavailable as error:
                await deadline.pause(error)
        if not left:
            return Written([], {})
        async with self._handing_back:  # All at once, they would stall their homes.
            return await self._writer.deliver([write for write in writes if write.key in left], deadline, born_ms)

    async def link(self, link: Link) -> list[Key]:
        site = self._site
        site.check_recovered()
        site.check_home()
        check_age(site, link.born_ms)
        if link.is_serving:
            self._pace.hear_of_serving()
        if self._next is None:
            gathered = _Gathered(site.config.roster.rebuilt, link.born_ms)
            self._next = gathered, site.node.spawn(self._pass_over(gathered))
        gathered, done = self._next
        gathered.count, self._last_came_at = gathered.count + len(link.writes), site.node.loop.time()
        gathered.born_ms = min(gathered.born_ms, link.born_ms)
        for write in link.writes:
            gathered.by_target[write.key].append(write)
        left = await asyncio.shield(done)
        return [write.key for write in link.writes if write.key in left] if left else []

    async def _pass_over(self, gathered: _Gathered) -> set[Key]:
        site, left, now = self._site, set[Key](), self._site.node.loop.time
        with suppress(TimeoutError):
            async with asyncio.timeout(MAX_WAIT_S):
                while gathered.count < MAX_LINKS and now() - self._last_came_at < QUIET_S:
                    await asyncio.sleep(QUIET_S / 4)

        def link_some() -> bool:
            self._safety.check()
            if some := list(islice(writes, self._pace.rows)):
                alone = partial(commit_alone, site, self._log, gathered.rebuilt, gathered.born_ms)
                left.update(alone(lambda storing, _: storing.link(some)))
            return bool(some)

        async with self._passing:
            self._next = None
            in_order = sorted(sorted(gathered.by_target), key=len)  # As `under` has them.
            writes = chain.from_iterable(map(gathered.by_target.pop, in_order))
            while await self._pace.step(link_some):
                await self._safety.wait(Deadline(SAFETY_WAIT_S))
        return left
