"""The incoming arcs of loaded edges. Links from all homes are gathered, and made in one pass over the adjacency.

Links wait here in memory only. Their senders keep them as chores until they are answered, which is once they are safe.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa

from ....model.errors import Error, Unavailable
from ....model.packing import (
    CACHED_ROWS,
    Batch,
    batch_of,
    flattened,
    in_parts,
    lengths,
    order_of,
    taken,
    unflattened,
)
from ...messages.base import Answer
from ...messages.bulk import LinkArcs
from ...net.deadline import Deadline
from ...net.node import is_unknown
from ...records import Key, Op, Stamps, Write
from ..home.chores import Chores
from ..log.outgoing import Log
from ..log.safety import Safety
from ..state.site import Site
from ..state.tables import read_arc
from .pace import Pace, call_patiently
from .storing import Links, check_age, commit_alone

QUIET_S = 0.4  # With no new link for this long, the loads that are under way have stored their edges.
MAX_WAIT_S, MAX_LINKS = 30, 1_000_000
SAFETY_WAIT_S = 60


@dataclass
class _Gathered:
    rebuilt: int
    born_ms: int  # Of the oldest.
    parts: list[Batch] = field(default_factory=list)  # As `Links` has them.
    count: int = 0  # Of their links.


def _in_order(links: Batch) -> Batch:
    """That of their rows."""
    return taken(links, order_of(lengths(links["target"]), links["target"], links["edge"]))


class Linker:
    def __init__(self, site: Site, log: Log, safety: Safety, chores: Chores, pace: Pace) -> None:
        self._site, self._log, self._safety, self._chores, self._pace = site, log, safety, chores, pace
        self._next: tuple[_Gathered, asyncio.Task[set[Key]]] | None = None
        self._last_came_at, self._storing = 0.0, 0
        self._passing, self._handing_back = asyncio.Lock(), asyncio.Lock()

    @contextmanager
    def storing(self, has_edges: bool) -> Iterator[asyncio.Event]:
        """For while a load is stored; the event is set at the end. Every pass rewrites most of the adjacency, so the
        load's links wait until then, and so do those from other homes, which are probably still storing too."""
        self._storing, stored = self._storing + has_edges, asyncio.Event()
        try:
            yield stored
        finally:
            self._storing -= has_edges
            stored.set()

    async def deliver(self, links: Links, stored: asyncio.Event, deadline: Deadline) -> Stamps:
        """Those that their targets' home hands back go by the ordinary path."""
        site, left = self._site, None
        rebuilt, born_ms = site.config.roster.rebuilt, site.node.time.now_ms()
        await stored.wait()
        while left is None:
            site.check_no_salvage_since(rebuilt)
            check_age(site, born_ms)  # No home would take them any more, and their chore's retry starts afresh.
            try:
                targets, edges, arcs = map(flattened, links.arcs.columns)
                link = LinkArcs(targets, edges, arcs, born_ms, self._pace.is_serving)
                left = set(await call_patiently(site, site.config.roster.stand_in(links.home), link, deadline))
            except Unavailable as error:
                await deadline.pause(error)
            except Error as error:
                if not is_unknown(error):
                    raise
                left = set(links.arcs["target"].to_pylist())
        if not left:
            return {}
        async with self._handing_back:  # All at once, they would stall their homes.
            site.check_no_salvage_since(rebuilt)
            pairs = zip(links.arcs["target"].to_pylist(), links.arcs["arc"].to_pylist(), strict=True)
            writes = [Write(Op.LINK, target, links.home, arc=read_arc(arc)) for target, arc in pairs if target in left]
            return await self._chores.deliver(writes, deadline, born_ms)

    def link(self, link: LinkArcs) -> Answer[list[Key]]:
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
        targets = unflattened(link.targets)
        gathered.parts.append(
            batch_of({"target": targets, "edge": unflattened(link.edges), "arc": unflattened(link.arcs)})
        )
        gathered.count += len(targets)
        gathered.born_ms = min(gathered.born_ms, link.born_ms)
        self._last_came_at = site.node.loop.time()

        async def once_made() -> list[Key]:
            left = await asyncio.shield(done)
            return [target for target in targets.to_pylist() if target in left] if left else []

        return once_made()

    async def _pass_over(self, gathered: _Gathered) -> set[Key]:
        site, left, now = self._site, set[Key](), self._site.node.loop.time
        with suppress(TimeoutError):
            async with asyncio.timeout(MAX_WAIT_S):
                while gathered.count < MAX_LINKS and (self._storing or now() - self._last_came_at < QUIET_S):
                    await asyncio.sleep(QUIET_S / 4)

        def link_some(links: Batch) -> Batch:
            """Returns the rest."""
            self._safety.check()
            count, alone = self._pace.rows, partial(commit_alone, site, self._log, gathered.rebuilt, gathered.born_ms)
            parts = list(in_parts(links[:count], CACHED_ROWS))
            left.update(*alone(lambda storing, _: list(map(storing.link, parts))))
            return links[count:]

        async with self._passing:
            self._next = None
            links = await self._pace.step(_in_order, pa.concat_batches(gathered.parts))
            gathered.parts.clear()
            while len(links):
                links = await self._pace.step(link_some, links)
                await self._safety.wait(Deadline(SAFETY_WAIT_S))
        return left
