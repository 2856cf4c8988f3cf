"""A DC's part in `check`: double-entry bookkeeping, so that a store which is right sends no records at all.

Each fact that two places must agree on is a checksum, added at one and subtracted at the other, in the bucket of its
item: a home and its registrar, a home and each copy, an edge and each of its arcs. In a store at rest, each bucket sums
to zero over all DCs. One that does not is only suspect, as a write may have come between the two.
"""

import asyncio
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from zlib import crc32

import numpy as np

from ....model.topology import members
from ...ids import named_home
from ...messages.checking import Balance, FindSuspects, Inspect, Inspected, Sum, Suspects
from ...records import SEALED, Key, Record, for_dc, is_vertex, pack
from .site import Site
from .tables import Reading, Table, owner, read_arc, under

PAGE_ROWS = 500  # Between the turns that requests get.
PAGES_PER_CALL = 200
KEPT_CHECKS = 4

_SUMMED = (Table.ITEMS, Table.ARCS, Table.REGISTRY, Table.FORWARDS)
_INCOMING, _HOMED, _WRONG = 100, 101, 102  # Seeds of checksums. Those below are DCs.

_Rows = list[tuple[bytes, bytes]]


@dataclass
class _Ledger:
    sums: list[int]
    table: int = 0
    after: bytes = b""
    rows: int = 0
    records: int = 0


class Balancer:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._ledgers: dict[int, _Ledger] = {}
        self.handlers = (
            Sum.answered_by(self.sum),
            FindSuspects.answered_by(self.suspects),
            Inspect.answered_by(self.inspect),
        )

    async def sum(self, asked: Sum) -> Balance:
        ledger = self._ledgers.pop(asked.check, None) or _Ledger([0] * asked.buckets)
        self._ledgers = {**dict(list(self._ledgers.items())[1 - KEPT_CHECKS :]), asked.check: ledger}
        for _ in range(PAGES_PER_CALL):
            if ledger.table == len(_SUMMED):
                self._ledgers.pop(asked.check, None)
                return Balance(1, ledger.records, np.array(ledger.sums, np.int64).astype("<u4").tobytes())
            self._sum_page(ledger)
            await asyncio.sleep(0)
        return Balance(ledger.rows / max(sum(map(self._site.storage.now.size, _SUMMED)), ledger.rows), 0, None)

    async def suspects(self, asked: FindSuspects) -> Suspects:
        (table, after), unbalanced = asked.after or (Table.ITEMS, b""), set(asked.unbalanced)
        found: list[tuple[Key, Key | None]] = []
        for _ in range(PAGES_PER_CALL):
            rows = [row for row, _ in islice(self._site.storage.now.rows(Table(table), after=after), 4 * PAGE_ROWS)]
            if not rows and table == Table.ARCS:
                return Suspects(found, None)
            if table == Table.ITEMS:
                found += [(key, None) for key in rows if crc32(key) % asked.buckets in unbalanced]
            else:
                arcs = (row for row in rows if crc32(row[2 + row[0] :]) % asked.buckets in unbalanced)
                found += [(row[2 + row[0] :], owner(row)) for row in arcs]
            table, after = (table, rows[-1]) if rows else (Table.ARCS, b"")
            await asyncio.sleep(0)
        return Suspects(found, (table, after))

    def inspect(self, asked: Inspect) -> Inspected:
        site, view = self._site, self._site.storage.now

        def adjacency(key: Key, record: Record) -> int:
            is_copied = is_vertex(key) and (record.home != site.dc or record.holders != 1 << site.dc)
            return _checksum(view.rows(Table.ARCS, under(key))) if is_copied else 0

        records = ((key, record) for key in asked.keys if (record := view.record(key)))
        arcs = ((vertex, view.arc(vertex, edge, out)) for edge, vertex in asked.ends for out in (False, True))
        return Inspected(
            [(key, with_checksum(record), adjacency(key, record)) for key, record in records],
            [(vertex, arc) for vertex, arc in arcs if arc],
        )

    def _sum_page(self, ledger: _Ledger) -> None:
        view, table, sums = self._site.storage.now, _SUMMED[ledger.table], ledger.sums
        if table == Table.ITEMS:
            page = records = list(islice(view.records(after=ledger.after), PAGE_ROWS))
            terms = self._of_records(records)
            ledger.records += len(records)
        else:
            page = rows = list(islice(view.rows(table, after=ledger.after), PAGE_ROWS))
            terms = self._of_arcs(view, rows) if table == Table.ARCS else self._of_first_homes(view, table, rows)
        buckets = len(sums)
        for key, amount in terms:
            sums[crc32(key) % buckets] += amount
        ledger.rows += len(page)
        ledger.table, ledger.after = (ledger.table, page[-1][0]) if page else (ledger.table + 1, b"")

    def _of_records(self, records: list[tuple[Key, Record]]) -> Iterator[tuple[Key, int]]:
        site, config, dc = self._site, self._site.config, self._site.dc
        others, has_backup = config.roster.serving & ~(1 << dc), site.seat.backup is not None
        for key, record in records:
            _, _, home, holders, allowed, body, src, dst, linked = record[:9]
            if home != dc:
                yield key, -crc32(_state(key, record), dc)
                continue
            amount = 0 if named_home(config, key) == dc else crc32(key, _HOMED)
            if src and dst:
                amount += crc32(b"%b%b%b%d" % (key, src, dst, linked), dc)
                amount += crc32(b"%b%b%b%d" % (key, dst, src, linked), _INCOMING)
            for holder in members(holders & others):
                amount += crc32(_state(key, for_dc(record, holder)), holder)
            is_misplaced = body == SEALED or (body and not allowed >> dc & 1)
            if is_misplaced or not holders >> dc & 1 or (has_backup and site.backers(allowed) & ~holders):
                amount += crc32(key, _WRONG)
            yield key, amount

    def _of_arcs(self, view: Reading, rows: _Rows) -> Iterator[tuple[Key, int]]:
        dc, others = self._site.dc, self._site.config.roster.serving & ~(1 << self._site.dc)
        for vertex, group in groupby(rows, lambda each: owner(each[0])):
            if (record := view.record(vertex)) is None:
                continue
            arcs = list(group)
            if weight := sum(map(_weight, members(record.holders & others))) if record.home == dc else -_weight(dc):
                yield vertex, weight * _checksum(arcs) % 2**32
            for _, packed in arcs if record.home == dc else ():
                edge, outgoing, _, neighbour, _, stamp = read_arc(packed)
                seed = _WRONG if record.body is None else dc if outgoing else _INCOMING
                yield edge, -crc32(b"%b%b%b%d" % (edge, vertex, neighbour, stamp), seed)

    def _of_first_homes(self, view: Reading, table: Table, rows: _Rows) -> Iterator[tuple[Key, int]]:
        """An id that names its first home is entered there, if it has moved away."""
        config, dc = self._site.config, self._site.dc
        for key, _ in rows:
            if table == Table.REGISTRY:
                is_entered_here = config.registrar(key) == dc
            else:
                is_entered_here = named_home(config, key) == dc and not ((own := view.record(key)) and own.home == dc)
            if is_entered_here:
                yield key, -crc32(key, _HOMED)


def with_checksum(record: Record) -> Record:
    return (
        record if record.body is None or record.body == SEALED else record._replace(body=crc32(record.body).to_bytes(4))
    )


def _state(key: Key, record: Record) -> bytes:
    """What a copy must have as its home has it."""
    return pack((key, record[:3], record[5:11]))


def _checksum(rows: Iterable[tuple[bytes, bytes]]) -> int:
    return sum(crc32(packed) for _, packed in rows)


def _weight(dc: int) -> int:
    return crc32(bytes((dc,))) | 1
