"""What a DC tells the layer tree that it holds, and how it carries out the root's orders."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from ....model.errors import Unavailable
from ...cluster.uplink import Uplink
from ...config import Controls
from ...messages.cold import GetListings, GetStock, ListHomes, SetCoverage, Sweep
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
from .skeleton import describe, list_homes, stock
from .sweeper import Sweeper

MOVE_CHUNK = 50
MOVE_TIMEOUT_S = 10
IMPORT_ITEMS = 1_000  # A transaction that adds this many is taken to be part of an import.

Move = Callable[[Sequence[Key], int, Deadline], Awaitable[list[Key]]]  # Hands vertices over to a new home.


class Agent:
    def __init__(self, site: Site, log: Log, shipper: Shipper, move: Move) -> None:
        self._site, self._move = site, move
        self._home_items = self.home_items()
        self._was_large = self.is_large()
        self._uplink = uplink = Uplink(site.node, self)
        self.copies, self.heat = Copies(site, log, shipper, uplink), Heat(site, uplink)
        self.steps = self._report, self.copies.renew
        self.handlers = (
            Subscribe.answered_by(self.copies.subscribe),
            Unsubscribe.answered_by(self.copies.unsubscribe),
            Place.answered_by(self.place),
            Flush.answered_by(lambda _: uplink.flush()),
            SetCoverage.answered_by(lambda message: site.births.set_coverage(message.coverage)),
            GetStock.answered_by(lambda _: stock(site)),
            GetListings.answered_by(partial(describe, site)),
            ListHomes.answered_by(partial(list_homes, site)),
            Sweep.answered_by(Sweeper(site, log, shipper).sweep),
            *self.heat.handlers,
            *site.births.handlers,
        )

    def committed(self, txn: Writing) -> None:
        if not (txn.relisted or txn.added):
            return
        if self.is_large():
            self._was_large = True
            return
        self._uplink.changed.update(dict.fromkeys(txn.to_relist()))
        before, self._home_items = self._home_items, self.home_items()
        if self._home_items >= max(before + IMPORT_ITEMS, self._site.config.listed_items / 64):
            self._uplink.hold_back()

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

    async def _report(self) -> None:
        was_large, self._was_large = self._was_large, self.is_large()
        if was_large and not self._was_large:
            self._uplink.start_again()
        if self._site.open_loads and self._home_items >= self._site.config.listed_items / 64:
            self._uplink.hold_back()
        await self._uplink.tick()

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

    def home_items(self) -> int:
        counts = self._site.storage.now.counts
        return counts["vertices"] + counts["edges"]

    def is_large(self) -> bool:
        """By the root's word, or because this DC alone has more than may be listed."""
        site = self._site
        return site.births.coverage is not None or self.home_items() > site.config.listed_items


def listing(key: Key, record: Record | None, dc: int) -> Listing:
    """What `dc` tells the directory about an item."""
    if record is None or record.body is None or (record.body == SEALED and record.home != dc):
        return Listing(key, 0)
    ends = (record.src, record.dst) if record.home == dc else ()
    return Listing(key, 1 << dc, record.home, len(record.body), record.allowed, *ends)
