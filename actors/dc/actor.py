"""The DC actor: its parts put together, and the requests that clients make of it."""

import math
from collections.abc import Coroutine, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

from ...model.cost import Prices
from ...model.errors import DiskFull, Error, Unavailable
from ...policies.replicas import LIVE_ONLY
from ..cluster.uplink import Uplink
from ..config import Config, Controls
from ..messages.base import Answer
from ..messages.copies import Replicate, Subscribe, Unsubscribe
from ..messages.links import Ping
from ..messages.operating import Account, GetStats, SaveMeter, Scan, Settle, Steer
from ..messages.ownership import Adopt, Claim, FirstHomes, Release
from ..messages.reads import Fetch, Items, ReadItems
from ..messages.salvage import Advance, GetParcels, Inherit, Mend, Register
from ..messages.tree import Flush, Place, Reroute
from ..messages.writes import Commit, WriteItems, Written
from ..meter import Meter, Sample, process_stats
from ..net.deadline import Deadline
from ..net.node import Fenced, Node
from ..net.world import World
from ..records import Key, Listing, Status, grouped
from .billing import bill_route, bill_storage, count_read
from .chores import EDGES, HAND_OVERS, Chores
from .copies import Copies
from .heat import Heat
from .home import Home
from .locator import Locator
from .log.outgoing import Log
from .ownership import Ownership
from .reads import Read, Reader
from .recovery import Recovery
from .registry import first_homes
from .state.births import Births
from .state.site import Site
from .state.storage import Storage, Table, Writing, listing
from .traversal import Traversals
from .writes import Writer

METER_TICKS = 10  # A crash forgets at most this many ticks of the bill.
MOVE_CHUNK = 50
MOVE_TIMEOUT_S = 10


class DCActor:
    def __init__(
        self, name: str, config: Config, world: World, folder: Path, *, create: bool, sync: bool = True
    ) -> None:
        dc = config.topology.index(name)
        self.storage = storage = Storage(folder, dc, create=create, sync=sync, clock=world.clock)
        stored_controls = storage.now.get(Table.META, b"controls")
        controls = Controls(**stored_controls) if stored_controls else config.controls
        self.node = node = Node(name, world, config, Meter(storage.now.get(Table.META, b"meter")))
        self._site = site = Site(
            dc, config, controls, Prices.of(config.topology), storage, node, Births(dc, storage, node), set()
        )

        self._uplink = Uplink(node, self)
        self._heat = Heat(site, self._uplink)
        self._log = Log(site)
        self._locator = Locator(site)
        self._reader = Reader(site, self._locator)
        self._writer = Writer(site, self._locator)
        self._chores = Chores(site, self._writer)
        self._ownership = Ownership(site, self._log, self._chores)
        self._copies = Copies(site, self._log, self._uplink)
        home = Home(site, self._log, self._reader, self._ownership, self._chores, self._writer)
        recovery = Recovery(site, self._log, self._chores)

        self._life = world.random.getrandbits(63)
        self._waiting = 0
        self._clock = world.clock
        self._billed_at = world.now()
        self._peers = cycle([other for other in config.tree.dcs if other != dc])
        storage.on_commit = self._committed

        ownership, copies = self._ownership, self._copies
        node.serve(
            ReadItems.answered_by(self.read),
            WriteItems.answered_by(self.write),
            *Traversals(site, self._reader, self._locator, self._admit, self._finish_read).handlers,
            Fetch.answered_by(home.fetch),
            Commit.answered_by(home.commit),
            FirstHomes.answered_by(partial(first_homes, site)),
            Claim.answered_by(ownership.claim),
            Release.answered_by(ownership.release),
            Adopt.answered_by(ownership.adopt),
            Subscribe.answered_by(copies.subscribe),
            Unsubscribe.answered_by(copies.unsubscribe),
            Replicate.answered_by(self._log.replicate),
            Place.answered_by(self.place),
            Reroute.answered_by(self._locator.reroute),
            Flush.answered_by(lambda _: self._uplink.flush()),
            *self._heat.handlers,
            *site.births.handlers,
            GetStats.answered_by(lambda _: self.stats()),
            Steer.answered_by(self.steer),
            Settle.answered_by(self.settle),
            SaveMeter.answered_by(lambda _: self.save_meter()),
            Account.answered_by(lambda message: self.account(message.samples)),
            Scan.answered_by(recovery.scan),
            GetParcels.answered_by(recovery.parcels),
            Inherit.answered_by(recovery.inherit),
            Mend.answered_by(recovery.mend),
            Register.answered_by(recovery.register),
            Advance.answered_by(recovery.advance),
        )
        if storage.now.counts["fenced"]:
            self._fence()
            return
        recovery.enter_era()
        self._log.ship()
        for step in (self._uplink.tick, self._log.bound, self._log.drop_retired, self._probe):
            node.every(config.tick_s, step)
        for kind in (HAND_OVERS, EDGES):
            node.every(config.tick_s, partial(self._chores.retry, kind))
        node.every(config.tick_s * METER_TICKS, self.save_meter)
        node.every(config.tick_s, home.sweep_receipts)

    def close(self) -> None:
        self.node.close()
        self.storage.close()

    # Requests from clients.

    def read(self, request: ReadItems) -> Answer[Items]:
        """A local read never waits."""
        started, read, keys = self._clock(), Read(request.terms), request.keys

        def answer() -> Items:
            self._finish_read(read, keys, started, bill_route(self._site, read))
            return Items([read.records[key] for key in keys], [read.served_by[key] for key in keys], read.layer)

        async def fetch_the_rest() -> Items:
            await self._reader.take_remote(read, missing, Deadline(request.timeout_s))
            return answer()

        missing = self._reader.take_local(read, keys)
        return self._admit(fetch_the_rest()) if missing else answer()

    def write(self, request: WriteItems) -> Answer[Written]:
        writes, started = request.writes, self._clock()

        async def deliver() -> Written:
            written = await self._writer.deliver(writes, Deadline(request.timeout_s))
            self.node.meter.observe("write_seconds", self._clock() - started)
            if request.is_heat:
                ended = zip(writes, written.outcomes, strict=True)
                self._heat.note_write(write.key for write, (status, _) in ended if status == Status.DONE)
            return written

        return self._admit(deliver())

    async def settle(self, request: Settle) -> int:
        await self._log.drop_retired(request.timeout_s)
        await self._log.flush(self._site.config.live, Deadline(request.timeout_s))
        return self.storage.now.size(Table.CHORES)

    def _finish_read(self, read: Read, keys: Iterable[Key], started: float, modelled_ms: float) -> None:
        latency_s = self._clock() - started
        count_read(self._site, read, latency_s, modelled_ms)
        self._heat.note_read(read, keys, latency_s)
        self._cache(read)

    def _cache(self, read: Read) -> None:
        """Under `cache` and `ttl`, copy whatever came from afar."""
        site = self._site
        if site.controls.policy in LIVE_ONLY and not site.controls.paused:
            remote = [(key, r.home) for key, r in read.records.items() if r and read.served_by[key] != site.dc]
            if remote:
                self.node.spawn(self._copies.take(remote))

    async def _admit(self, request: Coroutine[Any, Any, Any]) -> Any:
        if self._waiting >= self._site.config.max_waiting:
            request.close()
            self.node.meter["failed_requests", "overload"] += 1
            raise Unavailable(f"{self.node.address} is overloaded, with {self._waiting:,} requests waiting")
        self._waiting += 1
        try:
            return await request
        except Unavailable as error:
            self.node.meter["failed_requests", "disk_full" if isinstance(error, DiskFull) else "unavailable"] += 1
            raise
        finally:
            self._waiting -= 1

    # Requests from the layer tree and from operators.

    async def place(self, place: Place) -> None:
        """Drop copies and take copies, spread over `over_s`, and hand vertices over to the DCs named with them."""
        drops, takes, moves = place.orders[self._site.dc]
        each_s = place.over_s / max(len(drops) + len(takes), 1)
        if drops:
            await self._copies.drop(drops, each_s * len(drops))
        await self._copies.take(takes, each_s * len(takes))
        for heir, group in grouped(moves, lambda move: move[1]).items():
            with suppress(Unavailable):
                for start in range(0, len(group), MOVE_CHUNK):
                    vertices = [vertex for vertex, _ in group[start : start + MOVE_CHUNK]]
                    await self._ownership.move(vertices, heir, Deadline(MOVE_TIMEOUT_S))
        await self._uplink.flush()

    async def steer(self, steer: Steer) -> None:
        controls = steer.controls
        if controls.revision > self._site.controls.revision:
            await self.storage.commit(lambda txn: txn.put(Table.META, b"controls", asdict(controls)))
            self._site.controls = max(controls, self._site.controls, key=lambda each: each.revision)

    def stats(self) -> dict[str, Any]:
        site, view, names = self._site, self.storage.now, self._site.config.topology.names
        self._bill_storage()
        return {
            **process_stats(),
            "life": self._life,
            "restarts": view.counts["starts"] - 1,
            "meter": self.node.meter,
            "controls": asdict(site.controls),
            **{name: view.counts[name] for name in ("vertices", "edges", "copies", "home_bytes", "copy_bytes")},
            "waiting": self._waiting,
            "chores": view.size(Table.CHORES),
            "lost": site.config.lost,
            "recovering": bool(view.counts["recovering"]),
            "lag": {names[dc]: lag for dc, lag in self._log.lag().items()},
            "rtt_ms": {names[dc]: rtt_ms for dc, rtt_ms in site.rtt_ms.items()},
        }

    def account(self, samples: Mapping[Sample, float]) -> None:
        """Add to the meter: what a commit cost, or what an offline job did here."""
        for sample, value in samples.items():
            self.node.meter[sample] += value

    async def save_meter(self) -> None:
        self._bill_storage()
        await self.storage.commit(lambda txn: txn.put(Table.META, b"meter", self.node.meter))

    # What the uplink reports.

    @property
    def controls(self) -> Controls:
        return self._site.controls

    def listed_keys(self) -> Iterable[Key]:
        return self.storage.now.keys()

    def listing(self, key: Key) -> Listing:
        record = self.storage.now.record(key)
        withdrawn = key in self._copies.withdrawn and record is not None and record.home != self._site.dc
        return listing(key, None if withdrawn else record, self._site.dc)

    def is_complete(self) -> bool:
        return not self.storage.now.counts["recovering"]

    # Housekeeping.

    def _committed(self, txn: Writing) -> None:
        self.account(txn.meter)
        if txn.relisted:
            self._uplink.changed.update(txn.relisted)
        self._log.ship()

    def _bill_storage(self) -> None:
        billed_at, self._billed_at = self._billed_at, max(self._billed_at, self.node.world.now())
        bill_storage(self._site, (self._billed_at - billed_at) * self._site.config.speedup)

    async def _probe(self) -> None:
        """Time the round trip to the next DC in turn. It is also how a DC that was failed over finds out."""
        self._bill_storage()
        if (dc := next(self._peers, None)) is None:
            return
        started = self._clock()
        try:
            await self._site.call(dc, Ping(), self._site.patience_s(dc), silences=math.inf)
        except Fenced:
            self._fence()
            await self.storage.commit(lambda txn: txn.counts.update(fenced=1))
        else:
            # Queueing only ever adds to a round trip, so a shorter sample counts in full and a longer one barely.
            sample_ms = (self._clock() - started) * 1e3
            rtt_ms = self._site.rtt_ms
            rtt_ms[dc] = min(sample_ms, 0.9 * rtt_ms.get(dc, sample_ms) + 0.1 * sample_ms)

    def _fence(self) -> None:
        def refuse(*args: Any) -> None:
            raise Error(f"{self.node.address} was failed over and serves nothing; connect to another DC")

        self.node.handlers = {name: each._replace(function=refuse) for name, each in self.node.handlers.items()}
