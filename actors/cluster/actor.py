"""The cluster actor: one bridge subgraph's directory, which reads climb and placement comes down.

The store is large while any child says so. Then nothing is listed: a cluster's directory is empty, and the root's holds
only the warm items, which it asks the homes about. When no child says so any more, all list everything again.
"""

import asyncio
import math
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.errors import Error, Unavailable
from ..config import Config
from ..messages.base import Answer, Message
from ..messages.jobs import Localize
from ..messages.operating import GetStats
from ..messages.tree import (
    Explain,
    Flush,
    GetBirthRules,
    GetClassRules,
    Locate,
    OpenStream,
    Place,
    Rehearse,
    Report,
    Reroute,
    TakeSnapshot,
)
from ..meter import process_stats
from ..net.deadline import gather
from ..net.node import Node
from ..net.world import World
from ..records import Hint, Key, Listing
from .directory import Directory
from .epochs import Epochs, Planner
from .planner import rehearsal
from .skeleton import pack_skeleton
from .snapshot import pack_root_snapshot
from .uplink import PAGE_ITEMS, Uplink

PLACE_TIMEOUT_S = 120
MAX_SPREAD_S = 5  # An epoch's moves are spread over up to this long, so that no read waits behind many.
LOCALIZE_TIMEOUT_S = 25


@dataclass
class _Stream:
    id: int
    last_number: int = 0
    complete: bool = False


class ClusterActor:
    """It keeps nothing on disk: after a restart its children report everything again."""

    def __init__(self, name: str, config: Config, world: World, planner: Planner) -> None:
        self.node = node = Node(name, world, config)
        self.controls = config.controls
        self._config = config
        self._planner = planner
        self._cluster = config.node(name)
        self._masks = {child.name: child.mask for child in self._cluster.children}
        self._directory = Directory()
        self._streams: dict[str, _Stream] = {}
        self._home_items: dict[str, int] = {}  # By child.
        self._large_children: set[str] = set()
        self._rerouted: dict[Key, None] = {}
        # By tick. A new item's holders report one by one, and a hint that named only some would mislead.
        depth = max(len(self._cluster.path(dc)) for dc in self._cluster.dcs)
        self._just_listed: deque[set[Key]] = deque([set()], maxlen=depth)
        self._requested = False  # Since the last epoch.
        self._listed_at = -math.inf
        self._is_placing = self._is_sweeping = False
        self._life = world.random.getrandbits(63)

        self._parent = config.parent(name)
        node.serve(
            OpenStream.answered_by(self.open_stream),
            Report.answered_by(self.report),
            Locate.answered_by(self.locate),
            Place.answered_by(self.place),
            Reroute.answered_by(self.reroute),
            Localize.answered_by(self.localize),
            GetStats.answered_by(lambda _: self.stats()),
        )
        self._uplink = self.epochs = None
        if self._parent:
            self._uplink = uplink = Uplink(node, self)
            node.serve(Flush.answered_by(lambda _: uplink.flush()))
            node.every(config.tick_s, self._uplink.tick)
            node.every(config.epoch_s, self._compact)
        else:
            self.epochs = epochs = Epochs(node, config, self._directory, planner)
            node.serve(
                Explain.answered_by(lambda asked: epochs.explain(asked.key)),
                GetBirthRules.answered_by(lambda _: epochs.births.rules),
                GetClassRules.answered_by(lambda _: epochs.classes.rules if epochs.is_large else None),
                TakeSnapshot.answered_by(self.snapshot),
                Rehearse.answered_by(self.rehearse),
            )
            node.every(config.tick_s, self._tick)
            node.every(config.epoch_s, self.run_epoch)
            node.spawn(self._tend_classes())

    def close(self) -> None:
        self.node.close()

    # Up the tree.

    def open_stream(self, opening: OpenStream) -> int:
        if (child := opening.child) not in self._masks:
            raise Unavailable(f"{child} is no longer below {self.node.address}")
        self._streams[child] = _Stream(self.node.world.random.getrandbits(63))
        withdrawn = [] if self.is_large() else self._directory.withdraw(self._masks[child])
        if self._uplink:
            self._uplink.changed.update(dict.fromkeys(withdrawn))
        return self._streams[child].id

    def report(self, report: Report) -> bool:
        child, listings, accesses = report.child, report.listings, report.accesses
        stream = self._streams.get(child)
        if stream is None or stream.id != report.stream_id:
            return False
        if report.number <= stream.last_number:
            return True
        rebuilding, stream.last_number, stream.complete = not stream.complete, report.number, report.complete
        self.controls = max(self.controls, report.controls, key=lambda each: each.revision)
        self._note_size(report)
        mask, listings = self._masks[child], () if self.is_large() else listings
        for listing in listings:
            before = self._directory.update(mask, listing)
            if self._uplink:
                self._uplink.changed[listing[0]] = None
            elif not rebuilding and not before:
                self._just_listed[-1].add(listing[0])
            elif not rebuilding and before & mask != listing[1]:
                self._rerouted[listing[0]] = None
        if self._uplink:
            self._uplink.accesses.extend(accesses)
        elif self.epochs:
            self.epochs.news += len(listings)
            self._requested |= any(access.requests for access in accesses)
            if listings:
                self._listed_at = self.node.loop.time()
            self.epochs.hear(accesses)
        return True

    def _note_size(self, report: Report) -> None:
        was_large, self._home_items[report.child] = self.is_large(), report.home_items
        (self._large_children.add if report.is_large else self._large_children.discard)(report.child)
        if was_large == self.is_large():
            return
        self._rerouted.clear()
        if self.epochs:
            self.epochs.set_large(self.is_large())
        else:
            self._directory.keep_only(np.zeros(len(self._directory.keys), bool))
        if was_large:
            self._streams.clear()
            if self._uplink:
                self._uplink.start_again()

    def locate(self, asked: Locate) -> Answer[tuple[dict[Key, Hint], int]]:
        """Hints to the items held in this cluster outside `avoid`. The rest are asked of the parent, and so on up."""
        found: dict[Key, Hint] = {}
        missing = []
        for key in asked.keys:
            hint = self._directory.hint(key)
            if hint and hint.holders & ~asked.avoid:
                found[key] = hint
            else:
                missing.append(key)
        if not missing or not self._parent:
            return found, self._cluster.layer
        timeout_s = 0.7 * asked.timeout_s  # Leaves time to answer with what was found here.
        above = self.node.call(self._parent.name, Locate(missing, asked.avoid, timeout_s), timeout_s, silences=1)

        async def escalate() -> tuple[dict[Key, Hint], int]:
            with suppress(Unavailable):
                more, layer = await above
                return found | more, layer
            return found, self._cluster.layer

        return escalate()

    # Down the tree.

    async def localize(self, asked: Localize) -> tuple[list[Key], list[bytes]] | None:
        """Top-down localization, for an offline job: every DC reports what it holds, and the root answers for all."""
        asks: list[tuple[str, Message[Any]]] = [
            (c.name, asked if c.children else Flush()) for c in self._cluster.children
        ]
        await gather(*(self.node.call(child, message, LOCALIZE_TIMEOUT_S) for child, message in asks))
        if self._uplink:
            return await self._uplink.flush()
        return None if self.is_large() else pack_skeleton(self._directory)

    async def place(self, place: Place) -> None:
        orders = place.orders
        shares = {child: {dc: orders[dc] for dc in orders if mask >> dc & 1} for child, mask in self._masks.items()}
        with suppress(Error):  # Whatever was not done is still to do when the next epoch looks.
            await gather(
                *(
                    self.node.call(child, Place(share, place.over_s), PLACE_TIMEOUT_S, silences=2)
                    for child, share in shares.items()
                    if share
                )
            )
        if self._uplink:
            await self._uplink.flush()

    async def reroute(self, news: Reroute) -> None:
        with suppress(Error):  # A DC that misses this finds out at the cost of a retry.
            await gather(*(self.node.call(child, news, 2, silences=1) for child in self._masks))

    async def run_epoch(self) -> None:
        assert self.epochs
        self.epochs.compact()
        if self.controls.paused or not self._is_ready():
            return
        await self.epochs.births.send()
        if not self.epochs.is_due(self.controls):
            return
        if self.is_large():
            await self.epochs.survey.catch_up()
            if len(self.epochs.classes.stocks) < len(self._cluster.dcs):
                return
        started = self.node.loop.time()
        if not self._requested and started - self._listed_at < 4 * self._config.tick_s:
            return  # A bulk load is under way, and a plan now would be of a graph that is half there.
        self._requested = False
        self._is_placing = True
        try:
            await self._plan_and_place()
        finally:
            self._is_placing = False
        self.node.meter.observe("epoch_seconds", self.node.loop.time() - started)

    async def _plan_and_place(self) -> None:
        assert self.epochs
        orders = await self.epochs.plan(lambda: self.controls)
        if not self.controls.paused:
            await self.epochs.births.send()
            await self.place(Place(orders, min(self._config.epoch_s / 2, MAX_SPREAD_S)))
            if self.is_large():
                moved = {key: None for each in orders.values() for moves in each for key, _ in moves}
                self.epochs.survey.add(moved)
                await self.epochs.survey.catch_up()
                self._rerouted |= moved
            await self._spread_routes()

    async def rehearse(self, asked: Rehearse) -> None:
        """Spare the first epoch the seconds that a cold planner takes to get going."""
        await self._planner(rehearsal(self._config, self.controls))

    async def snapshot(self, asked: TakeSnapshot) -> tuple[list[Key], list[tuple[str, bytes]]] | None:
        assert self.epochs
        await self.epochs.survey.catch_up()
        return pack_root_snapshot(self._directory, self.epochs.window) if self._is_ready() else None

    def stats(self) -> dict[str, Any]:
        return {
            **process_stats(),
            "life": self._life,
            "meter": self.node.meter,
            "complete": self.is_complete(),
            "placing": self._is_placing or self._is_sweeping,
            "listed": len(self._directory.keys),
            "classes": self.epochs.classes.progress() if self.epochs and self.is_large() else None,
            "notes": self.epochs.notes if self.epochs else (),
        }

    async def _tick(self) -> None:
        self._just_listed.append(set())
        await self._spread_routes()
        if self.epochs and self.is_complete():
            self.epochs.window.fit(self.home_items())
            await self.epochs.recall()
            await self.epochs.survey.catch_up()

    async def _tend_classes(self) -> None:
        """Tell the DCs whether the store is large, and while it is, keep the sweeps going."""
        assert self.epochs
        config, stock_at, has_shrunk = self._config, -math.inf, False
        while True:
            classes, is_busy = self.epochs.classes, False
            # Half the bound, so that a store near it does not list and unlist itself by turns.
            has_shrunk = (has_shrunk or self.is_complete()) and self.home_items() <= config.listed_items // 2
            if self.is_large() or self.home_items() > config.listed_items:
                if self.node.loop.time() >= stock_at + config.epoch_s / 2:
                    stock_at = self.node.loop.time()
                    await classes.take_stock(self.controls)
                await classes.tell(is_large=not has_shrunk)
                is_busy = not has_shrunk and await classes.sweep(self.controls)
            self._is_sweeping = is_busy
            if not is_busy:
                await asyncio.sleep(config.tick_s)

    def _is_ready(self) -> bool:
        return self.is_complete() and bool(self.epochs and self.epochs.has_recalled)

    async def _spread_routes(self) -> None:
        waiting = {key: None for listed in self._just_listed for key in self._rerouted if key in listed}
        keys, self._rerouted = [key for key in self._rerouted if key not in waiting], waiting
        pages = (keys[start : start + PAGE_ITEMS] for start in range(0, len(keys), PAGE_ITEMS))
        await gather(
            *(
                self.reroute(Reroute([(key, self._directory.hint(key) or Hint(0, 0, 0)) for key in page]))
                for page in pages
            )
        )

    async def _compact(self) -> None:
        self._directory.compact()

    # What the uplink reports.

    def listed_keys(self) -> Iterable[Key]:
        return self._directory.keys

    def listing(self, key: Key) -> Listing:
        return self._directory.listing(key)

    def is_complete(self) -> bool:
        return len(self._streams) == len(self._masks) and all(stream.complete for stream in self._streams.values())

    def home_items(self) -> int:
        return sum(self._home_items.values())

    def is_large(self) -> bool:
        return bool(self._large_children)
