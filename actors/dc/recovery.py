"""A DC's part in `check` and `failover`. The decisions are made elsewhere, from a census of every DC."""

from zlib import crc32

from ...model.errors import DiskFull, Error
from ...model.topology import members
from ..messages.operating import Page, Scan
from ..messages.salvage import Advance, GetParcels, Inherit, Mend, Register
from ..records import Arc, Parcel, Record, is_vertex
from .chores import Chores
from .log.outgoing import Log
from .ordering import Ordering
from .state.site import Site
from .state.storage import Table, Writing

PAGE_ITEMS = 2000
PAGE_BYTES = 4 * 2**20


class Recovery:
    def __init__(self, site: Site, log: Log, chores: Chores) -> None:
        self._site = site
        self._log = log
        self._chores = chores

    def enter_era(self) -> None:
        """At start. After a failover this DC drops what it knew of the lost one, and takes no writes until told to."""
        config = self._site.config

        def enter(txn: Writing) -> None:
            txn.counts["starts"] += 1
            if txn.counts["era"] < config.era:
                txn.counts["era"], txn.counts["recovering"] = config.era, 1
                self._chores.discard_outdated(txn)
                for dc in members(config.lost):
                    self._log.discard(txn, dc)

        if self._site.storage.now.counts["era"] > config.era:
            raise Error(f"{self._site.node.address} has seen a failover that these settings lack; use the latest ones")
        try:
            self._site.storage.commit_now(enter)
        except DiskFull:
            if self._site.storage.now.counts["era"] < config.era:
                raise

    def scan(self, scan: Scan) -> Page:
        prefix, after, whole = scan.prefix, scan.after, scan.whole
        view, rows, size_bytes = self._site.storage.now, [], 0
        for seen, (key, record) in enumerate(view.records(prefix, after), 1):
            if not whole:
                arcs = view.arcs(key) if is_vertex(key) else ()
                rows.append((key, record._replace(body=record.body and crc32(record.body).to_bytes(4)), arcs))
                size_bytes += 50 * len(arcs)
            elif record.body and record.home == self._site.dc:
                rows.append((key, record, ()))
                size_bytes += len(record.body)
            if size_bytes > PAGE_BYTES or seen == PAGE_ITEMS:
                return Page(rows, key)
        return Page(rows, None)

    def parcels(self, asked: GetParcels) -> list[Parcel]:
        view = self._site.storage.now
        return [view.parcel(key, record) for key in asked.keys if (record := view.record(key))]

    async def inherit(self, order: Inherit) -> None:
        """Become the home of these items, or stay it, and refill every copy of them."""
        site = self._site

        def install(txn: Writing) -> None:
            ordering = Ordering(site, self._log, txn)
            for key, fields, arcs, _, receipts in order.parcels:
                record = Record._make(fields)
                lost_homes = record.lost_homes | 1 << record.home & site.config.lost
                allowed = record.allowed & site.allowed(record.body, 1 << site.dc)
                record = record._replace(home=site.dc, allowed=allowed, lost_homes=lost_homes)
                txn.put_packed(Table.RECEIPTS, receipts)
                txn.replace(key, txn.record(key), record)
                txn.set_arcs(key, arcs)
                saved = ordering.save(key, record, record)
                for dc in members(record.holders & saved.holders & ~(1 << site.dc)):
                    self._log.fill(txn, dc, key, saved)
                self._log.copy_receipts(txn, site.config.backup(site.dc, allowed), key)

        await site.storage.commit(install)

    async def mend(self, order: Mend) -> None:
        """Add arcs to home vertices, or take them away."""

        def change(txn: Writing) -> None:
            ordering = Ordering(self._site, self._log, txn)
            for vertex, arc, present in order.arcs:
                ordering.set_arc(vertex, Arc._make(arc), present)

        await self._site.storage.commit(change)

    async def register(self, order: Register) -> None:
        await self._site.storage.commit(lambda txn: [txn.put(Table.REGISTRY, key, home) for key, home in order.homes])

    async def advance(self, order: Advance) -> None:
        """Forget where items were, so that the registry can be filled with where they are; or, when it is, serve."""

        def change(txn: Writing) -> None:
            txn.counts["recovering"] = int(not order.finished)
            if not order.finished:
                txn.clear(Table.REGISTRY)
                txn.clear(Table.FORWARDS)

        await self._site.storage.commit(change)
