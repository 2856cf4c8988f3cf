"""A home's pass over one of its classes, in the background: it makes the copies that the class should have.

Invariants: as for a copy that is subscribed to, the home notes the holder in the transaction that logs the fill, and
only where the residency rules allow. A sweep drops nothing. It keeps no state: the root says where to start, and how
much it may spend.
"""

import asyncio
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain

from ....model.topology import members
from ...messages.cold import Sweep, Swept
from ...records import SEALED, Key, pack
from ..log.outgoing import Log
from ..log.shipping import Shipper
from ..state.entries import Entry
from ..state.site import Site
from ..state.tables import Table, Writing, read_record, under
from .skeleton import class_prefix

STEP_ROWS = 3_000  # Records looked at and arcs sent in one turn of the event loop,
STEP_BYTES = 2**16  # and the bytes of the items.
REST_FACTOR = 2  # Serving gets this many times as long as each step took.
MIN_REST_S = 0.002
MAX_STRAYS = 5_000


@dataclass(slots=True)
class _Run:
    """The copies that the same DCs lack."""

    keys: list[Key] = field(default_factory=list)
    records: list[bytes] = field(default_factory=list)  # With their new holders.
    arcs: list[bytes] = field(default_factory=list)  # Each row, and then its value.
    size_bytes: int = 0


@dataclass(slots=True)
class _Step:
    last: Key | None
    copies: int = 0
    size_bytes: int = 0
    runs: defaultdict[int, _Run] = field(default_factory=lambda: defaultdict(_Run))  # By the mask of those DCs.
    strays: list[tuple[Key, int]] = field(default_factory=list)


class Sweeper:
    def __init__(self, site: Site, log: Log, shipper: Shipper) -> None:
        self._site, self._log, self._shipper = site, log, shipper

    async def sweep(self, asked: Sweep) -> Swept:
        site, clock = self._site, self._site.node.world.clock
        last, copies, size_bytes, strays = asked.after, 0, 0, list[tuple[Key, int]]()
        ends_at = clock() + asked.over_s
        while last is not None and len(strays) < MAX_STRAYS and clock() < ends_at:
            await self._shipper.make_room(asked.fill)
            if not self._is_ready(asked.fill):
                break
            # Nothing comes between the look and the commit, which shares its transaction with no other change.
            started, step = clock(), self._look(asked, last, asked.most_copies - copies, asked.most_bytes - size_bytes)
            if step.runs:
                site.storage.commit_now(lambda txn, step=step: self._store(step, txn))
            if step.last == last:
                break
            last, copies, size_bytes = step.last, copies + step.copies, size_bytes + step.size_bytes
            strays += step.strays
            paced_s = asked.over_s * step.copies / max(asked.most_copies, 1) - (clock() - started)
            await asyncio.sleep(max(REST_FACTOR * (clock() - started), paced_s, MIN_REST_S))
        return Swept(last, copies, size_bytes, strays)

    def _is_ready(self, fill: int) -> bool:
        site, view = self._site, self._site.storage.now
        if site.controls.paused or site.config.roster.rebuilding or site.node.silent_dcs() & fill:
            return False
        if view.counts["recovering"] or view.counts["inheriting"] or fill & ~site.holding(view):
            return False
        has_backup = site.config.topology.min_copies == 1 or site.seat.backup is not None
        return has_backup and not any(view.counts["behind", dc] for dc in members(fill))

    def _look(self, asked: Sweep, after: Key, most_copies: int, most_bytes: float) -> _Step:
        """A follower is left out, as it needs more of an item than its copy, and gets that anyway."""
        site, view, step, rows = self._site, self._site.storage.now, _Step(after), 0
        here, frozen, fill = site.dc, site.frozen, asked.fill & ~site.seat.followers
        unexplained = site.holding(view) & ~(asked.keep | 1 << here | site.seat.followers)
        for key, packed in view.rows(Table.ITEMS, class_prefix(asked.is_edge), after):
            if rows >= STEP_ROWS or step.size_bytes >= STEP_BYTES:
                return step
            rows, record = rows + 1, read_record(packed)
            stamp, version, home, holders, allowed, body = record[:6]
            if home == here and body and body != SEALED and key not in frozen:
                if count := (lacking := fill & allowed & ~holders).bit_count():
                    copies, size_bytes = step.copies + count, step.size_bytes + count * len(body)
                    if copies > most_copies or size_bytes > most_bytes:
                        return step
                    step.copies, step.size_bytes, run = copies, size_bytes, step.runs[lacking]
                    run.keys.append(key)
                    run.records.append(pack((stamp, version, home, holders | lacking, *record[4:])))
                    run.size_bytes += len(body)
                    if not asked.is_edge:
                        run.arcs += (arcs := list(chain.from_iterable(view.rows(Table.ARCS, under(key)))))
                        rows += len(arcs) // 2
                if holders & unexplained and (extra := holders & unexplained & ~site.backers(allowed)):
                    step.strays.append((key, extra))
            step.last = key
        step.last = None
        return step

    def _store(self, step: _Step, txn: Writing) -> None:
        site, prices = self._site, self._site.prices
        for lacking, run in step.runs.items():
            txn.put_packed(Table.ITEMS, zip(run.keys, run.records, strict=True))
            content = run.keys, run.records, run.arcs, run.size_bytes
            for dc in members(lacking):
                for key in run.keys if txn.size(Table.RETIRING) else ():
                    txn.delete(Table.RETIRING, bytes((dc,)) + key)
                self._log.append(txn, dc, Entry.FILLS, b"", *content, item_bytes=run.size_bytes)
                transfer_usd = run.size_bytes * prices.transfer_usd_per_byte[site.dc]
                txn.meter["usd", "movement"] += len(run.keys) * prices.put_usd[dc] + transfer_usd
                txn.meter[("copies_created",)] += len(run.keys)
