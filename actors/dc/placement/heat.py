"""What a DC tells placement about the requests that start there, and keeps on disk for a root that restarts.

The disk has the latest reports whole. Of older ones it has only each item's reads, as counts that fade.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from itertools import islice

from ....model.decay import FORGOTTEN, faded
from ....model.items import label_of
from ...cluster.summing import Sums
from ...cluster.uplink import Uplink
from ...messages.base import Handler
from ...messages.tree import Access, Faded, Recall, Recalled, as_access
from ...records import Key, Op, Outcome, Status, Write, unpack
from ..state.site import Site
from ..state.tables import Table, Writing

MAX_PATTERN_ITEMS = 10_000  # Of one request, that count as heat.
MAX_BULK_BIRTHS = 64  # A larger batch of bulk writes is a load, and says nothing of how the graph grows.
SAVE_TICKS = 4
MAX_UNSAVED = 2_000  # Saving holds up serving, so a busier DC keeps only a sample.
MAX_FADED_AT_ONCE = 2_000  # Likewise, the most read of the items in the reports that make room.
PAGE_BYTES = 2**18
ROW_BYTES = 2**14  # Reports share a row until it has these, or a quiet DC would have a row for every few requests.

_TOTALS = b"#"  # The table's first row: the next report's number, and the items in those that are there.
_COUNTS, _REPORTS = b"c", b"r"  # The other rows: then an item's key, or a number.


class Heat:
    def __init__(self, site: Site, uplink: Uplink) -> None:
        self.handlers: list[Handler] = [Recall.answered_by(self.recall)]
        self._site = site
        self._uplink = uplink
        self._reads, self._writes = Sums(), Sums()
        self._unsaved: deque[Access] = deque(maxlen=MAX_UNSAVED)
        self._last_swept = b""
        uplink.before_flush = self._drain
        site.node.every(site.config.epoch_s, self._end_epoch)
        site.node.every(site.config.tick_s * SAVE_TICKS, self._save)

    def note_reads(
        self, patterns: Sequence[tuple[Key, ...]], slos_ms: Sequence[float], missed: Sequence[bool], slow: bool = False
    ) -> None:
        """A read is `slow` if it missed its SLO by a route that should have met it."""
        t, dc = self._now(), self._site.dc
        accesses = [
            as_access((t, dc, False, slo_ms, pattern[:MAX_PATTERN_ITEMS], 1, +is_missed, +slow, None))
            for pattern, slo_ms, is_missed in zip(patterns, slos_ms, missed, strict=True)
            if pattern
        ]
        self._report(self._reads.add(accesses))

    def note_writes(self, writes: Sequence[Write], outcomes: Sequence[Outcome], is_heat: bool) -> None:
        """The items that they made are reported apart, by label."""
        if not is_heat and len(writes) > MAX_BULK_BIRTHS:
            return
        by_label: dict[str | None, list[Key]] = {}
        for write, (status, detail) in islice(zip(writes, outcomes, strict=True), MAX_PATTERN_ITEMS):
            if status == Status.DONE:
                is_new = write.op in (Op.PUT, Op.INSERT) and not detail[2]
                by_label.setdefault(label_of(write.body) if is_new and write.body else None, []).append(write.key)
        for label, keys in by_label.items():
            access = Access(self._now(), self._site.dc, True, math.inf, tuple(keys), int(is_heat), label=label)
            if label is not None:
                self._report([access])
            elif is_heat:
                self._report(self._writes.add([access]))

    async def recall(self, asked: Recall) -> Recalled:
        if not asked.after:
            self._drain()
            await self._save()
        view, accesses, counts, size_bytes = self._site.storage.now, list[Access](), list[Faded](), 0
        for row, packed in view.rows(Table.HEAT, after=asked.after or _TOTALS):
            if row.startswith(_COUNTS):
                counts.append(Faded(row[1:], *unpack(packed)))
            else:
                accesses += map(Access._make, unpack(packed))
            if (size_bytes := size_bytes + len(row) + len(packed)) >= PAGE_BYTES:
                return Recalled(accesses, counts, row)
        return Recalled(accesses, counts, None)

    def _now(self) -> float:
        return self._site.config.billing_s(self._site.node.world.now())

    def _report(self, accesses: list[Access]) -> None:
        self._uplink.accesses.extend(accesses)
        self._unsaved.extend(accesses)

    def _drain(self) -> None:
        self._report(self._reads.drain() + self._writes.drain())

    async def _end_epoch(self) -> None:
        self._report(self._reads.end_epoch() + self._writes.end_epoch())

    async def _save(self) -> None:
        accesses, config = list(self._unsaved), self._site.config
        most_items = 2 * config.window_items / len(config.tree.dcs)
        self._unsaved.clear()

        def save(txn: Writing) -> None:
            number, item_count = txn.get(Table.HEAT, _TOTALS) or (0, 0)
            last = txn.packed(Table.HEAT, _REPORTS + (number - 1).to_bytes(8)) if number else None
            earlier = unpack(last) if last and len(last) < min(ROW_BYTES, most_items / 8) else ()
            number -= bool(earlier)
            txn.put(Table.HEAT, _REPORTS + number.to_bytes(8), [*earlier, *accesses])
            item_count, oldest = item_count + sum(len(access.keys) for access in accesses), list[Access]()
            while item_count > most_items:
                row, packed = next(txn.rows(Table.HEAT, _REPORTS))
                txn.delete(Table.HEAT, row)
                oldest += (report := list(map(Access._make, unpack(packed))))
                item_count -= sum(len(access.keys) for access in report)
            txn.put(Table.HEAT, _TOTALS, (number + 1, item_count))
            if oldest:
                self._fade(txn, oldest)

        if accesses:
            await self._site.storage.commit(save, urgent=False)

    def _fade(self, txn: Writing, accesses: list[Access]) -> None:
        """Add their reads to the counts, and forget the coldest of a page of those, if they are spent or too many."""
        t, reads = max(access.t for access in accesses), Counter[Key]()
        for access in accesses:
            if not access.is_write:
                reads.update(access.keys if access.requests == 1 else dict.fromkeys(access.keys, access.requests))
        hottest = reads.most_common(MAX_FADED_AT_ONCE)
        for key, count in hottest:
            then, counts = txn.get(Table.HEAT, _COUNTS + key) or (t, (0, 0, 0))
            txn.put(Table.HEAT, _COUNTS + key, (t, [each + count for each in faded(counts, t - then)]))

        excess = min(max(txn.size(Table.HEAT) - self._site.config.window_items, 0), len(hottest))
        page = list(islice(txn.rows(Table.HEAT, _COUNTS, self._last_swept), 100 + 2 * excess))
        self._last_swept = page[-1][0] if page else b""
        stored = ((row, *unpack(packed)) for row, packed in page)
        for rank, (heat, row) in enumerate(sorted((max(faded(counts, t - then)), row) for row, then, counts in stored)):
            if heat < FORGOTTEN or rank < min(excess, len(page) // 2):
                txn.delete(Table.HEAT, row)
