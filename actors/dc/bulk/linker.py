"""The incoming arcs of loaded edges. Links from all homes are gathered, and made in one pass over the adjacency.

Links wait here in memory only. Their senders keep them as chores until they are answered, which is once they are safe.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from ....model.errors import Unavailable
from ...messages.bulk import Link
from ...net.deadline import Deadline
from ...records import Key, Op, Stamps, Write
from ..home.chores import Chores
from ..log.outgoing import Log
from ..log.safety import Safety
from ..state.site import Site
from ..state.tables import owners, read_arc
from .pace import Pace, call_patiently
from .storing import Links, check_age, commit_alone

QUIET_S = 0.4  # With no new link for this long, the loads that are under way have stored their edges.
MAX_WAIT_S, MAX_LINKS = 30, 500_000
SAFETY_WAIT_S = 60


@dataclass
class _Gathered:
    rebuilt: int
    born_ms: int  # Of the oldest.
    arcs: dict[bytes, bytes] = field(default_factory=dict)  # By row.

    def add(self, link: Link) -> None:
        arcs = dict(zip(link.rows, link.arcs, strict=True))
        for row in arcs.keys() & self.arcs.keys():  # A repeat, or another life of the edge.
            arcs[row] = max(arcs[row], self.arcs[row], key=lambda arc: read_arc(arc).stamp)
        self.arcs |= arcs
        self.born_ms = min(self.born_ms, link.born_ms)


class Linker:
    def __init__(self, site: Site, log: Log, safety: Safety, chores: Chores, pace: Pace) -> None:
        self._site, self._log, self._safety, self._chores, self._pace = site, log, safety, chores, pace
        self._next: tuple[_Gathered, asyncio.Task[set[Key]]] | None = None
        self._last_came_at = 0.0
        self._passing, self._handing_back = asyncio.Lock(), asyncio.Lock()

    async def deliver(self, links: Links, deadline: Deadline) -> Stamps:
        """Those that their targets' home hands back go by the ordinary path."""
        site, left = self._site, None
        rebuilt, born_ms = site.config.roster.rebuilt, site.node.time.now_ms()
        while left is None:
            site.check_no_salvage_since(rebuilt)
            check_age(site, born_ms)  # No home would take them any more, and their chore's retry starts afresh.
            try:
                link = Link(links.rows, links.arcs, born_ms, self._pace.is_serving)
                left = set(await call_patiently(site, site.config.roster.stand_in(links.home), link, deadline))
            except Unavailable as error:
                await deadline.pause(error)
        if not left:
            return {}
        async with self._handing_back:  # All at once, they would stall their homes.
            site.check_no_salvage_since(rebuilt)
            pairs = zip(owners(links.rows), links.arcs, strict=True)
            writes = [Write(Op.LINK, target, links.home, arc=read_arc(arc)) for target, arc in pairs if target in left]
            return await self._chores.deliver(writes, deadline, born_ms)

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
        gathered.add(link)
        self._last_came_at = site.node.loop.time()
        left = await asyncio.shield(done)
        return [target for target in owners(link.rows) if target in left] if left else []

    async def _pass_over(self, gathered: _Gathered) -> set[Key]:
        site, left, now = self._site, set[Key](), self._site.node.loop.time
        with suppress(TimeoutError):
            async with asyncio.timeout(MAX_WAIT_S):
                while len(gathered.arcs) < MAX_LINKS and now() - self._last_came_at < QUIET_S:
                    await asyncio.sleep(QUIET_S / 4)

        def link_some() -> bool:
            self._safety.check()
            if some := list(islice(rows, self._pace.rows)):
                arcs = list(map(gathered.arcs.pop, some))
                alone = partial(commit_alone, site, self._log, gathered.rebuilt, gathered.born_ms)
                left.update(alone(lambda storing, _: storing.link(some, arcs)))
            return bool(some)

        async with self._passing:
            self._next = None
            rows = iter(sorted(gathered.arcs))
            while await self._pace.step(link_some):
                await self._safety.wait(Deadline(SAFETY_WAIT_S))
        return left
