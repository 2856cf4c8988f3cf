"""The demo's run: a workload on homes alone, then placement let loose while the hot spot moves."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx

from ..actors.net.operator import Operator
from ..runtime.metrics.status import summary_now
from .driver import Clients, drive
from .skeleton import read_skeleton
from .tally import Tally
from .workload import Mix, Workload

WINDOW = 1 / 6  # The share of the run that the first and the last window each take.
HOT_SPOTS = 3
COMMUNITIES, COMMUNITY_SIZE = 24, 60
_REPORTED = {  # Of the store's last status, beside its dollars.
    *("vertices", "edges", "copies", "policy", "speedup", "warnings"),
    *("escalations", "epochs", "replicas_created", "replicas_evicted", "homes_moved"),
}


@dataclass(frozen=True)
class Frame:
    """One second of the run."""

    t: float
    placing: bool
    hot_spot: str
    clients: dict[str, Any]  # `Tally.summary` of that second.
    status: dict[str, Any]


def write_generated_graph(path: Path, seed: int) -> None:
    """A small social graph: communities with hubs, and friendships between them."""
    parts = [nx.barabasi_albert_graph(COMMUNITY_SIZE, 3, seed + part) for part in range(COMMUNITIES)]
    graph = nx.disjoint_union_all(parts)
    graph.add_edges_from(nx.gnm_random_graph(len(graph), graph.number_of_edges() // 4, seed).edges)
    nx.write_edgelist(graph, path, data=False)


async def run_demo(
    operator: Operator, seconds: float, rate: float, seed: int, watch: Callable[[Frame], None]
) -> dict[str, Any]:
    """The store must be loaded and paused. Each request counts in the window in which it was due."""
    clients, loop = Clients(operator), asyncio.get_running_loop()
    mix = Mix("mixed", shift_s=seconds / HOT_SPOTS, seed=seed)
    workload = Workload(operator.config.topology, *await read_skeleton(operator), mix)
    whole, first, last, second = Tally(), Tally(), Tally(), Tally()
    before, started = await summary_now(operator), loop.time()

    def observe(is_read: bool, latency_ms: float, slo_ms: float | None, error: Exception | None) -> None:
        due = (loop.time() - latency_ms / 1e3 - started) / seconds
        tallies = [whole, second]
        if due < WINDOW:
            tallies.append(first)
        elif due >= 1 - WINDOW:
            tallies.append(last)
        for tally in tallies:
            tally.add(is_read, latency_ms, slo_ms, error)

    async def status() -> dict[str, Any]:
        """With the bill for loading the graph taken off."""
        now = await summary_now(operator, timeout_s=10)
        return now | {key: max(0, now[key] - before[key]) for key in now if key.endswith("_usd")}

    async def keep_watching() -> None:
        nonlocal second
        while True:
            await asyncio.sleep(1 - (loop.time() - started) % 1)
            t, summary, second = min(loop.time() - started, seconds), second.summary(), Tally()
            now = await status()
            watch(Frame(t, not now["paused"], workload.hot_spot(min(t, 0.999 * seconds)), summary, now))

    async def start_placing() -> None:
        await asyncio.sleep(WINDOW * seconds)
        await operator.steer(paused=False)

    background = [operator.node.spawn(keep_watching()), operator.node.spawn(start_placing())]
    await drive(lambda t: clients.job(workload.request(t)), observe, seconds=seconds, rate=rate)
    for task in background:
        task.cancel()

    end = await status()
    return {
        "requests": whole.requests,
        "errors": whole.errors.total(),
        "first_error": whole.first_error,
        **{key: value for key, value in end.items() if key in _REPORTED or key.endswith("_usd")},
        "first": first.summary(),
        "last": last.summary(),
    }
