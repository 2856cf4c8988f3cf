"""The rounds in which a traversal reads, at its origin and at the homes. They add up to one pattern."""

import asyncio
from collections.abc import Collection, Mapping
from itertools import islice
from typing import cast

from msgspec.structs import replace

from ....model.errors import Unavailable
from ....model.topology import members
from ...messages.base import Carrying
from ...messages.reads import Page, Terms, Want
from ...messages.traversals import Select, Selected
from ...net.deadline import Deadline, gather
from ...records import SEALED, Hint, Key, Record, Stamps, merge_stamps
from ...traversal.language.faults import MAX_ITEMS, check_reading
from ...traversal.steps.graph import Place, Selection
from ...traversal.steps.starts import selector
from ..state.site import Site
from .billing import bill_local, bill_route
from .holdings import Holdings, sealed_because
from .locator import Locator
from .reads import Read, Reader

ROWS_PER_TURN = 2_000
PAGE_TURNS, PAGE_BYTES = 250, 4 * 2**20  # They also bound what a home does for a traversal that was given up.


def scanned_homes(site: Site) -> list[int]:
    """The DCs that between them are home to every item."""
    site.check_recovered()
    return list(members(site.config.roster.serving | site.config.roster.stranded))


async def select_at_home(site: Site, holdings: Holdings, asked: Select) -> Carrying[Selected]:
    page = await _select(site, asked)
    await holdings.vouch()
    return page


async def _select(site: Site, asked: Select) -> Carrying[Selected]:
    passes, last = selector(asked.filters), asked.after
    found: dict[Key, Record] = {}
    total = size_bytes = 0
    for _ in range(PAGE_TURNS):
        site.check_recovered()
        rows = list(islice(site.storage.now.records(asked.prefix, last), ROWS_PER_TURN))
        for last, record in rows:
            if record.home == site.dc and record.body == SEALED:
                raise Unavailable(sealed_because(last))
            if record.home == site.dc and record.body and passes(last, record):
                total += 1
                if asked.most is not None:
                    found[last] = record
                    size_bytes += record.size_bytes
                    if total == asked.most or size_bytes > PAGE_BYTES:
                        return Carrying(Selected(found, total, last), size_bytes)
        if len(rows) < ROWS_PER_TURN:
            return Carrying(Selected(found, total, None), size_bytes)
        await asyncio.sleep(0)
    return Carrying(Selected(found, total, last), size_bytes)


class Rounds:
    """The engine's `Source` at the origin."""

    def __init__(self, site: Site, reader: Reader, locator: Locator, terms: Terms, deadline: Deadline) -> None:
        self.read = Read(terms)  # Everything so far.
        self.deadline = deadline
        self.started = site.node.world.clock()
        self.modelled_ms = 0.0
        self.newest, self.oldest = Stamps(), Stamps()  # As in `Traversed`.
        self._site, self._reader, self._locator = site, reader, locator
        self._homes: dict[Key, int] = {}  # From adjacency; they spare a read the climb up the tree.
        self._unlearned: list[Read] = []  # The rounds whose adjacency is not among those yet.
        self._size_bytes = 0

    async def fetch(self, keys: list[Key], want: Want) -> tuple[Mapping[Key, Record | None], Mapping[Key, Page]]:
        """No page of a vertex is from an older state of it than the page before."""
        known, terms = self.read.records, self.read.terms
        if len(known) + len(keys) > MAX_ITEMS:
            check_reading(len(known) + sum(key not in known for key in keys), 0)
        if want.after:
            floors = dict(terms.floors)
            merge_stamps(floors, {key: self.newest[key] for key in want.after if key in self.newest})
            terms = replace(terms, floors=floors)
        read = Read(terms, want)
        if missing := self._reader.take_local(read, keys):
            self._hint_at(missing)
            await self._reader.take_remote(read, missing, self.deadline)
            self.modelled_ms += bill_route(self._site, read)
        else:
            bill_local(self._site, [cast("Collection[Record]", read.records.values())])
        self._add(read, {key: read.records[key] for key in keys} if missing else read.records)
        if read.pages:
            self._unlearned.append(read)
        return read.records, read.pages

    def _hint_at(self, keys: list[Key]) -> None:
        homes, locator = self._homes, self._locator
        if unknown := [key for key in keys if locator.recall(key) is None]:
            for read in self._unlearned:
                for vertex, page in read.pages.items():
                    home = record.home if (record := read.records[vertex]) else 0
                    for edge, outgoing, _, neighbour, neighbour_home, _ in page.arcs:
                        homes[neighbour], homes[edge] = neighbour_home, home if outgoing else neighbour_home
            self._unlearned.clear()
        for key in unknown:
            if (home := homes.get(key)) is not None:
                locator.remember(key, Hint(1 << home, home, 0))

    async def select(self, selection: Selection, after: Place, most: int) -> dict[Key, Record]:
        """The first `most` after a place. Every home sends its own first, and those that are not used make no heat."""
        read, size_bytes = Read(self.read.terms), 0

        async def ask(dc: int) -> None:
            nonlocal size_bytes
            last, left = after[1] if not selection.by_home or dc == after[0] else b"", most
            while last is not None and left:
                found, total, last = await self._ask(dc, selection, last, left)
                left -= total
                read.records |= found
                read.served_by |= dict.fromkeys(found, dc)
                size_bytes += sum(record.size_bytes for record in found.values())
                check_reading(min(most, len(read.records)), size_bytes)

        homes = [dc for dc in scanned_homes(self._site) if not selection.by_home or dc >= after[0]]
        await gather(*map(ask, homes))
        self.modelled_ms += max(bill_route(self._site, read), self._farthest_ms(homes))
        rows = [(key, record) for key, record in read.records.items() if record]
        first = dict(sorted(rows, key=lambda row: selection.place(*row))[:most])
        self._add(read, first)
        self._homes |= {key: record.home for key, record in first.items()}
        return first

    async def count(self, selection: Selection) -> int:
        async def ask(dc: int) -> int:
            count, last = 0, b""
            while last is not None:
                _, total, last = await self._ask(dc, selection, last, None)
                count += total
            return count

        homes = scanned_homes(self._site)
        self.modelled_ms += self._farthest_ms(homes)
        return sum(await gather(*map(ask, homes)))

    def _ask(self, dc: int, selection: Selection, after: Key, most: int | None) -> asyncio.Future[Selected]:
        return self._site.call(dc, Select(selection.prefix, selection.filters, after, most), self.deadline.left_s)

    def _farthest_ms(self, dcs: list[int]) -> float:
        site = self._site
        return max((site.config.topology.latency_ms(site.dc, dc, 0) for dc in dcs if dc != site.dc), default=0)

    def _add(self, read: Read, records: Mapping[Key, Record | None]) -> None:
        whole, newest, size_bytes = self.read, self.newest, 0
        known, served_by = whole.records, read.served_by
        whole.served_by |= served_by if records is read.records else {key: served_by[key] for key in records}
        for key, record in records.items():
            if key not in known:
                known[key] = record
                size_bytes += len(record.body or b"") if record else 0
            if record and (earlier := newest.setdefault(key, record.stamp)) != record.stamp:
                older, newest[key] = sorted((earlier, record.stamp))
                self.oldest[key] = min(older, self.oldest.get(key, older))
        self._size_bytes += size_bytes
        whole.layer = max(whole.layer, read.layer)
        check_reading(len(known), self._size_bytes)
