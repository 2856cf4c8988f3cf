"""Moving vertices because of the roster, and not for their cost.

Lodgers go back to the DC that they were taken over from. Items whose bodies this DC may not store go on to one that
may. A DC that is leaving gives everything away, and then resigns.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial, reduce
from itertools import islice
from operator import and_

from ....model.errors import Unavailable
from ....model.topology import members
from ...messages.escrow import Unseal
from ...net.deadline import Deadline
from ...records import SEALED, Key, Record, describe, grouped
from ..home.ordering import Ordering
from ..home.ownership import Ownership
from ..log.outgoing import Log
from ..state.bodies import body_name
from ..state.site import Site
from ..state.tables import UNSEALING, Table, Writing

MOVE_CHUNK = 100
PAGE_ITEMS = 1000
MOVE_TIMEOUT_S = 10


class Rehoming:
    def __init__(self, site: Site, log: Log, ownership: Ownership) -> None:
        self.stuck: str | None = None  # An item that has to move, and has nowhere to go.
        self._site, self._log, self._ownership = site, log, ownership
        self._last_sealed = b""
        self._budget_at, self._budget = -math.inf, (0, 0)

    async def step(self) -> None:
        site, counts = self._site, self._site.storage.now.counts
        self.stuck = self.stuck if counts["sealed"] or site.seat.leaving else None
        if site.config.roster.rebuilding or not site.is_home():
            return
        if counts["sealed"]:
            await self._unseal()
        if site.seat.leaving:
            await self._drain()
        elif counts["lodgers"] and not site.controls.paused:
            await self._send_lodgers_home()

    async def _unseal(self) -> None:
        site, view, prefix = self._site, self._site.storage.now, bytes((UNSEALING,))
        rows = [row for row, _ in islice(view.rows(Table.LODGERS, prefix, self._last_sealed), PAGE_ITEMS)]
        self._last_sealed = rows[-1] if len(rows) == PAGE_ITEMS else b""
        sealed = {row[1:]: record for row in rows if (record := view.record(row[1:]))}
        wanted = [(key, body_name(record)) for key, record in sealed.items() if record.allowed >> site.dc & 1]
        for dc in members(site.config.live) if wanted else ():
            with suppress(Unavailable):
                bodies = await site.call(dc, Unseal(wanted), MOVE_TIMEOUT_S, silences=1)
                found = {each: body for each, body in zip(wanted, bodies, strict=True) if body}
                if found:
                    await site.storage.commit(partial(self._install, found))
        barred = {record.src or key: None for key, record in sealed.items() if not record.allowed >> site.dc & 1}
        await self._give_away(barred)

    def _install(self, bodies: dict[tuple[Key, bytes], bytes], txn: Writing) -> None:
        site, ordering = self._site, Ordering(self._site, self._log, txn)
        site.check_recovered()
        for (key, name), body in bodies.items():
            old = txn.record(key)
            if old and old.home == site.dc and old.body == SEALED and body_name(old) == name and key not in site.frozen:
                ordering.save(key, old, old._replace(body=body))

    async def _send_lodgers_home(self) -> None:
        """Within the movement budget: so many items and bytes in the time of an epoch."""
        site = self._site
        if (now := site.node.loop.time()) >= self._budget_at + site.config.epoch_s:
            self._budget_at, self._budget = now, (site.controls.single_copies, site.controls.budget_bytes)
        for dc in members(site.config.roster.staying):
            after = b""
            while min(self._budget) > 0 and not site.controls.paused:
                listed = site.storage.now.rows(Table.LODGERS, bytes((dc,)), after)
                if not (rows := [row for row, _ in islice(listed, min(MOVE_CHUNK, self._budget[0]))]):
                    break
                moved, after = await self._move([row[1:] for row in rows], dc), rows[-1]
                if barred := [row[1:] for row in rows if self._allowed(row[1:]) >> dc & 1 == 0]:
                    await site.storage.commit(partial(self._settle_in, barred))
                size_bytes = sum(record.size_bytes for key in moved if (record := site.storage.now.record(key)))
                self._budget = self._budget[0] - len(moved), self._budget[1] - size_bytes

    def _settle_in(self, vertices: list[Key], txn: Writing) -> None:
        """For lodgers that have been given a value or an edge that their own DC may not store."""
        for vertex in vertices:
            for key in (vertex, *(arc.edge for arc in txn.arcs(vertex, outgoing=True))):
                if (record := txn.record(key)) and record.home == self._site.dc:
                    txn.set_record(key, record._replace(returns_to=None))

    async def _drain(self) -> None:
        """Its backup then inherits only what is not alive: tombstones, forwards and the registry."""
        site, after = self._site, b""

        def resign(txn: Writing) -> None:
            is_empty = not (txn.counts["vertices"] or txn.counts["inheriting"])
            is_free = site.seat.covered and not site.config.roster.relies_on(site.dc)
            keeps_none = not site.config.topology.residency or site.member.all_have_bodies()
            txn.counts["resigned"] = int(keeps_none and is_empty and is_free and site.seat.leaving)

        while site.seat.leaving and (page := list(islice(site.storage.now.records(b"v", after), PAGE_ITEMS))):
            after = page[-1][0]
            await self._give_away(key for key, record in page if record.body and record.home == site.dc)
        await site.storage.commit(resign)

    async def _give_away(self, vertices: Iterable[Key]) -> None:
        heirs = {vertex: heir for vertex in vertices if (heir := self._heir(vertex)) is not None}
        for heir, group in grouped(heirs, heirs.__getitem__).items():
            for start in range(0, len(group), MOVE_CHUNK):
                await self._move(group[start : start + MOVE_CHUNK], heir)

    def _heir(self, vertex: Key) -> int | None:
        """The DC that it belongs at, or else the nearest that may store it and its edges."""
        site, view = self._site, self._site.storage.now
        if (record := view.record(vertex)) is None:
            return None
        choices = self._allowed(vertex) & site.config.roster.staying & ~(1 << site.dc)
        if record.returns_to is None and site.config.topology.residency:
            writable = sum(1 << dc for dc in members(choices) if self._could_be_written(vertex, dc))
            choices = writable if site.seat.leaving else writable or choices
        if not choices:
            self.stuck = f"no other member may store {describe(vertex)} and its edges"
            return None
        return site.config.topology.nearest(site.dc if record.returns_to is None else record.returns_to, choices)

    def _with_edges(self, vertex: Key) -> Iterator[Record]:
        view = self._site.storage.now
        return filter(None, map(view.record, (vertex, *(arc.edge for arc in view.arcs(vertex, outgoing=True)))))

    def _allowed(self, vertex: Key) -> int:
        return reduce(and_, (record.allowed for record in self._with_edges(vertex)), -1)

    def _could_be_written(self, vertex: Key, heir: int) -> bool:
        """At a home for good, where that home's rules bind it as well as this one's."""
        site, homes = self._site, 1 << self._site.dc | 1 << heir
        left = site.config.roster.seated & ~(site.seat.leaving << site.dc)
        bodies = (record for record in self._with_edges(vertex) if record.body != SEALED)
        masks = (site.allowed(record.body, record.lost_homes | homes) & left for record in bodies)
        return all(mask >> heir & 1 and mask.bit_count() >= site.config.topology.min_copies for mask in masks)

    async def _move(self, vertices: list[Key], heir: int) -> list[Key]:
        with suppress(Unavailable):
            return await self._ownership.move(vertices, heir, Deadline(MOVE_TIMEOUT_S), must=True)
        return []
