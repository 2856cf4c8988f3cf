"""A job as its client runs it: start the workers, watch them, try again if one is lost, and put it all on the bill."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any, TypeVar

from ...model.errors import Error, InvalidInput, Unavailable
from ...model.progress import Progress, unwatched
from ..messages.base import Message
from ..messages.jobs import RunJob, WatchJob
from ..messages.operating import Account
from ..meter import Meter
from ..net.node import Node
from ..net.operator import Operator
from ..records import unpack
from .analysis import Analysis
from .job import Job, JobConfig
from .mail import PATIENCE_S

ATTEMPTS = 3
WATCH_S = 0.25
LAST_WORD_S = 5
MAX_JOB_S = 7 * 86400
STAGES = {"finding the data": 0.1, "moving edges": 0.3, "running supersteps": 0.4}  # The share done as each starts.

R = TypeVar("R")

# Has a worker in every DC, and gives a node that reaches them. They are gone when it exits.
Crew = Callable[[Job, JobConfig], AbstractAsyncContextManager[Node]]


async def analyze(operator: Operator, crew: Crew, job: Job, progress: Progress | None = None) -> Analysis:
    """Every attempt starts afresh, from new snapshots, so nothing of one that failed can reach the answer."""
    run = _Run(operator, job, progress or unwatched)
    outcome = "failed"
    try:
        reports = await run.until_done(crew)
        outcome = "done"
    except InvalidInput:
        outcome = None
        raise
    finally:
        await run.account(None if job.dry_run else outcome)
    return Analysis.of(job, reports, Meter.merged(run.sent.values()), run.seconds, run.attempts)


class _Run:
    def __init__(self, operator: Operator, job: Job, progress: Progress) -> None:
        self.sent: dict[tuple[int, int], Meter] = {}  # By attempt and DC, as last heard.
        self.seconds = 0.0
        self.attempts = 0
        self._operator, self._job, self._progress = operator, job, progress
        self._done = 0.0

    async def until_done(self, crew: Crew) -> list[Any]:
        while True:
            self.attempts, self._done = self.attempts + 1, 0
            try:
                config = await self._job_config()
                async with crew(self._job, config) as node:
                    return await self._attempt(node, config)
            except Unavailable as error:
                if self.attempts == ATTEMPTS:
                    problem = f"{self._job.algorithm} failed {ATTEMPTS} times; the last time, {error}"
                    raise Unavailable(problem) from None
                self._progress(f"starting again, as {error}", 0)
                await asyncio.sleep(self.attempts)

    async def account(self, outcome: str | None) -> None:
        """Adding is not safe to repeat, so a DC that is away goes without."""
        config, samples = self._operator.config, {dc: Meter() for dc in self._operator.config.tree.dcs}
        for (_, dc), sent in self.sent.items():
            samples[dc] = Meter.merged([samples[dc], sent, {("usd", "analytics"): sent.total("link_usd")}])
        if outcome:
            at_root = samples[config.tree.site]
            at_root["jobs", self._job.algorithm, outcome] = 1
            at_root[("job_seconds",)] = self.seconds
        node, names = self._operator.node, config.topology.names
        calls = (node.call(names[dc], Account(each), LAST_WORD_S) for dc, each in samples.items())
        await asyncio.gather(*calls, return_exceptions=True)

    async def _job_config(self) -> JobConfig:
        operator = self._operator
        for dc in await operator.homes():
            if not operator.config.live >> dc & 1:
                raise Unavailable(f"{operator.config.topology.names[dc]} is away, and nobody has taken its items over")
        return JobConfig.of(operator.config, operator.node.world.random.randbytes(4).hex())

    async def _attempt(self, node: Node, config: JobConfig) -> list[Any]:
        started, dcs = node.loop.time(), config.tree.dcs
        runs = [node.spawn(_ask(node, config, dc, RunJob(), MAX_JOB_S)) for dc in dcs]
        watches = [node.spawn(self._watch(node, config, dc)) for dc in dcs]
        pending = {*runs, *watches}
        try:
            while not all(run.done() for run in runs):
                done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    task.result()
            return [unpack(run.result()) for run in runs]
        finally:
            self.seconds += node.loop.time() - started
            for task in pending:
                task.cancel()
            await asyncio.gather(*(self._last_look(node, config, dc) for dc in dcs))

    async def _watch(self, node: Node, config: JobConfig, dc: int) -> None:
        """Ends only by raising."""
        expected = self._job.method.profile(self._job.rounds, whole_weights=True).supersteps
        while True:
            stage, supersteps = await self._look(node, config, dc, PATIENCE_S)
            done = STAGES[stage] + 0.6 * min(supersteps / expected, 0.95)
            if done > self._done:
                self._done = done
                self._progress(stage, done)
            await asyncio.sleep(WATCH_S)

    async def _last_look(self, node: Node, config: JobConfig, dc: int) -> None:
        with suppress(Error):
            await self._look(node, config, dc, LAST_WORD_S)

    async def _look(self, node: Node, config: JobConfig, dc: int, timeout_s: float) -> tuple[str, int]:
        stage, supersteps, sent = await _ask(node, config, dc, WatchJob(), timeout_s)
        self.sent[self.attempts, dc] = Meter(sent)
        return stage, supersteps


async def _ask(node: Node, config: JobConfig, dc: int, message: Message[R], timeout_s: float) -> R:
    address = config.worker(dc)
    try:
        return await node.call(address, message, timeout_s)
    except Unavailable as error:
        raise Unavailable(str(error).replace(address, f"the worker in {config.topology.names[dc]}")) from None
