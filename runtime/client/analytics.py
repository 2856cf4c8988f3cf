"""A job's workers on Ray: actors that belong to whoever starts them, so that they end with the job or with that."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError

from ...actors.analytics.job import Job, JobConfig
from ...actors.config import Config
from ...actors.net.deadline import gather
from ...actors.net.node import Node
from ...actors.net.ray_calls import ray_world
from ...actors.net.wiring import Wiring
from ...model.errors import Error, Unavailable
from ..connection import START_TIMEOUT_S, Connection, on_site
from .worker_shell import WorkerShell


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
    """Ray blocks while it makes or ends an actor, and the client's other requests must not wait for that."""
    wiring, store = connection.wiring, connection.settings.config.under(config.roster)
    node = Node(f"client/job/{config.job_id}", ray_world(wiring.namespace))
    shells: list[Any] = []

    async def start(dc: int) -> None:
        labels = on_site(connection, config.topology.names[dc])
        shells.append(shell := await asyncio.to_thread(new_worker, config.worker(dc), wiring, labels))
        await start_worker(shell, job, config, dc, store, wiring, connection.store)

    try:
        await gather(*map(start, config.tree.dcs))
        yield node
    finally:
        node.close()
        await asyncio.to_thread(lambda: [ray.kill(shell) for shell in shells])
