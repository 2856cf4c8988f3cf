"""Seeded fault runs on virtual time. All that happens follows from the seed, so a run that fails replays exactly."""

import asyncio
import logging
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from random import Random
from zlib import crc32

from ..actors.config import Config, Controls
from ..actors.dc.actor import DCActor
from ..actors.dc.state.receipts import RECEIPT_MS
from ..actors.membership import Roster
from ..actors.net.deadline import gather
from ..actors.net.operator import Operator, Stats
from ..actors.net.virtual import leap, run_virtual
from ..model.errors import Error, Unavailable
from ..model.formats.topology_file import parse_topology
from ..model.topology import Topology, members
from ..runtime.operate.amendments import unsteady, until
from ..runtime.operate.census import check
from ..runtime.operate.failover import give_up
from ..runtime.operate.virtual_store import VirtualStore
from .disasters import Disasters
from .driver import drive
from .exercise import Exercise, Shape

SILENCE_S = 4
STORM_S = 12
RATE = 8
SHAPE = Shape(
    vertices=6, edges=10, reads=0.45, pattern_edges=2, timeout_s=8, hops=0.05, traversals=0.1, new=0.2, bursts=0.3
)
AGEING = replace(SHAPE, deletes=0.3)  # So that much is collected, and its ids are used again.
METERED = ("copies_created", "copies_evicted", "homes_moved", "resyncs", "collected")
POLICIES = ("full", "home", "cache", "ttl", "top-3")  # Quick ones. Random orders make up for what they lack.


@dataclass(frozen=True)
class SeedResult:
    violations: list[str]
    counts: Counter[str]  # Of requests, faults and moves.
    fingerprint: int  # Of the time and outcome of every request.


def run_seed(seed: int) -> SeedResult:
    complaints = _Complaints()
    logging.getLogger("geolayer").addHandler(complaints)
    try:
        with tempfile.TemporaryDirectory(prefix="geolayer-") as folder:
            result = run_virtual(_run(seed, Path(folder)))
    finally:
        logging.getLogger("geolayer").removeHandler(complaints)
    return replace(result, violations=result.violations + complaints.texts)


class _Run:
    def __init__(self, store: VirtualStore, grown: Topology, random: Random) -> None:
        self.counts, self.fingerprint = Counter[str](), 0
        self._store, self._random, self._loop = store, random, asyncio.get_running_loop()
        self._operator = Operator(store.client(), store.config)
        self._disasters = Disasters(store, self._operator, grown, random)
        self._ages = "age" in self._disasters.kinds
        self._exercise = Exercise(self._operator, AGEING if self._ages else SHAPE, random, self._disasters.client)
        self._rosters: dict[int, Roster] = {}
        self.history, store.on_roster = self._exercise.history, self._check_roster

    async def play(self) -> None:
        disasters, random = self._disasters, self._random
        await self._exercise.populate()
        self._exercise.timeout_s = random.choice((3, 3, 9))  # Only the longer outlasts a takeover.
        await gather(self._load(STORM_S), disasters.inflict(STORM_S))
        self._exercise.timeout_s = SHAPE.timeout_s
        try:
            await self._come_to_rest()
        except Unavailable:
            if (dc := disasters.lost_disk) is None or not (seat := self._store.latest.roster.seats[dc]).serving:
                raise
            if seat.heir is not None:
                raise
            # Its backup was being replaced just as its disk was lost, and the store rightly waits for an operator.
            self.counts["lost while uncovered"] += 1
            return await self._salvage(dc)
        if self._ages:
            await self._collect_while_serving()
        if disasters.recorded:  # They come after the takeovers, and again when their receipts have been swept away.
            disasters.replay(0.5)
            await asyncio.sleep(1)
            await self._exercise.read_all()
            leap(RECEIPT_MS / 1e3 + 60)
            await asyncio.sleep(6)
            disasters.replay(1)
            await asyncio.sleep(1)
        await self._prove_recovered()
        if not self._store.latest.automatic and "disk" in disasters.kinds:
            await self._start_from_an_old_folder()
        meter = await self._operator.meter()
        self.counts.update(disasters.counts, takeovers=len(self._store.latest.roster.takeovers))
        self.counts.update({name: int(meter.total(name)) for name in METERED})
        if self._store.config.topology.min_copies == 1 and "give up" in disasters.kinds:
            await self._salvage(random.choice(members(self._store.latest.live)))

    async def _load(self, seconds: float) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(drive(self._exercise.job, self._observe, seconds=seconds, rate=RATE))
            for _ in range(round(2 * seconds)):
                group.create_task(self._exercise.meddle())
                await asyncio.sleep(1 / 2)

    def _observe(self, is_read: bool, latency_ms: float, slo_ms: float | None, error: Exception | None) -> None:
        self.fingerprint = crc32(repr((self._loop.time(), is_read, str(error))).encode(), self.fingerprint)
        self.counts["unanswered" if error else "answered"] += 1

    async def _come_to_rest(self) -> None:
        """Every DC must be a member again by itself, covered, and have its own vertices back."""

        def trouble(stats: Stats) -> str | None:
            config = self._operator.config
            for name in (config.topology.names[dc] for dc in members(config.roster.seated)):
                if (each := stats[name]) is None or each["lodgers"] or each["sealed"]:
                    return f"{name} is silent, or has items that belong elsewhere"
            return unsteady(config, stats)

        await asyncio.sleep(self._store.network.max_delay_s)
        await until(self._operator, trouble, poll_s=1, stalled_silences=15)

    async def _collect_while_serving(self) -> None:
        """Faults hold collection up, so it gets a quiet spell too, with only requests and late frames to race."""
        load = asyncio.create_task(self._load(6))
        for _ in range(4):
            self._disasters.age()
            await asyncio.sleep(1.5)
            self._disasters.replay(0.2)
        await load

    async def _prove_recovered(self) -> None:
        await self._exercise.audit()
        await self._exercise.greet()
        unanswered = self.counts["unanswered"]
        await self._load(1)
        if self.counts["unanswered"] > unanswered:
            self.history.violate("no_recovery", None, "requests failed with no fault in force")
        await self._exercise.audit()

    async def _start_from_an_old_folder(self) -> None:
        """Where no backup can take over, the DC must refuse it, and serve again from its latest."""
        store = self._store
        if len(dcs := members(store.latest.live)) < 2:
            return
        file = store.data_file(name := store.latest.topology.names[self._random.choice(dcs)])
        old = file.read_bytes()
        await self._load(1 + len(dcs))  # Time for its peers to hear how far it has got.
        store.crash(name)
        latest, _ = file.read_bytes(), file.write_bytes(old)
        store.start(name)
        await self._load(1)
        store.crash(name)
        file.write_bytes(latest)
        store.start(name)
        self.counts["old folders"] += 1
        await self._come_to_rest()
        await self._prove_recovered()

    async def _salvage(self, dc: int) -> None:
        """With no complete backup items are lost, so all that is asked is that the rest is consistent and serves."""
        store, random = self._store, self._random
        if store.latest.live == 1 << dc:
            return
        load = asyncio.create_task(self._load(1))
        await asyncio.sleep(random.random())
        store.crash(store.latest.topology.names[dc])
        await load
        with suppress(TimeoutError):
            await asyncio.wait_for(give_up(self._operator, 1 << dc), random.uniform(3, 12))
        if (await give_up(self._operator, 1 << dc)).lossless:
            self.history.violate("lost_write", None, "a salvage was called lossless")
        self.counts["salvages"] += 1
        await self._operator.settle()
        for problem in (await check(self._operator))[0]:
            self.history.violate("at_rest", None, problem)
        await Exercise(self._operator, replace(SHAPE, prefix="after"), random).populate()

    def _check_roster(self, config: Config) -> None:
        """The register's invariant and the leases', seen from above."""
        roster = config.roster
        if self._rosters.setdefault(roster.era, roster) != roster:
            self.history.violate("two_rosters", None, f"era {roster.era} has two rosters")
        for era, dc, *_ in roster.takeovers:
            actor = self._store.actors.get(config.topology.names[dc])
            if (
                isinstance(actor, DCActor)
                and actor.config.roster.era < era
                and actor.config.automatic
                and actor.is_home
            ):
                self.history.violate("two_homes", None, f"{actor.node.address} holds a lease, and has been succeeded")


async def _run(seed: int, folder: Path) -> SeedResult:
    config, grown = _random_config(random := Random(seed))
    with VirtualStore(config, folder, seed) as store:
        run = _Run(store, grown, random)
        try:
            await run.play()
        except* Error as errors:
            run.history.violate("no_recovery", None, f"the store did not come to rest: {errors.exceptions[0]}")
        return SeedResult(run.history.violations, run.counts, run.fingerprint)


def _random_config(random: Random) -> tuple[Config, Topology]:
    """Also its topology with one DC more."""
    names = [f"dc{i}" for i in range(1 + random.choice((2, 3, 3, 3, 3, 3, 4, 4, 5)))]
    prices = ("storage_usd_per_gb_month", "get_usd_per_million", "put_usd_per_million", "transfer_usd_per_gb")
    links = [{"between": list(pair), "rtt_ms": random.uniform(5, 280), "mbps": 80} for pair in combinations(names, 2)]
    min_copies = random.choice((1, 2, 2, 2, 2))
    barred = random.choice(names[:-1]) if len(names) > 3 and random.random() < 0.4 else None

    def topology(dcs: list[str]) -> Topology:
        document = {
            "min_copies": min_copies,
            "prices": dict.fromkeys(prices, 1),
            "dc": [{"name": name} for name in dcs],
            "link": [link for link in links if link["between"][1] in dcs],
            # The workload gives some items this label, and takes it away again.
            "residency": [{"label": "b", "dcs": [name for name in dcs if name != barred]}] if barred else [],
        }
        return parse_topology(document)

    config = Config(
        topology(names[:-1]),
        Controls(policy=random.choice(POLICIES)),
        router=random.choice(("cheapest", "greedy")),
        epoch_s=4,
        tick_s=1,
        fail_over_after_s=SILENCE_S,
        page_arcs=random.choice((1, 2, 500)),
        page_rows=random.choice((1, 2, 8192)),
        log_limit_bytes=random.choice((300, 2**20)),
        listed_items=random.choice((2, 12, Config.listed_items)),
        warm_items=random.choice((4, 100)),
    )
    return config, topology(names)


class _Complaints(logging.Handler):
    """An actor logs a warning only for a bug."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(self.format(record))
