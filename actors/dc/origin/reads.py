"""A read at its origin: serve what is here, find the rest, and fetch it in parallel."""

import asyncio
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import compress
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from ....model.errors import Unavailable
from ....model.topology import members
from ....policies.routing import ROUTERS
from ...messages.reads import Fetch, Page, Terms, Want
from ...net.deadline import Deadline, gather
from ...records import Hint, Key, Record
from ..state.fetches import Fetches
from ..state.site import Site
from .holdings import Holdings
from .locator import Locator
from .registrars import ask_registrars

BODY = Want()


class Read(Struct, gc=False):
    """A read's terms, and what has been found so far."""

    terms: Terms
    want: Want = BODY
    records: dict[Key, Record | None] = {}  # None for an id that was never used.
    served_by: dict[Key, int] = {}
    pages: dict[Key, Page] = {}
    layer: int = 0  # The highest that had to be asked.


class _Search(Struct, gc=False):
    """How far the hunt for a read's remote items has got."""

    hints: dict[Key, Hint] = {}
    escalated: set[Key] = set()
    first_homes: dict[Key, tuple[int, int]] = {}  # Each with the era when that was asked.
    avoid: int = 0
    trouble: object = None


class Reader:
    def __init__(self, site: Site, locator: Locator, holdings: Holdings) -> None:
        self.show = holdings.show
        self._adjacency = holdings.adjacency
        self._site = site
        self._locator = locator
        self._fetches = Fetches(site)
        self._route = ROUTERS[site.config.router]

    def take_local(self, read: Read, keys: Sequence[Key]) -> list[Key]:
        """Serve what this DC can, and return the keys that are left."""
        return self.take_shown(read, keys, self.show(keys, read.terms, read.want))

    def take_shown(self, read: Read, keys: Sequence[Key], shown: list[Record | None]) -> list[Key]:
        found: dict[Key, Any] = dict(compress(zip(keys, shown, strict=True), shown))
        read.records |= found
        read.served_by |= dict.fromkeys(found, self._site.dc)
        if read.want.arcs:
            read.pages |= self._adjacency.pages(self._site.storage.now, found, read.want)
        return [] if len(found) == len(keys) else [key for key in keys if key not in found]

    async def take(self, read: Read, keys: Sequence[Key], deadline: Deadline) -> None:
        if missing := self.take_local(read, keys):
            await self.take_remote(read, missing, deadline)

    async def take_remote(self, read: Read, missing: list[Key], deadline: Deadline) -> None:
        site = self._site
        search = _Search(avoid=site.node.silent_dcs())
        for key in missing:
            if hint := self._locator.recall(key):
                search.hints[key] = hint
        if len(search.hints) < len(missing) and read.want.body and not read.terms.strong:
            await self._ask_around(read, search, missing, deadline)
            missing = [key for key in missing if key not in read.records]
        rounds = 0
        while missing:
            reachable = self._holders(read, search, missing)
            if len(reachable) < len(missing):
                blind = [key for key in missing if key not in reachable]
                with site.detour() if search.avoid and not search.hints.keys().isdisjoint(blind) else nullcontext():
                    await self._find(read, search, blind, deadline)
                reachable = self._holders(read, search, [key for key in missing if key not in read.records])
            if reachable:
                await self._fetch(read, search, reachable, deadline)
            missing = [key for key in missing if key not in read.records]
            rounds += 1
            if missing and not reachable:
                raise Unavailable(self._why_stuck(search, missing[0]))
            if missing and rounds > 2:
                await deadline.pause(search.trouble or "an item's home is moving")
                missing = self.take_local(read, missing)

    def _why_stuck(self, search: _Search, key: Key) -> str:
        site, hint = self._site, search.hints.get(key)
        for dc in members(site.node.silent_dcs()):
            site.node.ping(site.name(dc))
        if hint and site.config.roster.stranded >> hint.home & 1:
            return f"{site.name(hint.home)} was failed over, and its items have no new home yet"
        return str(search.trouble or f"{site.name(hint.home if hint else site.config.registrar(key))} does not answer")

    def _holders(self, read: Read, search: _Search, keys: list[Key]) -> dict[Key, int]:
        """The DCs worth asking, for each item that has any."""
        roster, hints, found = self._site.config.roster, search.hints, {}
        serving = roster.serving
        usable, copies = serving & ~search.avoid, 0 if read.terms.strong else ~(1 << self._site.dc)
        for key in keys:
            if key in hints:
                holders, home, _ = hints[key]
                if mask := (holders & copies | 1 << (home if serving >> home & 1 else roster.stand_in(home))) & usable:
                    found[key] = mask
        return found

    async def _ask_around(self, read: Read, search: _Search, keys: list[Key], deadline: Deadline) -> None:
        """Where escalating would use up the SLO, ask the near DCs for the unknown items while fetching the rest."""

        def take(dc: int, key: Key, record: Record, page: Page | None) -> None:
            read.records[key], read.served_by[key] = record, dc
            if page:
                read.pages[key] = page

        async def ask(blind: list[Key]) -> None:
            search.escalated.update(blind)
            fetch, avoid = Fetch(blind, read.want, _terms_for(read.terms, blind)), search.avoid | 1 << self._site.dc
            hints, layer = await self._locator.ask_around(near, fetch, take, avoid, deadline)
            search.hints.update(hints)
            read.layer = max(read.layer, layer)

        if near := self._locator.neighbours(read.terms.slo_ms, search.avoid):
            blind = [key for key in keys if key not in search.hints]
            known = self._holders(read, search, keys)
            await gather(ask(blind), *([self._fetch(read, search, known, deadline)] if known else []))

    async def _find(self, read: Read, search: _Search, keys: list[Key], deadline: Deadline) -> None:
        site = self._site
        if fresh := [key for key in keys if key not in search.escalated]:
            search.escalated.update(fresh)
            hints, layer = await self._locator.escalate(fresh, search.avoid | 1 << site.dc, deadline)
            search.hints.update(hints)
            read.layer = max(read.layer, layer)
            found = self._holders(read, search, keys)
            keys = [key for key in keys if key not in found]
        if not keys:
            return
        era = site.config.roster.era
        answers = await ask_registrars(site, keys, deadline)
        for key in keys:
            if key not in answers:
                continue
            if (home := answers[key]) is None:
                read.records[key], read.served_by[key] = None, site.config.registrar(key)
            else:
                search.first_homes[key], search.hints[key] = (home, era), Hint(1 << home, home, 0)

    async def _fetch(self, read: Read, search: _Search, keys: dict[Key, int], deadline: Deadline) -> None:
        sizes = [search.hints[key].size_bytes for key in keys]
        groups = self._routed(read, keys, sizes)
        left_s, size_bytes = deadline.left_s, sum(sizes)
        calls = [
            self._fetches.send(dc, Fetch(group, read.want, _terms_for(read.terms, group)), left_s, size_bytes)
            for dc, group in groups.items()
        ]
        try:
            for (dc, group), call in zip(groups.items(), calls, strict=True):
                try:
                    answers, pages = await call
                except Unavailable as error:
                    search.avoid, search.trouble = search.avoid | 1 << dc, error
                    continue
                for key, answer in zip(group, answers, strict=True):
                    self._weigh(read, search, key, dc, answer)
                read.pages |= pages
        except (Exception, asyncio.CancelledError):
            for call in calls:
                call.cancel()
            raise

    def _routed(self, read: Read, keys: dict[Key, int], sizes: list[int]) -> dict[int, list[Key]]:
        site, holders, groups = self._site, list(keys.values()), {}
        if sum(map(int.bit_count, holders)) == len(holders):  # There is nothing to choose.
            dcs = [mask.bit_length() - 1 for mask in holders]
        else:
            if read.records:  # The origin is among the DCs that serve this read, which bears on Eq. 5.
                holders, sizes = [*holders, 1 << site.dc], [*sizes, 0]
            dcs = self._route(site.config.topology, site.dc, holders, sizes, read.terms.slo_ms)
        for key, dc in zip(keys, dcs, strict=False):
            groups.setdefault(dc, []).append(key)
        return groups

    def _weigh(self, read: Read, search: _Search, key: Key, dc: int, answer: Record | int | None) -> None:
        """Take one DC's answer for one item, or learn from it where to look next."""
        hint = search.hints.pop(key)
        if isinstance(answer, Record):
            read.records[key], read.served_by[key] = answer, dc
            holders = answer.holders & answer.allowed if answer.home == dc else hint.holders | 1 << answer.home
            latest = holders, answer.home, len(answer.body or b"") if read.want.body else hint.size_bytes
            self._locator.remember(key, hint if latest == hint else Hint._make(latest))
            return
        if answer is not None:  # A copy that would not do for this read may well do for the next.
            search.hints[key] = Hint(1 << answer, answer, hint.size_bytes)
            if not hint.holders & ~(1 << dc) or answer != hint.home:
                self._locator.forget(key)
            return
        self._locator.forget(key)
        if search.first_homes.get(key) == (dc, self._site.config.roster.era):
            read.records[key], read.served_by[key] = None, dc  # The id was claimed, and its write never came.
        elif hint.home != dc and self._site.config.roster.serving >> hint.home & 1:
            search.hints[key] = Hint(1 << hint.home, hint.home, hint.size_bytes)


def _terms_for(terms: Terms, keys: list[Key]) -> Terms:
    floors = terms.floors
    return replace(terms, floors={key: floors[key] for key in keys if key in floors}) if floors else terms
