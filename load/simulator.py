"""A scenario's history, run through the store's own actors on virtual time."""

import asyncio
import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..actors.config import Config, Controls
from ..actors.meter import Meter
from ..actors.net.deadline import gather
from ..actors.net.operator import Operator
from ..actors.net.virtual import run_virtual
from ..actors.records import edge_key, vertex_key
from ..model.errors import InvalidInput
from ..model.formats.scenario import Scenario
from ..model.items import Edge, Vertex, padding
from ..model.progress import Progress, unwatched
from ..model.trace import Trace
from ..policies.replicas import load_policy
from ..runtime.client.async_client import AsyncClient
from ..runtime.client.session import MAX_TIMEOUT_S
from ..runtime.metrics.status import COMPONENTS, traffic
from ..runtime.operate.virtual_store import VirtualStore
from .driver import touch

EPOCHS = 100
TICKS_PER_EPOCH = 8
MIN_EPOCH_S = 1.0
LOAD_CHUNK = 20_000


def simulate(
    scenario: Scenario,
    controls: Controls,
    *,
    epochs: int = EPOCHS,
    router: str = "cheapest",
    progress: Progress = unwatched,
) -> dict[str, Any]:
    """Start from homes only, and bill everything after the graph is loaded.

    `mean_latency_ms` and `slo_met` are by Eq. 1 on the routes taken, as `evaluate` has them. The `observed_` ones are
    what clients waited on the virtual clock, with escalation, retries and queueing on the links.
    """
    load_policy(controls.policy)
    progress("reading the history", 0)
    history = scenario.history()
    if not len(history):
        raise InvalidInput(f"{scenario.folder / 'history.jsonl'} has no requests")
    epoch_s = max(history.span_s / epochs, MIN_EPOCH_S)
    config = Config(
        scenario.topology, replace(controls, paused=True), router, epoch_s=epoch_s, tick_s=epoch_s / TICKS_PER_EPOCH
    )

    async def run(folder: str) -> dict[str, Any]:
        with VirtualStore(config, Path(folder)) as store:
            await _load(store, scenario, progress)
            return await _replay(store, scenario, history, progress)

    with tempfile.TemporaryDirectory(prefix="geolayer-") as folder:
        return run_virtual(run(folder))


async def _load(store: VirtualStore, scenario: Scenario, progress: Progress) -> None:
    graph, ids, names = scenario.graph, scenario.ids, scenario.topology.names
    client, count = AsyncClient(store.session(0)), graph.vertex_count

    def vertex(item: int) -> Vertex:
        return Vertex(ids.vertices[item], "", padding(int(graph.size_bytes[item])), names[graph.home[item]])

    def edge(item: int) -> Edge:
        src, dst = (ids.vertices[end[item - count]] for end in (graph.src, graph.dst))
        return Edge(ids.edges[item - count], src, dst, "", padding(int(graph.size_bytes[item])))

    for start in range(0, graph.item_count, LOAD_CHUNK):
        progress("loading the graph", 0.1 * start / graph.item_count)
        end = min(start + LOAD_CHUNK, graph.item_count)
        await client.put_many(map(vertex, range(start, min(end, count))), map(edge, range(max(start, count), end)))
    await asyncio.sleep(4 * store.config.tick_s)  # For the directory to fill.


async def _replay(store: VirtualStore, scenario: Scenario, history: Trace, progress: Progress) -> dict[str, Any]:
    loop, operator = asyncio.get_running_loop(), Operator(store.client(), store.config)
    sessions = [store.session(dc) for dc in store.config.tree.dcs]
    keys = [*map(vertex_key, scenario.ids.vertices), *map(edge_key, scenario.ids.edges)]
    await operator.steer(paused=False)
    before, offset_s = await operator.meter(), loop.time() - history.t.min()

    changes: list[float] = []  # The share of the copies that were made or dropped, over each epoch's length.

    async def watch_copies() -> None:
        moved = 0.0
        while True:
            await asyncio.sleep(store.config.epoch_s)
            meter = await operator.meter()
            created, evicted = meter.total("copies_created"), meter.total("copies_evicted")
            changes.append((created + evicted - moved) / max(created - evicted, 1))
            moved = created + evicted

    watcher = operator.node.spawn(watch_copies())
    running: dict[asyncio.Task[Any], None] = {}
    for done, r in enumerate(history.t.argsort(kind="stable").tolist()):
        if done % 1000 == 0:
            progress("replaying the history", 0.1 + 0.9 * done / len(history))
            running = {task: None for task in running if not task.done() or task.exception()}
        await asyncio.sleep(history.t[r] + offset_s - loop.time())
        session = sessions[history.origin[r]]
        pattern = [keys[i] for i in history.items[history.offsets[r] : history.offsets[r + 1]].tolist()]
        if history.is_write[r]:
            running[loop.create_task(touch(session, pattern, MAX_TIMEOUT_S))] = None
        else:
            running[loop.create_task(session.read(pattern, False, float(history.slo_ms[r]), MAX_TIMEOUT_S))] = None
    await gather(*running)
    watcher.cancel()

    stats = await operator.stats()
    meter = Meter({sample: value - before[sample] for sample, value in (await operator.meter()).items()})
    totals, reads = traffic(meter), meter.total("reads") or math.nan
    copies = sum(each.get("copies", 0) for each in stats.values() if each)
    root = stats[store.config.tree.name]
    return {
        **{key: totals[key] for key in (*(f"{component}_usd" for component in COMPONENTS), "total_usd")},
        "mean_latency_ms": 1e3 * meter.total("modelled_read_seconds") / reads,
        "slo_met": meter.total("modelled_within_slo") / reads,
        "copies_per_item": 1 + copies / scenario.graph.item_count,
        "observed_mean_latency_ms": totals["mean_latency_ms"],
        "observed_slo_met": totals["slo_met"],
        **{
            key: totals[key] for key in ("escalations", "replicas_created", "replicas_evicted", "homes_moved", "epochs")
        },
        "changed_per_epoch": changes,
        "notes": list(root["notes"]) if root else [],
    }
