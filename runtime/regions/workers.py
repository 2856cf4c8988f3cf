"""The job workers that a DC's host runs on its own Ray, each for as long as its client keeps asking for it."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray

from ...actors.analytics.job import Job, JobConfig
from ...actors.config import Config
from ...actors.messages.hosts import StartWorker, StopWorker
from ...actors.net.sockets import socket_path
from ...actors.net.wiring import Wiring
from ...model.errors import InvalidInput, Unavailable
from ..client.analytics import new_worker, start_worker

MAX_JOBS = 4
ABANDONED_S = 60


@dataclass
class _Worker:
    address: str
    shell: Any
    started: asyncio.Task[None]
    expiry: asyncio.TimerHandle | None = None


class Workers:
    def __init__(
        self, dc: str, store: Path, wiring: Wiring, labels: dict[str, str], config: Callable[[], Config]
    ) -> None:
        self.handlers = [
            StartWorker.answered_by(self._start),
            StopWorker.answered_by(lambda asked: self._stop(asked.job_id)),
        ]
        self._dc, self._store, self._wiring, self._labels, self._config = dc, store, wiring, labels, config
        self._workers: dict[str, _Worker] = {}

    async def _start(self, asked: StartWorker) -> None:
        if (worker := self._workers.get(asked.job_id)) is None:
            worker = self._workers[asked.job_id] = self._new(asked)
        if worker.expiry:
            worker.expiry.cancel()
        worker.expiry = asyncio.get_running_loop().call_later(ABANDONED_S, self._stop, asked.job_id)
        await asyncio.shield(worker.started)

    def _new(self, asked: StartWorker) -> _Worker:
        """The topology and the roster are this DC's own, as the residency rules must not be a client's to choose."""
        store = self._config()
        if not re.fullmatch(r"[0-9a-f]{1,32}", asked.job_id) or not asked.job.keys() <= Job.__annotations__.keys():
            raise InvalidInput("a job is malformed")
        if asked.era != store.roster.era:
            raise Unavailable("the roster has changed")
        if len(self._workers) >= MAX_JOBS:
            raise Unavailable(f"{self._dc} runs {MAX_JOBS} jobs, its limit")
        fields: dict[str, Any] = {"algorithm": ""} | asked.job
        job, config, dc = Job(**fields), JobConfig.of(store, asked.job_id), store.topology.index(self._dc)
        shell = new_worker(config.worker(dc), self._wiring, self._labels)
        started = asyncio.create_task(start_worker(shell, job, config, dc, store, self._wiring, self._store))
        return _Worker(config.worker(dc), shell, started)

    def _stop(self, job_id: str) -> None:
        if worker := self._workers.pop(job_id, None):
            if worker.expiry:
                worker.expiry.cancel()
            ray.kill(worker.shell)
            Path(socket_path(self._wiring.socket_folder or "", worker.address)).unlink(missing_ok=True)
