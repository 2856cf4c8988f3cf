"""What a DC tells the layer tree that it holds, and how it carries out the root's orders."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress

from ....model.errors import Unavailable
from ...cluster.uplink import Uplink
from ...config import Controls
from ...messages.copies import Subscribe, Unsubscribe
from ...messages.tree import Flush, Place
from ...net.deadline import Deadline
from ...records import SEALED, Key, Listing, Record, grouped
from ..log.outgoing import Log
from ..log.shipping import Shipper
from ..state.site import Site
from ..state.tables import Writing
from .copies import Copies
from .heat import Heat

MOVE_CHUNK = 50
MOVE_TIMEOUT_S = 10

Move = Callable[[Sequence[Key], int, Deadline], Awaitable[list[Key]]]  # Hands vertices over to a new home.


class Agent:
    def __init__(self, site: Site, log: Log, shipper: Shipper, move: Move) -> None:
        self._site, self._move = site, move
        self._uplink = uplink = Uplink(site.node, self)
        self.copies, self.heat = Copies(site, log, shipper, uplink), Heat(site, uplink)
        self.steps = uplink.tick, self.copies.renew
        self.handlers = (
            Subscribe.answered_by(self.copies.subscribe),
            Unsubscribe.answered_by(self.copies.unsubscribe),
            Place.answered_by(self.place),
            Flush.answered_by(lambda _: uplink.flush()),
            *self.heat.handlers,
            *site.births.handlers,
        )

    def committed(self, txn: Writing) -> None:
        if txn.relisted:
            self._uplink.changed.update(txn.relisted)

    async def place(self, place: Place) -> None:
        """Drop copies and take copies, spread over `over_s`, and hand vertices over to the DCs named with them."""
        drops, takes, moves = place.orders[self._site.dc]
        each_s = place.over_s / max(len(drops) + len(takes), 1)
        if drops:
            await self.copies.drop(drops, each_s * len(drops))
        await self.copies.take(takes, each_s * len(takes))
        for heir, group in grouped(moves, lambda move: move[1]).items():
            with suppress(Unavailable):
                for start in range(0, len(group), MOVE_CHUNK):
                    vertices = [vertex for vertex, _ in group[start : start + MOVE_CHUNK]]
                    await self._move(vertices, heir, Deadline(MOVE_TIMEOUT_S))
        await self._uplink.flush()

    # What the uplink reports.

    @property
    def controls(self) -> Controls:
        return self._site.controls

    def listed_keys(self) -> Iterable[Key]:
        return self._site.storage.now.keys()

    def listing(self, key: Key) -> Listing:
        record = self._site.storage.now.record(key)
        withdrawn = key in self.copies.withdrawn and record is not None and record.home != self._site.dc
        return listing(key, None if withdrawn else record, self._site.dc)

    def is_complete(self) -> bool:
        counts = self._site.storage.now.counts
        return not (counts["recovering"] or counts["inheriting"] or self._site.config.roster.rebuilding)


def listing(key: Key, record: Record | None, dc: int) -> Listing:
    """What `dc` tells the directory about an item."""
    if record is None or record.body is None or (record.body == SEALED and record.home != dc):
        return Listing(key, 0)
    ends = (record.src, record.dst) if record.home == dc else ()
    return Listing(key, 1 << dc, record.home, len(record.body), record.allowed, *ends)
