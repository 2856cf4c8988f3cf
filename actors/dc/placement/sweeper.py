"""A home's pass over one of its classes, in the background: it makes the copies that the class should have.

Invariants: a copy is made as one that was subscribed to is, so only where the residency rules allow it, and through the
log. A sweep drops nothing. It keeps no state: the root says where to start, and how much it may spend.
"""

import asyncio
from functools import partial
from itertools import islice

from ....model.errors import Unavailable
from ....model.topology import members
from ...messages.cold import Sweep, Swept
from ...records import SEALED, Key
from ..log.outgoing import Log
from ..log.shipping import Shipper
from ..state.site import Site
from ..state.tables import Writing
from .skeleton import class_prefix

STEP_ROWS = 1_000  # Records looked at and arcs sent in one turn of the event loop.
REST_FACTOR = 2  # Serving gets this many times as long as each step took.
MIN_REST_S = 0.005
MAX_STRAYS = 5_000


class Sweeper:
    def __init__(self, site: Site, log: Log, shipper: Shipper) -> None:
        self._site, self._log, self._shipper = site, log, shipper

    async def sweep(self, asked: Sweep) -> Swept:
        site, clock = self._site, self._site.node.world.clock
        so_far, ends_at = Swept(asked.after, 0, 0, ()), clock() + asked.over_s
        while so_far.last is not None and len(so_far.strays) < MAX_STRAYS and clock() < ends_at:
            await self._shipper.make_room(asked.fill)
            if site.controls.paused or site.node.silent_dcs() & asked.fill:
                break
            started, before = clock(), so_far
            so_far = await site.storage.commit(partial(self._step, asked, before))
            if so_far.last == before.last:
                break
            await asyncio.sleep(max(REST_FACTOR * (clock() - started), MIN_REST_S))
        return so_far

    def _step(self, asked: Sweep, so_far: Swept, txn: Writing) -> Swept:
        site, (last, copies, size_bytes, _), strays = self._site, so_far, list[tuple[Key, int]]()
        site.check_recovered()
        holding = site.holding(txn)
        if asked.fill & ~holding or (site.config.topology.min_copies > 1 and site.seat.backup is None):
            raise Unavailable(f"{site.node.address} is still putting its records in order")
        keys = [key for key, _ in islice(txn.records(class_prefix(asked.is_edge), last or b""), STEP_ROWS)]
        for key in keys:
            record = txn.record(key)
            if record and record.home == site.dc and record.body not in (None, SEALED) and key not in site.frozen:
                lacking = members(asked.fill & record.allowed & ~record.holders)
                more_bytes = len(lacking) * record.size_bytes
                if copies + len(lacking) > asked.most_copies or size_bytes + more_bytes > asked.most_bytes:
                    break
                for dc in lacking:
                    record = self._log.subscribe(txn, dc, key, record)
                copies, size_bytes = copies + len(lacking), size_bytes + more_bytes
                if extra := record.holders & holding & ~(asked.keep | 1 << site.dc | site.backers(record.allowed)):
                    strays.append((key, extra))
            last = key
        else:
            last = last if len(keys) == STEP_ROWS else None
        return Swept(last, copies, size_bytes, [*so_far.strays, *strays])
