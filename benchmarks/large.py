"""A large graph through `up`, `import`, `load`, `check`, `down` and `up`, on global-8 with the WAN emulated.

    python benchmarks/large.py 2000000 20000000

Memory is each process's own (RssAnon), sampled twice a second, so this needs Linux.
"""

import argparse
import asyncio
import os
import shutil
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from big_graph import write_graph
from geolayer.actors.messages.operating import GetStats
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.world import tune_for_messages
from geolayer.load.driver import Clients, drive
from geolayer.load.skeleton import read_skeleton
from geolayer.load.tally import Tally
from geolayer.load.workload import Mix, Workload
from geolayer.runtime.connection import Connection
from programs import Figures, geolayer
from tables import print_table

SAMPLE_S = 0.5
ROLES = "root", "planner", "cluster", "DC", "command"


class Memory:
    """The most that any one process of each role has had."""

    def __init__(self) -> None:
        self.peak_gb = Counter[str]()
        self._roles: dict[int, str] = {}
        threading.Thread(target=self._watch, daemon=True).start()

    def follow(self, store: Path) -> None:
        """The store's actors, and the planner that Ray's node runs beside them."""
        with Connection(str(store), None) as connection:
            stats, config = connection.operate(lambda operator: operator.stats(30)), connection.settings.config
        roles = dict.fromkeys(config.topology.names, "DC") | {config.tree.name: "root"}
        self._roles = {each["pid"]: roles.get(name, "cluster") for name, each in stats.items() if each}

    def _watch(self) -> None:
        while True:
            with suppress(psutil.Error, OSError):
                self._sample()
            time.sleep(SAMPLE_S)

    def _sample(self) -> None:
        roles = {child.pid: "command" for child in psutil.Process().children()} | self._roles
        for pid in [pid for pid, role in self._roles.items() if role == "root" and psutil.pid_exists(pid)]:
            beside = psutil.Process(psutil.Process(pid).ppid()).children()
            roles |= {each.pid: "planner" for each in beside if "PlannerProcess" in "".join(each.cmdline())}
        for pid, role in roles.items():
            with suppress(OSError):
                for line in Path(f"/proc/{pid}/status").read_text().splitlines():
                    if line.startswith("RssAnon:"):
                        self.peak_gb[role] = max(self.peak_gb[role], int(line.split()[1]) / 2**20)  # pyright: ignore


async def serve(operator: Operator, arguments: argparse.Namespace) -> Figures:
    """`load`'s default workload in one run: it settles, is measured, and is measured again with placement paused."""
    clients, loop, began = Clients(operator), asyncio.get_running_loop(), time.perf_counter()
    workload = Workload(operator.config.topology, *await read_skeleton(operator), Mix(shift_s=60))
    start_s, settle_s, end_s = time.perf_counter() - began, arguments.settle, arguments.settle + arguments.seconds
    tallies, root = {name: Tally() for name in ("first", "settled", "epoch", "quiet")}, operator.config.tree.name
    tune_for_messages()
    started, is_placing = loop.time(), False

    def observe(is_read: bool, latency_ms: float, slo_ms: float | None, error: Exception | None) -> None:
        t = loop.time() - latency_ms / 1e3 - started
        periods = {"first": t < 10, "settled": settle_s <= t < end_s, "quiet": t >= end_s + 5}
        for name, holds in (periods | {"epoch": is_placing and t < end_s}).items():
            if holds:
                tallies[name].add(is_read, latency_ms, slo_ms, error)

    async def watch_placement() -> None:
        nonlocal is_placing
        while loop.time() < started + end_s:
            is_placing = (await operator.ask(root, GetStats()))["placing"]
            await asyncio.sleep(0.25)
        await operator.steer(paused=True)

    watching = operator.node.spawn(watch_placement())
    seconds = end_s + 5 + arguments.seconds / 2
    await drive(lambda t: clients.job(workload.request(t)), observe, seconds=seconds, rate=arguments.rate)
    await watching
    made = (await operator.meter()).total("copies_created")
    return {name: tally.summary() for name, tally in tallies.items()} | {"start_s": start_s, "copies": made}


@contextmanager
def running(store: Path, memory: Memory, times_s: dict[str, float], again: str, *options: str) -> Iterator[None]:
    times_s[f"up{again}"] = geolayer("up", store, *options)["wall_s"]
    try:
        memory.follow(store)
        yield
    finally:
        times_s[f"down{again}"] = geolayer("down", store)["wall_s"]


def measure(edges: int, folder: Path, arguments: argparse.Namespace) -> dict[str, str]:
    store, memory, times_s = folder / "store", Memory(), dict[str, float]()
    graph = write_graph(edges, folder / "edges.txt")
    with running(store, memory, times_s, "", "--topology", "global-8", "--wan", "emulate"):
        times_s["import"] = geolayer("import", store, graph)["wall_s"]
        with Connection(str(store), None) as connection:
            served = connection.operate(lambda operator: serve(operator, arguments))
        load_average = os.getloadavg()[1]
        if not arguments.no_check:
            times_s["check"] = geolayer("check", store)["wall_s"]
    with running(store, memory, times_s, " again"):
        geolayer("resume", store)
        again = geolayer("load", store, "--seconds", 20, "--rate", arguments.rate)
    shutil.rmtree(store)
    epoch_ms, quiet_ms = served["epoch"]["p99_ms"] or 0, served["quiet"]["p99_ms"]
    return {
        **{
            f"`{step}`".replace(" again`", "` again"): f"{s:.0f} s"
            for step, s in times_s.items()
            if step != "down again"
        },
        "Reading the graph for `load`": f"{served['start_s']:.0f} s",
        "Within SLO, in the first 10 s": f"{served['first']['slo_met']:.1%}",
        f"Within SLO, after {arguments.settle:g} s": f"{served['settled']['slo_met']:.1%}",
        "Within SLO, after `down` and `up`": f"{again['slo_met']:.1%}",
        "Failed requests": f"{sum(served[name]['errors'] for name in ('epoch', 'settled', 'quiet')):,}",
        "Read p99, placing / paused": f"{epoch_ms:.0f} / {quiet_ms:.0f} ms, {epoch_ms / quiet_ms:.2f}x",
        "Copies made": f"{served['copies']:,.0f}",
        **{f"Most memory: {role}": f"{memory.peak_gb[role]:.2f} GB" for role in ROLES},
        "Load average while serving": f"{load_average:.1f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("edges", type=int, nargs="+")
    parser.add_argument("--rate", type=float, default=300, help="requests a second")
    parser.add_argument("--settle", type=float, default=180, help="seconds of load before it is measured")
    parser.add_argument("--seconds", type=float, default=60, help="for which it is measured")
    parser.add_argument("--no-check", action="store_true")
    parser.add_argument("--folder", type=Path, help="where to put the store; by default with the temporary files")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        columns = [measure(edges, Path(folder), arguments) for edges in arguments.edges]
    rows = ([name, *(column[name] for column in columns)] for name in columns[0])
    print_table("A large graph", ["Edges", *(f"{edges:,}" for edges in arguments.edges)], rows)
