"""The incoming arcs of loaded edges. Links from all homes are gathered, and made in one pass over the adjacency.

Links wait here in memory only. Their senders keep them as chores until they are answered, which is once they are safe.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, repeat
from operator import itemgetter

from ....model.errors import Unavailable
from ...messages.bulk import Link
from ...messages.writes import Written
from ...net.deadline import Deadline
from ...records import Arc, Key, Write, pack
from ..log.outgoing import Log
from ..log.safety import Safety
from ..origin.writes import Writer
from ..state.site import Site
from ..state.tables import arc_row, owners, read_arc
from .pace import Pace, call_patiently
from .storing import check_age, commit_alone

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
    def __init__(self, site: Site, log: Log, safety: Safety, writer: Writer, pace: Pace) -> None:
        self._site, self._log, self._safety, self._writer, self._pace = site, log, safety, writer, pace
        self._next: tuple[_Gathered, asyncio.Task[set[Key]]] | None = None
        self._last_came_at = 0.0
        self._passing, self._handing_back = asyncio.Lock(), asyncio.Lock()

    async def deliver(self, writes: Sequence[Write], deadline: Deadline, born_ms: int) -> Written:
        """Send links, as plain tuples, whose targets are thought to have one home. Only those that it hands back have
        outcomes."""
        site, left, (_, targets, homes, *_, arcs) = self._site, None, zip(*writes, strict=True)
        rows, packed = list(map(arc_row, targets, repeat(False), map(itemgetter(0), arcs))), list(map(pack, arcs))
        rebuilt = site.config.roster.rebuilt
        while left is None:
            site.check_no_salvage_since(rebuilt)
            try:
                link = Link(rows, packed, born_ms, self._pace.is_serving)
                left = set(await call_patiently(site, site.config.roster.stand_in(homes[0]), link, deadline))
            except Unavailable as error:
                await deadline.pause(error)
        if not left:
            return Written([], {})
        async with self._handing_back:  # All at once, they would stall their homes.
            site.check_no_salvage_since(rebuilt)
            links = (Write._make((*write[:-1], Arc._make(arc))) for write, arc in zip(writes, arcs, strict=True))
            return await self._writer.deliver([link for link in links if link.key in left], deadline, born_ms)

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
