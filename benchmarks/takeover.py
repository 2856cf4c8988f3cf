"""Losing a DC of a real store under load, and reshaping the store:  python benchmarks/takeover.py

Five DCs with two copies run on an embedded Ray, with default settings and the WAN emulated. A client in each DC updates
vertices and adds edges throughout, with `timeout_s=5`.
"""

import argparse
import asyncio
import fcntl
import os
import signal
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any

import geolayer
from geolayer.actors.messages.links import Cut
from geolayer.actors.net.operator import Operator, total_meter
from geolayer.model.formats.topology_file import format_document, read_document
from geolayer.runtime.connection import Connection
from geolayer.runtime.metrics.status import read_status
from geolayer.runtime.operate import census, lifecycle
from geolayer.runtime.operate.options import UpOptions
from tables import print_head, print_row

FIVE = read_document("alibaba-5") | {"min_copies": 2}
DCS = [dc["name"] for dc in FIVE["dc"]]
VICTIM, BYSTANDERS = "us-east", ("singapore", "beijing")  # Those two back each other up.
MINORITY = VICTIM, "singapore"  # Each has its backup among the other three.
SPLIT = "Two split from three"
LEASE_S = 10  # By then, theirs have run out.
VERTICES, RATE = 20, 20


@dataclass
class Traffic:
    calls: list[tuple[str, float, float, bool]] = field(default_factory=list)  # Home, start, end and success.
    versions: dict[str, int] = field(default_factory=dict)
    edges: list[str] = field(default_factory=list)
    longest_gap_s: float = 0

    async def run(
        self, clients: list[geolayer.AsyncClient], patient: geolayer.AsyncClient, during: Awaitable[Any]
    ) -> Any:
        random, event = Random(1), asyncio.ensure_future(during)
        async with asyncio.TaskGroup() as group:
            group.create_task(self._probe(patient, event))
            while not event.done():
                home = random.choice(DCS)
                other = random.choice(BYSTANDERS if home in BYSTANDERS else DCS)
                ends = (f"{dc}/{random.randrange(VERTICES)}" for dc in (home, other))
                group.create_task(self._write(random.choice(clients), random.random() < 0.5, home, *ends))
                await asyncio.sleep(1 / RATE)
        return event.result()

    async def _write(self, db: geolayer.AsyncClient, is_edge: bool, home: str, src: str, dst: str) -> None:
        started, succeeded = time.monotonic(), True
        try:
            if is_edge:
                self.edges.append((await db.add_edge(src, dst)).id)
            else:
                version = await db.update_vertex(src, {"at": started})
                self.versions[src] = max(version, self.versions.get(src, 0))
        except geolayer.Unavailable:
            succeeded = False
        self.calls.append((home, started, time.monotonic(), succeeded))

    async def lost(self, db: geolayer.AsyncClient) -> int:
        found = await db.read(self.versions, self.edges, consistency="strong")
        behind = sum(id not in found.vertices or found.vertices[id].version < n for id, n in self.versions.items())
        return behind + len(self.edges) - len(found.edges)

    async def _probe(self, db: geolayer.AsyncClient, event: asyncio.Future[Any]) -> None:
        """Write to one vertex after another at the victim. Each is new, so placement has not moved it away."""
        while not event.done():
            started = time.monotonic()
            await db.add_vertex(home=VICTIM)
            await asyncio.sleep(0.1)
            self.longest_gap_s = max(self.longest_gap_s, time.monotonic() - started)


async def status(connection: Connection) -> dict[str, Any]:
    operator = connection.operator()
    try:
        return await read_status(connection, operator)
    finally:
        operator.node.close()


@asynccontextmanager
async def stopped(connection: Connection, killed: bool) -> AsyncIterator[None]:
    """The victim and every cluster actor. One that is killed is kept down by the lock on its folder."""
    actors = (await status(connection))["actors"]
    pids = {each["name"]: each["pid"] for each in actors if each["kind"] == "cluster" or each["name"] == VICTIM}
    with (connection.store / "data" / VICTIM / "owner.lock").open("w") as lock:
        if killed:
            os.kill(pids.pop(VICTIM), signal.SIGKILL)
            await asyncio.to_thread(fcntl.flock, lock, fcntl.LOCK_EX)
        try:
            for pid in pids.values():
                os.kill(pid, signal.SIGSTOP)
            yield
        finally:
            for pid in pids.values():
                os.kill(pid, signal.SIGCONT)


async def outage(connection: Connection, seconds: float, killed: bool) -> tuple[float, str]:
    """When it began, and how long the victim took to be a member again."""
    await asyncio.sleep(3)
    async with stopped(connection, killed):
        began = time.monotonic()
        await asyncio.sleep(seconds)
    return began, await return_of(connection, [VICTIM])


async def split(connection: Connection, seconds: float) -> tuple[float, str]:
    """Likewise. It is a failure if either of the two takes a write once its lease has run out."""

    async def written_usd(operator: Operator) -> float:
        stats = await operator.stats()
        return total_meter({name: stats[name] for name in MINORITY}).total("usd", "write")

    async def cut_and_watch(operator: Operator) -> None:
        few = [DCS.index(name) for name in MINORITY]
        rest = [dc for dc in range(len(DCS)) if dc not in few]
        await operator.refresh()
        for name, site in operator.config.sites.items():
            await operator.ask(name, Cut(rest if site in few else few, seconds))
        await asyncio.sleep(LEASE_S)
        before = await written_usd(operator)
        await asyncio.sleep(began + seconds - 1 - time.monotonic())
        if not 0 < before == await written_usd(operator):
            raise SystemExit("a DC in the minority took a write")

    began = time.monotonic()
    await asyncio.to_thread(connection.operate, cut_and_watch)
    await asyncio.sleep(began + seconds - time.monotonic())
    return began, await return_of(connection, MINORITY)


async def return_of(connection: Connection, dcs: Iterable[str]) -> str:
    began = time.monotonic()
    while set(map((await status(connection))["roster"].get, dcs)) != {"member"} and time.monotonic() < began + 120:
        await asyncio.sleep(0.5)
    back_s = time.monotonic() - began
    await asyncio.sleep(10)
    return f"{back_s:.0f} s"


async def reshaping(connection: Connection) -> tuple[float, str]:
    links = [{"between": [dc, "paris"], "rtt_ms": 15 if dc == "london" else 150, "mbps": 90} for dc in DCS]
    six = connection.store.parent / "six.toml"
    six.write_text(format_document(FIVE | {"dc": [*FIVE["dc"], {"name": "paris"}], "link": [*FIVE["link"], *links]}))
    began = time.monotonic()
    for command in (("add", connection.store, "--topology", six), ("retire", connection.store, "london")):
        process = await asyncio.create_subprocess_exec(sys.executable, "-m", "geolayer", *command, stdout=sys.stderr)
        if await process.wait():
            raise SystemExit(f"{command[0]} failed")
    return began, ""


async def measure(connection: Connection, events: dict[str, Callable[[], Awaitable[tuple[float, str]]]]) -> None:
    columns = (
        "Calls",
        "Failed",
        "Last failure began",
        "Failed elsewhere",
        "Longest gap",
        "Member again",
        "Lost",
        "Problems",
    )
    print_head("Losing a DC", ["Event", *columns])
    async with AsyncExitStack() as stack:
        clients = [
            await stack.enter_async_context(geolayer.connect_async(connection.store, dc, timeout_s=5)) for dc in DCS
        ]
        patient = await stack.enter_async_context(geolayer.connect_async(connection.store, BYSTANDERS[0]))
        await patient.put_many([geolayer.Vertex(f"{dc}/{i}", home=dc) for dc in DCS for i in range(VERTICES)])
        for name, event in events.items():
            began, back = await (traffic := Traffic()).run(clients, patient, event())
            failed = [(started - began, home) for home, started, _, succeeded in traffic.calls if not succeeded]
            problems, _ = await asyncio.to_thread(connection.operate, census.check)
            failures = (
                len(failed),
                f"{max(failed)[0]:.1f} s" if failed else "",
                "" if name == SPLIT else sum(home in BYSTANDERS for _, home in failed),
            )
            outcome = f"{traffic.longest_gap_s:.1f} s", back, await traffic.lost(patient), len(problems)
            print_row([name, f"{len(traffic.calls):,}", *failures, *outcome])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=90, help="How long the DC stays lost.")
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder:
        (five := Path(folder, "five.toml")).write_text(format_document(FIVE))
        with lifecycle.up(Path(folder, "store"), UpOptions(str(five)), tethered=True) as store:
            events = {
                "Frozen": lambda: outage(store, seconds, killed=False),
                "Killed": lambda: outage(store, seconds, killed=True),
                SPLIT: lambda: split(store, seconds),
                "A DC added and another retired": lambda: reshaping(store),
            }
            try:
                asyncio.run(measure(store, events))
            finally:
                lifecycle.down(store.store)
