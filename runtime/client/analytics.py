"""A job's workers on Ray: actors that belong to whoever starts them, so that they end with the job or with that."""

import asyncio
import gc
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError

from ...actors.analytics.job import Job, JobConfig
from ...actors.analytics.snapshot import read_only
from ...actors.analytics.worker import Worker
from ...actors.config import Config
from ...actors.net.deadline import gather
from ...actors.net.node import Node
from ...actors.net.operator import Operator
from ...actors.net.ray_calls import RayTransport, ray_world
from ...actors.net.wiring import Wiring
from ...actors.tls.transport import RegionWiring
from ...model.errors import Error, Unavailable
from ..connection import START_TIMEOUT_S, Connection, on_site

NICENESS = 10  # Serving comes first.


class WorkerShell:
    _transport: RayTransport

    async def start(self, job: Job, config: JobConfig, dc: int, store: Config, wiring: Wiring, folder: Path) -> None:
        os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), NICENESS))
        gc.disable()  # A snapshot is millions of small objects with no cycles, and this process ends with the job.
        world = wiring.world() if isinstance(wiring, RegionWiring) else ray_world(wiring.namespace)
        if isinstance(world.transport, RayTransport):
            self._transport = world.transport
        operator = Operator(Node(f"client/{config.worker(dc)}", wiring.world()), store)
        Worker(job, config, dc, world, partial(read_only, folder), operator)

    async def exchange(self, sender: str, frames: list[bytes]) -> list[bytes]:
        return await self._transport.exchange(sender, frames)

    async def poll(self, client: str) -> list[bytes]:
        return await self._transport.poll(client)


def new_worker(address: str, wiring: Wiring, labels: dict[str, str] | None) -> Any:
    shell_class: Any = ray.remote(WorkerShell)
    return shell_class.options(
        name=address,
        namespace=wiring.namespace,
        num_cpus=0,
        max_concurrency=10_000,
        label_selector=labels,
        enable_task_events=False,
    ).remote()


async def start_worker(
    shell: Any, job: Job, config: JobConfig, dc: int, store: Config, wiring: Wiring, store_folder: Path
) -> None:
    name = config.topology.names[dc]
    try:
        async with asyncio.timeout(START_TIMEOUT_S):
            await shell.start.remote(job, config, dc, store, wiring, store_folder / "data" / name)
    except (RayError, TimeoutError) as error:
        cause = getattr(error, "cause", None)
        why = f": {cause}" if isinstance(cause, Error) else "; is its Ray node up?"
        raise Unavailable(f"the worker in {name} did not start{why}") from error


@asynccontextmanager
async def ray_crew(connection: Connection, job: Job, config: JobConfig) -> AsyncIterator[Node]:
    wiring, store = connection.wiring, connection.settings.config.under(config.roster)
    node = Node(f"client/job/{config.job_id}", ray_world(wiring.namespace))
    shells: list[Any] = []

    async def start(dc: int) -> None:
        shells.append(shell := new_worker(config.worker(dc), wiring, on_site(connection, config.topology.names[dc])))
        await start_worker(shell, job, config, dc, store, wiring, connection.store)

    try:
        await gather(*map(start, config.tree.dcs))
        yield node
    finally:
        node.close()
        for shell in shells:
            ray.kill(shell)
