"""The DC actor: its parts put together, and the requests that clients make of it."""

from collections.abc import Coroutine, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

from ...model.cost import Prices
from ...model.errors import DiskFull, Error, Unavailable
from ...policies.replicas import LIVE_ONLY
from ..cluster.uplink import Uplink
from ..config import Config, Controls
from ..meter import Meter, Sample, process_stats
from ..net.node import Deadline, Fenced, Node, World
from ..records import Access, Key, Listing, Outcome, Stamps, Status, Write
from .billing import bill_route, bill_storage, count_read
from .chores import EDGES, HAND_OVERS, Chores
from .copies import Copies, Located
from .home import Home
from .locator import Locator
from .log import Log
from .ownership import Ownership
from .reads import Read, Reader
from .recovery import Recovery
from .site import Site, grouped
from .storage import Storage, Table, Writing, listing
from .traversal import Step, Traversing
from .writes import Writer

METER_TICKS = 10  # A crash forgets at most this many ticks of the bill.
MAX_PATTERN_ITEMS = 10_000  # Of one request, that count as heat.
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
        self._site = site = Site(dc, config, controls, Prices.of(config.topology), storage, node, set())

        parent = config.parent(name)
        assert parent
        self._uplink = Uplink(node, parent.name, self)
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

        ownership, copies, locator = self._ownership, self._copies, self._locator
        node.serve(self.read, self.traverse, self.write, self.settle)  # To clients.
        node.serve(home.fetch, locator.first_homes, home.commit, self._log.replicate)  # To other DCs.
        node.serve(ownership.claim, ownership.release, ownership.adopt, copies.subscribe, copies.unsubscribe)
        node.serve(self.place, locator.reroute)  # To its cluster.
        node.serve(self.steer, self.stats, self.save_meter, self.account, self._uplink.flush)  # To operators.
        node.serve(recovery.census, recovery.parcels, recovery.inherit, recovery.mend)
        node.serve(recovery.register, recovery.advance)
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

    def read(
        self, keys: Sequence[Key], floors: Mapping[Key, int], strong: bool, slo_ms: float, timeout_s: float
    ) -> Any:
        """The records, who served each, and the layer that the read climbed to. A local read never waits."""
        started, read = self._clock(), Read(strong, floors, slo_ms)
        missing = self._reader.take_local(read, keys)
        if not missing:
            return self._answer(read, keys, started)

        async def fetch_the_rest() -> Any:
            await self._reader.take_remote(read, missing, Deadline(timeout_s))
            self._cache(read)
            return self._answer(read, keys, started)

        return self._admit(fetch_the_rest())

    def traverse(
        self,
        query: tuple[Sequence[Key], Sequence[Step], Step],
        floors: Mapping[Key, int],
        strong: bool,
        slo_ms: float,
        timeout_s: float,
    ) -> Any:
        """The result, and the stamps that it rests on, for the session to check."""
        started, read = self._clock(), Read(strong, floors, slo_ms)
        traversing = Traversing(self._site, self._reader, self._locator, read, Deadline(timeout_s))

        async def run() -> Any:
            result = await traversing.run(*query)
            count_read(self._site, read, self._clock() - started, traversing.modelled_ms)
            self._cache(read)
            self._log_access(False, slo_ms, read.records)
            return result, traversing.stamps

        return self._admit(run())

    def write(self, fields: Sequence[Any], is_heat: bool, timeout_s: float) -> Any:
        """Bulk loads pass `is_heat=False`: they say nothing about the requests to come."""
        writes, started = [Write._make(write) for write in fields], self._clock()

        async def deliver() -> tuple[list[Outcome], Stamps]:
            outcomes, stamps = await self._writer.deliver(writes, Deadline(timeout_s))
            self.node.meter.observe("write_seconds", self._clock() - started)
            if is_heat:
                done = (write.key for write, outcome in zip(writes, outcomes, strict=True) if outcome[0] == Status.DONE)
                self._log_access(True, float("inf"), done)
            return outcomes, stamps

        return self._admit(deliver())

    async def settle(self, timeout_s: float) -> int:
        """Wait until every copy has every change made here so far. Returns the number of chores still owed."""
        await self._log.drop_retired(timeout_s)
        await self._log.flush(self._site.config.live, Deadline(timeout_s))
        return self.storage.now.size(Table.CHORES)

    def _answer(self, read: Read, keys: Sequence[Key], started: float) -> tuple[list[Any], list[int], int]:
        count_read(self._site, read, self._clock() - started, bill_route(self._site, read))
        self._log_access(False, read.slo_ms, keys)
        return [read.records[key] for key in keys], [read.served_by[key] for key in keys], read.layer

    def _cache(self, read: Read) -> None:
        """Under `cache` and `ttl`, copy whatever came from afar."""
        site = self._site
        if site.controls.policy in LIVE_ONLY and not site.controls.paused:
            remote = [(key, r.home) for key, r in read.records.items() if r and read.served_by[key] != site.dc]
            self.node.spawn(self._copies.take(remote))

    def _log_access(self, is_write: bool, slo_ms: float, keys: Iterable[Key]) -> None:
        if pattern := tuple(islice(keys, MAX_PATTERN_ITEMS)):
            t = self._site.config.billing_s(self.node.world.now())
            self._uplink.accesses.append(Access(t, self._site.dc, is_write, slo_ms, pattern))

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

    async def place(self, orders: Mapping[int, tuple[Located, Located, Located]], over_s: float = 0) -> None:
        """Drop copies and take copies, spread over `over_s`, and hand vertices over to the DCs named with them."""
        drops, takes, moves = orders[self._site.dc]
        each_s = over_s / max(len(drops) + len(takes), 1)
        if drops:
            await self._copies.drop(drops, each_s * len(drops))
        await self._copies.take(takes, each_s * len(takes))
        for heir, group in grouped(moves, lambda move: move[1]).items():
            with suppress(Unavailable):
                for start in range(0, len(group), MOVE_CHUNK):
                    vertices = [vertex for vertex, _ in group[start : start + MOVE_CHUNK]]
                    await self._ownership.move(vertices, heir, Deadline(MOVE_TIMEOUT_S))
        await self._uplink.flush()

    async def steer(self, fields: Sequence[Any]) -> None:
        controls = Controls(*fields)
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
            "controls": astuple(site.controls),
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
            await self._site.call(dc, "ping", timeout_s=self._site.patience_s(dc))
        except Fenced:
            self._fence()
            await self.storage.commit(lambda txn: txn.counts.update(fenced=1))
        else:
            # Queueing only ever adds to a round trip, so a shorter sample counts in full and a longer one barely.
            sample_ms = (self._clock() - started) * 1e3
            self._site.answered(dc, sample_ms / 1e3)
            rtt_ms = self._site.rtt_ms
            rtt_ms[dc] = min(sample_ms, 0.9 * rtt_ms.get(dc, sample_ms) + 0.1 * sample_ms)

    def _fence(self) -> None:
        def refuse(*args: Any) -> None:
            raise Error(f"{self.node.address} was failed over and serves nothing; connect to another DC")

        self.node.handlers = dict.fromkeys(self.node.handlers, refuse)
