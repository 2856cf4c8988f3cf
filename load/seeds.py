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
from ..actors.net.operator import Operator
from ..actors.net.virtual import run_virtual
from ..model.formats.topology_file import parse_topology
from ..runtime.operate.failover import recover
from ..runtime.operate.virtual_store import VirtualStore
from .driver import drive
from .exercise import Exercise, Shape
from .faults import Faults

SECONDS = 8
RATE = 20
SHAPE = Shape(vertices=6, edges=10, reads=0.45, pattern_edges=2, timeout_s=8)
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


async def _run(seed: int, folder: Path) -> SeedResult:
    random, loop = Random(seed), asyncio.get_running_loop()
    counts, fingerprint = Counter[str](), 0

    def observe(is_read: bool, latency_ms: float, slo_ms: float | None, error: Exception | None) -> None:
        nonlocal fingerprint
        fingerprint = crc32(repr((loop.time(), is_read, str(error))).encode(), fingerprint)
        counts["unanswered" if error else "answered"] += 1

    with VirtualStore(_random_config(random), folder, seed) as store:
        operator = Operator(store.client(), store.config)
        exercise = Exercise(operator, SHAPE, random)
        await exercise.populate()

        config, network, lost = store.config, store.network, set[str]()

        async def kill(name: str) -> None:
            if name not in lost:
                store.crash(name)
                await asyncio.sleep(random.uniform(0, 2))
            if name not in lost:
                store.start(name)

        async def lose_a_dc() -> None:
            if config.topology.min_copies == 2 and len(config.tree.dcs) > 2 and random.random() < 0.5:
                await asyncio.sleep(random.uniform(0.5, 1) * SECONDS)
                lost.add(name := random.choice(config.topology.names))
                if name in store.actors:
                    store.crash(name)

        async def load(seconds: float) -> None:
            async with asyncio.TaskGroup() as group:
                group.create_task(drive(exercise.job, observe, seconds=seconds, rate=RATE))
                for _ in range(round(3 * seconds)):
                    group.create_task(exercise.meddle())
                    await asyncio.sleep(1 / 3)

        faults = Faults(operator, kill, random, recovery_limit_s=10)
        network.lose, network.repeat, network.delay = (random.choice((0, 0.01, 0.05)) for _ in range(3))
        await asyncio.gather(load(SECONDS), faults.inflict(SECONDS, 1.5, 3), lose_a_dc())
        network.lose = network.repeat = network.delay = 0
        if lost:
            store.restart(replace(config, lost=1 << config.topology.index(*lost)))
            with suppress(TimeoutError):  # It may be cut short at any point, and is then run again.
                await asyncio.wait_for(recover(Operator(store.client(), store.config)), random.uniform(0, 1.5))
            store.restart(store.config)
            await recover(operator := Operator(store.client(), store.config))
            exercise.connect(operator)
            exercise.history.fail_over()
            counts["failover"] += 1
        await asyncio.sleep(network.max_delay_s + SHAPE.timeout_s)  # Whatever was still in flight lands.
        await exercise.audit()

        unanswered = counts["unanswered"]
        await load(1)
        if counts["unanswered"] > unanswered:
            exercise.history.violate("no_recovery", None, "requests failed with no fault in force")
        await exercise.audit()

        meter = await operator.meter()
        counts.update(faults.counts)
        counts.update(
            {name: int(meter.total(name)) for name in ("copies_created", "copies_evicted", "homes_moved", "resyncs")}
        )
        stuck = [f"{name} never served again" for name in faults.never_recovered if name not in lost]
        return SeedResult(exercise.history.violations + stuck, counts, fingerprint)


def _random_config(random: Random) -> Config:
    names = [f"dc{i}" for i in range(random.randint(2, 5))]
    document = {
        "min_copies": random.choice((1, 2)),
        "prices": {
            "storage_usd_per_gb_month": 1,
            "get_usd_per_million": 1,
            "put_usd_per_million": 1,
            "transfer_usd_per_gb": 1,
        },
        "dc": [{"name": name} for name in names],
        "link": [
            {"between": list(pair), "rtt_ms": random.uniform(5, 280), "mbps": 80} for pair in combinations(names, 2)
        ],
    }
    if len(names) > 2 and random.random() < 0.4:  # The workload gives some items this label, and takes it away again.
        document["residency"] = [{"label": "b", "dcs": random.sample(names, len(names) - 1)}]
    return Config(
        parse_topology(document),
        Controls(policy=random.choice(POLICIES)),
        router=random.choice(("cheapest", "greedy")),
        epoch_s=2,
        tick_s=1,
        log_limit_bytes=random.choice((300, 2**20)),
    )


class _Complaints(logging.Handler):
    """An actor logs a warning only for a bug."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(self.format(record))
