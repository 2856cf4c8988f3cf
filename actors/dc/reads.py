"""A read at its origin: serve what is here, find the rest, and fetch it in parallel."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...model.errors import Unavailable
from ...policies.routing import ROUTERS
from ..messages.base import Carrying
from ..messages.reads import Fetch, Fetched, Terms, Want
from ..net.deadline import Deadline
from ..records import Arc, Hint, Key, Record
from .locator import Locator
from .registry import ask_registrars
from .state.site import Site
from .state.storage import Reading

_SOME_BODY = b"\xc0"  # Stands in for a body that was not asked for.


BODY = Want()


@dataclass(slots=True)
class Read:
    """A read's terms, and what has been found so far."""

    terms: Terms
    want: Want = BODY
    records: dict[Key, Record | None] = field(default_factory=dict)  # None for an id that was never used.
    served_by: dict[Key, int] = field(default_factory=dict)
    arcs: dict[Key, Sequence[Arc]] = field(default_factory=dict)
    layer: int = 0  # The highest that had to be asked.

    def accepts(self, key: Key, record: Record, dc: int) -> bool:
        """A home is always right. A copy will do for a session that has seen nothing newer."""
        return record.home == dc or (not self.terms.strong and record.stamp >= self.terms.floors.get(key, 0))


@dataclass(slots=True)
class _Search:
    """How far the hunt for a read's remote items has got."""

    hints: dict[Key, Hint] = field(default_factory=dict)
    escalated: set[Key] = field(default_factory=set)
    first_homes: dict[Key, int] = field(default_factory=dict)
    avoid: int = 0
    trouble: object = None


class Reader:
    def __init__(self, site: Site, locator: Locator) -> None:
        self._site = site
        self._locator = locator
        self._route = ROUTERS[site.config.router]

    def take_local(self, read: Read, keys: Sequence[Key]) -> list[Key]:
        """Serve what this DC can, and return the keys that are left."""
        view, dc, missing = self._site.storage.now, self._site.dc, []
        for key in keys:
            record = view.record(key)
            if record is not None and read.accepts(key, record, dc):
                read.records[key], read.served_by[key] = record, dc
                if read.want.arcs:
                    read.arcs[key] = _arcs(view, key, read.want)
            else:
                missing.append(key)
        return missing

    async def take(self, read: Read, keys: Sequence[Key], deadline: Deadline) -> None:
        if missing := self.take_local(read, keys):
            await self.take_remote(read, missing, deadline)

    async def take_remote(self, read: Read, missing: list[Key], deadline: Deadline) -> None:
        site = self._site
        search = _Search(avoid=site.node.silent_dcs())
        for key in missing:
            if hint := self._locator.recall(key):
                search.hints[key] = hint
        rounds = 0
        while missing:
            blind = [key for key in missing if not self._candidates(read, search, key)]
            no_way_round = not search.escalated.isdisjoint(blind)
            if blind:
                await self._find(read, search, blind, deadline)
            reachable = [key for key in missing if key not in read.records and self._candidates(read, search, key)]
            if reachable:
                await self._fetch(read, search, reachable, deadline)
            missing = [key for key in missing if key not in read.records]
            rounds += 1
            if missing and (rounds > 2 or not reachable):
                await deadline.pause(search.trouble or "an item's home is moving")
                if no_way_round or not reachable:
                    search.avoid = 0
                missing = self.take_local(read, missing)

    def fetch(self, fetch: Fetch) -> Carrying[Fetched]:
        """Answer another DC. For each key: its record, or the DC that it was handed to, or None."""
        site, keys, wanted = self._site, fetch.keys, fetch.want
        view, answers, arcs, item_bytes = site.storage.now, [], {}, 0
        for key in keys:
            record = view.record(key)
            if record is None:
                answers.append(site.successor(view, key))
                continue
            if wanted.arcs:
                arcs[key] = _arcs(view, key, wanted)
            if wanted.body:
                item_bytes += record.size_bytes
            elif record.body:
                record = record._replace(body=_SOME_BODY)
            answers.append(record)
        return Carrying(Fetched(answers, arcs), item_bytes)

    def _candidates(self, read: Read, search: _Search, key: Key) -> int:
        hint = search.hints.get(key)
        if hint is None:
            return 0
        home = 1 << hint.home
        holders = home if read.terms.strong else hint.holders & ~(1 << self._site.dc) | home
        return holders & ~search.avoid & self._site.config.live

    async def _find(self, read: Read, search: _Search, keys: list[Key], deadline: Deadline) -> None:
        site = self._site
        if fresh := [key for key in keys if key not in search.escalated]:
            search.escalated.update(fresh)
            hints, layer = await self._locator.escalate(fresh, search.avoid | 1 << site.dc, deadline)
            search.hints.update(hints)
            read.layer = max(read.layer, layer)
            keys = [key for key in keys if not self._candidates(read, search, key)]
        if not keys:
            return
        answers = await ask_registrars(site, keys, deadline)
        for key in keys:
            if key not in answers:
                search.trouble = (
                    search.trouble or f"{site.config.topology.names[site.config.registrar(key)]} did not answer"
                )
            elif (home := answers[key]) is None:
                read.records[key], read.served_by[key] = None, site.config.registrar(key)
            else:
                search.first_homes[key], search.hints[key] = home, Hint(1 << home, home, 0)

    async def _fetch(self, read: Read, search: _Search, keys: list[Key], deadline: Deadline) -> None:
        site = self._site
        holders = [self._candidates(read, search, key) for key in keys]
        sizes = [search.hints[key].size_bytes for key in keys]
        if read.records:  # The origin is among the DCs that serve this read, which bears on Eq. 5.
            holders.append(1 << site.dc)
            sizes.append(0)
        groups: dict[int, list[Key]] = {}
        for key, dc in zip(
            keys, self._route(site.config.topology, site.dc, holders, sizes, read.terms.slo_ms), strict=False
        ):
            groups.setdefault(dc, []).append(key)

        calls = [site.call(dc, Fetch(group, read.want), deadline.left_s, silences=1) for dc, group in groups.items()]
        try:
            for (dc, group), call in zip(groups.items(), calls, strict=True):
                try:
                    answers, arcs = await call
                except Unavailable as error:
                    search.avoid, search.trouble = search.avoid | 1 << dc, error
                    continue
                for key, answer in zip(group, answers, strict=True):
                    self._weigh(read, search, key, dc, answer)
                    if arcs and key in read.records:
                        read.arcs[key] = arcs.get(key, ())
        except (Exception, asyncio.CancelledError):
            for call in calls:
                call.cancel()
            raise

    def _weigh(self, read: Read, search: _Search, key: Key, dc: int, answer: Record | int | None) -> None:
        """Take one DC's answer for one item, or learn from it where to look next."""
        hint = search.hints.pop(key)
        if isinstance(answer, Record):
            record = answer
            if read.accepts(key, record, dc):
                read.records[key], read.served_by[key] = record, dc
                holders = record.holders if record.home == dc else hint.holders | 1 << record.home
                size_bytes = record.size_bytes if read.want.body else hint.size_bytes
                self._locator.remember(key, Hint(holders, record.home, size_bytes))
                return
            search.hints[key] = Hint(1 << record.home, record.home, hint.size_bytes)
            return
        self._locator.forget(key)
        if answer is not None:
            search.hints[key] = Hint(1 << answer, answer, hint.size_bytes)
        elif search.first_homes.get(key) == dc:  # The id was claimed, and the write that claimed it never came.
            read.records[key], read.served_by[key] = None, dc
        elif hint.home != dc:
            search.hints[key] = Hint(1 << hint.home, hint.home, hint.size_bytes)


def _arcs(view: Reading, vertex: Key, want: Want) -> list[Arc]:
    arcs = view.arcs(vertex, want.outgoing)
    return [arc for arc in arcs if arc.label in want.labels] if want.labels else arcs
