"""The Ray actor that a job's worker lives in. It gives way to serving before it imports or does anything costly."""

import gc
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...actors.analytics.job import Job, JobConfig
    from ...actors.config import Config
    from ...actors.net.wiring import Wiring

NICENESS = 10


class WorkerShell:
    def __init__(self) -> None:
        os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), NICENESS))
        gc.disable()  # A snapshot is millions of small objects with no cycles, and this process ends with the job.

    async def start(
        self, job: "Job", config: "JobConfig", dc: int, store: "Config", wiring: "Wiring", folder: Path
    ) -> None:
        from ...actors.analytics.snapshot import read_only
        from ...actors.analytics.worker import Worker
        from ...actors.net.node import Node
        from ...actors.net.operator import Operator
        from ...actors.net.ray_calls import RayTransport, ray_world
        from ...actors.tls.transport import RegionWiring

        world = wiring.world() if isinstance(wiring, RegionWiring) else ray_world(wiring.namespace)
        if isinstance(world.transport, RayTransport):
            self._transport = world.transport
        operator = Operator(Node(f"client/{config.worker(dc)}", wiring.world()), store)
        Worker(job, config, dc, world, partial(read_only, folder), operator)

    async def exchange(self, sender: str, frames: list[bytes]) -> list[bytes]:
        return await self._transport.exchange(sender, frames)

    async def poll(self, client: str) -> list[bytes]:
        return await self._transport.poll(client)
