"""A DC's part in scans and in `failover`, whose decisions are made elsewhere, from a census of every DC."""

from collections.abc import Callable
from itertools import islice

from ....model.errors import Error, Unavailable
from ...ids import named_home
from ...messages.operating import ListMoved, Page, Scan
from ...messages.salvage import ForgetHomes, GetParcels, Inherit, Mend, Register
from ...records import SEALED, Key, Parcel, describe, is_vertex
from ..home.ordering import Ordering
from ..home.ownership import as_own
from ..home.registry import registry_row
from ..log.outgoing import Log
from ..origin.holdings import Holdings, sealed_because
from ..state.balance import with_checksum
from ..state.bodies import with_own_body
from ..state.site import Site
from ..state.tables import Table, Writing

PAGE_ITEMS = 2000
PAGE_BYTES = 4 * 2**20


class Recovery:
    def __init__(self, site: Site, log: Log, holdings: Holdings) -> None:
        self._site, self._log, self._holdings = site, log, holdings

    async def scan(self, scan: Scan) -> Page:
        page = self._page(scan)
        if scan.whole:
            await self._holdings.vouch()
        return page

    def moved(self, asked: ListMoved) -> list[Key]:
        rows = self._site.storage.now.rows(Table.FORWARDS, asked.prefix, asked.after)
        return [key for key, _ in islice(rows, PAGE_ITEMS)]

    def parcels(self, asked: GetParcels) -> list[Parcel]:
        view, parcels, size_bytes = self._site.storage.now, [], 0
        for key in asked.keys:
            if (record := view.record(key)) is None:
                raise Error(f"{describe(key)} has left {self._site.node.address}; run `geolayer failover` again")
            parcels.append(parcel := view.parcel(key, record))
            if (size_bytes := size_bytes + record.size_bytes + 50 * len(parcel.arcs)) > PAGE_BYTES:
                break
        return parcels

    async def inherit(self, order: Inherit) -> None:
        site = self._site

        def install(txn: Writing) -> None:
            ordering = Ordering(site, self._log, txn)
            for key, record, arcs, unlinked, receipts in order.parcels:
                if (stored := txn.record(key)) and stored.home == site.dc and stored.stamp > record.stamp:
                    continue  # A repeat.
                record = as_own(site, with_own_body(txn, site.dc, key, record))
                if record.body != SEALED and record.returns_to is None:
                    record = record._replace(allowed=record.allowed & site.allowed(record.body, 1 << site.dc))
                txn.put_packed(Table.UNLINKED, unlinked)
                txn.put_packed(Table.RECEIPTS, receipts)
                txn.set_arcs(key, arcs)
                ordering.save(key, record, record, refill=True)

        await self._obey(order.era, install)

    async def mend(self, order: Mend) -> None:
        def change(txn: Writing) -> None:
            ordering = Ordering(self._site, self._log, txn)
            for vertex, arc, present in order.arcs:
                ordering.set_arc(vertex, arc, present)

        await self._obey(order.era, change)

    async def register(self, order: Register) -> None:
        site = self._site

        def note(txn: Writing) -> None:
            for key, home, stamp in order.homes:
                if named_home(site.config, key) is None:
                    self._log.put_backed_up(txn, Table.REGISTRY, key, registry_row(home, order.era))
                else:
                    self._log.put_backed_up(txn, Table.FORWARDS, key, (home, stamp))

        await self._obey(order.era, note)

    async def forget_homes(self, order: ForgetHomes) -> None:
        await self._obey(order.era, lambda txn: [txn.clear(table) for table in (Table.REGISTRY, Table.FORWARDS)])

    async def _obey(self, era: int, change: Callable[[Writing], object]) -> None:
        def in_time(txn: Writing) -> None:
            roster = self._site.config.roster
            if not roster.rebuilding or roster.rebuilt != era:
                raise Error("another failover has taken this one's place; run `geolayer failover` again")
            change(txn)

        await self._site.storage.commit(in_time)

    def _page(self, scan: Scan) -> Page:
        view, rows, size_bytes = self._site.storage.now, [], 0
        for seen, (key, record) in enumerate(view.records(scan.prefix, scan.after), 1):
            if not scan.whole:
                arcs = view.arcs(key) if is_vertex(key) else []
                rows.append((key, with_checksum(record), arcs))
                size_bytes += 50 * len(arcs)
            elif record.body and record.home == self._site.dc:
                if record.body == SEALED:
                    raise Unavailable(sealed_because(key))
                rows.append((key, record, []))
                size_bytes += len(record.body)
            if size_bytes > PAGE_BYTES or seen == PAGE_ITEMS:
                return Page(rows, key)
        return Page(rows, None)
