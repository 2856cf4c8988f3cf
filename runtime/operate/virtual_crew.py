"""A job's workers on the in-process transport."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

from ...actors.analytics.job import Job, JobConfig
from ...actors.analytics.worker import Viewer, Worker
from ...actors.dc.actor import DCActor
from ...actors.net.node import Node
from ...actors.net.operator import Operator
from ...model.errors import Unavailable
from .virtual_store import VirtualStore


class VirtualCrew:
    def __init__(self, store: VirtualStore) -> None:
        self.workers: dict[int, Worker] = {}
        self._store = store

    @asynccontextmanager
    async def __call__(self, job: Job, config: JobConfig) -> AsyncIterator[Node]:
        store, node = self._store, self._store.client()
        try:
            for dc in config.tree.dcs:
                operator = Operator(store.client(), store.config)
                self.workers[dc] = Worker(job, config, dc, node.world, self._viewer(dc), operator)
            yield node
        finally:
            node.close()
            while self.workers:
                self.workers.popitem()[1].close()

    def _viewer(self, dc: int) -> Viewer:
        """A process can open an LMDB only once, so here a worker reads through its DC's own transaction."""
        name = self._store.config.topology.names[dc]
        if not isinstance(actor := self._store.actors.get(name), DCActor):
            raise Unavailable(f"{name} is down")
        return lambda: nullcontext(actor.storage.now)
