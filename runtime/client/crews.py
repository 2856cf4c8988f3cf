"""Who starts a job's workers: the client on the store's Ray, or where each DC has its own, the DCs' hosts."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import asdict
from functools import partial

from ...actors.analytics.driver import Crew
from ...actors.analytics.job import Job, JobConfig
from ...actors.messages.hosts import StartWorker, StopWorker, host_of
from ...actors.net.deadline import gather
from ...actors.net.node import Node
from ..connection import START_TIMEOUT_S, Connection

RENEW_S = 3


def crew_of(connection: Connection) -> Crew:
    """It may block, to join Ray."""
    if connection.spans_regions:
        return partial(_hosted_crew, connection)
    connection.join_ray()
    from .analytics import ray_crew

    return partial(ray_crew, connection)


@asynccontextmanager
async def _hosted_crew(connection: Connection, job: Job, config: JobConfig) -> AsyncIterator[Node]:
    node, hosts = connection.node(), [host_of(config.topology.names[dc]) for dc in config.tree.dcs]
    start = StartWorker(config.job_id, asdict(job), config.roster.era)

    async def ask(host: str) -> None:
        await node.call(host, start, START_TIMEOUT_S)

    async def renew() -> None:
        while True:
            await asyncio.sleep(RENEW_S)
            for host in hosts:
                node.spawn(ask(host))

    renewing = node.spawn(renew())
    try:
        await gather(*map(ask, hosts))
        yield node
    finally:
        renewing.cancel()
        await asyncio.gather(*(node.call(host, StopWorker(config.job_id), 2) for host in hosts), return_exceptions=True)
        node.close()
