"""A scenario's history, run through the store's own actors on virtual time."""

import asyncio
import math
import tempfile
from collections.abc import Coroutine, Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..actors.config import Config, Controls
from ..actors.meter import Meter
from ..actors.net.deadline import gather
from ..actors.net.operator import Operator, total_meter
from ..actors.net.virtual import run_virtual
from ..actors.records import Op, Write, edge_key, vertex_key
from ..model.errors import InvalidInput
from ..model.formats.scenario import Scenario
from ..model.items import MAX_TIMEOUT_S, pack_body, padding
from ..model.progress import Progress, unwatched
from ..model.trace import Trace
from ..policies.replicas import load_policy
from ..runtime.client.session import Session
from ..runtime.client.translation import done
from ..runtime.metrics.status import COMPONENTS, slo_met, traffic
from ..runtime.operate.virtual_store import VirtualStore
from .creation import Creation, creation_of
from .driver import touch

EPOCHS = 100
TICKS_PER_EPOCH = 8
MIN_EPOCH_S = 1.0
LOAD_CHUNK = 5_000
SETTLING_SHARE = 0.1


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
    what clients waited on the virtual clock, with escalation, retries and queueing on the links. So are
    `settled_slo_met` and `slo_met_by_dc`, which leave out the first tenth of the requests.
    """
    load_policy(controls.policy)
    progress("reading the history", 0)
    history = scenario.history()
    if not len(history):
        raise InvalidInput(f"{scenario.folder / 'history.jsonl'} has no requests")
    creation = creation_of(scenario, history)
    epoch_s = max(history.span_s / epochs, MIN_EPOCH_S)
    config = Config(
        scenario.topology, replace(controls, paused=True), router, epoch_s=epoch_s, tick_s=epoch_s / TICKS_PER_EPOCH
    )

    async def run(folder: str) -> dict[str, Any]:
        with VirtualStore(config, Path(folder)) as store:
            items = _Items(scenario, creation)
            await _load(store, items, progress)
            return await _replay(store, items, history, progress)

    with tempfile.TemporaryDirectory(prefix="geolayer-") as folder:
        return run_virtual(run(folder))


class _Items:
    """A scenario's items, as the store's clients write them."""

    def __init__(self, scenario: Scenario, creation: Creation) -> None:
        self.keys = [*map(vertex_key, scenario.ids.vertices), *map(edge_key, scenario.ids.edges)]
        self.at_start = np.flatnonzero(creation.at_start)
        self._graph, self._made_by = scenario.graph, creation.made_by.tolist()
        self._making: dict[int, asyncio.Event] = {}

    async def put(self, session: Session, items: list[int], *, is_heat: bool) -> None:
        """The vertices, and then the edges, which need their ends."""
        graph, count = self._graph, self._graph.vertex_count

        def ends(item: int) -> tuple[int, ...]:
            return () if item < count else (int(graph.src[item - count]), int(graph.dst[item - count]))

        def write(item: int) -> Write:
            src, dst = [self.keys[end] for end in ends(item)] or (None, None)
            body, write_id = pack_body("", padding(int(graph.size_bytes[item]))), session.new_id() if is_heat else None
            return Write(Op.PUT, self.keys[item], int(graph.home[item]), write_id, body, src, dst)

        for kind in ([item for item in items if item < count], [item for item in items if item >= count]):
            await self._exist(chain.from_iterable(map(ends, kind)))
            writes = list(map(write, kind))
            for outcome in await session.write(writes, MAX_TIMEOUT_S, is_heat=is_heat) if writes else ():
                done(outcome)
            for item in kind:
                if made := self._making.pop(item, None):
                    made.set()

    def write(self, session: Session, request: int, items: list[int]) -> Coroutine[Any, Any, None]:
        """One of the trace's writes. It makes the items that are new, and waits for any that another is making."""
        new = [item for item in dict.fromkeys(items) if self._made_by[item] == request]
        self._making.update({item: asyncio.Event() for item in new})

        async def run() -> None:
            await self.put(session, new, is_heat=True)
            if old := [item for item in items if self._made_by[item] != request]:
                await self._exist(old)
                await touch(session, [self.keys[item] for item in old], MAX_TIMEOUT_S)

        return run()

    async def _exist(self, items: Iterable[int]) -> None:
        for made in [self._making[item] for item in items if item in self._making]:
            await made.wait()


async def _load(store: VirtualStore, items: _Items, progress: Progress) -> None:
    session = store.session(0)
    for start in range(0, len(items.at_start), LOAD_CHUNK):
        progress("loading the graph", 0.1 * start / len(items.at_start))
        await items.put(session, items.at_start[start : start + LOAD_CHUNK].tolist(), is_heat=False)
    await asyncio.sleep(4 * store.config.tick_s)  # For the directory to fill.


async def _replay(store: VirtualStore, items: _Items, history: Trace, progress: Progress) -> dict[str, Any]:
    loop, operator = asyncio.get_running_loop(), Operator(store.client(), store.config)
    sessions, names = [store.session(dc) for dc in store.config.tree.dcs], store.config.topology.names
    await operator.steer(paused=False)
    before, offset_s = await operator.meter(), loop.time() - float(history.t.min())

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
    unsettled = None
    for sent, r in enumerate(history.t.argsort(kind="stable").tolist()):
        if sent % 1000 == 0:
            progress("replaying the history", 0.1 + 0.9 * sent / len(history))
            running = {task: None for task in running if not task.done() or task.exception()}
        await asyncio.sleep(float(history.t[r]) + offset_s - loop.time())
        if sent == int(SETTLING_SHARE * len(history)):
            unsettled = await operator.stats()
        session = sessions[history.origin[r]]
        pattern = history.items[history.offsets[r] : history.offsets[r + 1]].tolist()
        if history.is_write[r]:
            running[loop.create_task(items.write(session, r, pattern))] = None
        else:
            keys = [items.keys[item] for item in pattern]
            running[loop.create_task(session.read(keys, False, float(history.slo_ms[r]), MAX_TIMEOUT_S))] = None
    await gather(*running)
    watcher.cancel()

    stats = await operator.stats()
    assert unsettled
    meter = _since(before, total_meter(stats))
    settled = {name: _since(*(total_meter({name: each[name]}) for each in (unsettled, stats))) for name in names}
    totals, reads = traffic(meter), meter.total("reads") or math.nan
    copies = sum(each.get("copies", 0) for each in stats.values() if each)
    item_count = sum(each.get(kind, 0) for each in stats.values() if each for kind in ("vertices", "edges"))
    root = stats[store.config.tree.name]
    return {
        **{key: totals[key] for key in (*(f"{component}_usd" for component in COMPONENTS), "billed_usd", "total_usd")},
        "mean_latency_ms": 1e3 * meter.total("modelled_read_seconds") / reads,
        "slo_met": meter.total("modelled_within_slo") / reads,
        "copies_per_item": 1 + copies / max(item_count, 1),
        "observed_mean_latency_ms": totals["mean_latency_ms"],
        "observed_slo_met": totals["slo_met"],
        "settled_slo_met": slo_met(Meter.merged(settled.values())),
        "slo_met_by_dc": {name: slo_met(each) for name, each in settled.items()},
        **{
            key: totals[key] for key in ("escalations", "replicas_created", "replicas_evicted", "homes_moved", "epochs")
        },
        "changed_per_epoch": changes,
        "notes": list(root["notes"]) if root else [],
    }


def _since(before: Meter, after: Meter) -> Meter:
    return Meter({sample: value - before.get(sample, 0) for sample, value in after.items()})
