"""Sending requests to a store, open loop at a given rate or closed loop as fast as it answers."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

from ..actors.net.operator import Operator
from ..actors.records import Key, Op, Write, edge_key, pack, vertex_key
from ..model.errors import Error, Unavailable
from ..model.topology import members
from ..model.trace import Request
from ..runtime.client.async_client import DEFAULT_TIMEOUT_S, AsyncClient
from ..runtime.client.session import Session
from ..runtime.client.translation import done, live_dc

CONCURRENCY = 2048
MAX_OPEN = 50_000  # An open loop gives up on further requests while this many are unanswered.
_NO_CHANGE = pack(((), {}))


class Job(NamedTuple):
    is_read: bool
    slo_ms: float | None
    run: Callable[[], Awaitable[Any]]


Jobs = Callable[[float], Job | None]  # From the seconds since the start to the job that is due, or None at the end.
Observer = Callable[[bool, float, float | None, Exception | None], None]  # As `Tally.add`.


class Clients:
    """One session in each DC."""

    def __init__(self, operator: Operator, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self._config, self._timeout_s = operator.config, timeout_s
        names = operator.config.topology.names
        self._sessions = {
            names[dc]: Session(operator.node, operator.config, dc) for dc in members(operator.config.roster.seated)
        }
        self.by_dc = {name: AsyncClient(session, timeout_s) for name, session in self._sessions.items()}
        self.any = next(iter(self.by_dc.values()))

    def job(self, request: Request) -> Job:
        _, dc, op, vertices, edges, slo_ms = request
        if dc not in self._sessions:
            live_dc(self._config.topology, self._config.lost, dc)
        if op == "read":
            return Job(True, slo_ms, lambda: self.by_dc[dc].read(vertices, edges, slo_ms=slo_ms))
        keys = [*map(vertex_key, vertices), *map(edge_key, edges)]
        return Job(False, None, lambda: touch(self._sessions[dc], keys, self._timeout_s))


async def touch(session: Session, keys: Sequence[Key], timeout_s: float) -> None:
    """A trace's write: each item gets a new version, which reaches every copy, and keeps its properties."""
    writes = [Write(Op.UPDATE, key, session.dc, session.new_id(), _NO_CHANGE) for key in keys]
    for outcome in await session.write(writes, timeout_s):
        done(outcome)


async def drive(
    jobs: Jobs,
    observe: Observer,
    *,
    seconds: float = math.inf,
    rate: float | None = None,
    concurrency: int = CONCURRENCY,
) -> float:
    """Run jobs until they or the time run out, wait for their answers, and return the seconds that it all took.

    With `rate`, each job is due at a fixed time and its latency counts from then, so that a store that falls behind
    cannot hide it by slowing its clients down.
    """
    loop = asyncio.get_running_loop()
    started = loop.time()

    async def perform(job: Job, due: float) -> None:
        failure = None
        try:
            await job.run()
        except Error as error:
            failure = error
        observe(job.is_read, (loop.time() - due) * 1e3, job.slo_ms, failure)

    async def one_after_another() -> None:
        while (now := loop.time()) - started < seconds and (job := jobs(now - started)):
            await perform(job, now)

    try:
        async with asyncio.TaskGroup() as group:
            if rate is None:
                for _ in range(concurrency):
                    group.create_task(one_after_another())
            else:
                await _on_schedule(jobs, lambda job, due: group.create_task(perform(job, due)), observe, seconds, rate)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return loop.time() - started


async def _on_schedule(
    jobs: Jobs, start: Callable[[Job, float], asyncio.Task[None]], observe: Observer, seconds: float, rate: float
) -> None:
    loop = asyncio.get_running_loop()
    started, unanswered = loop.time(), set[asyncio.Task[None]]()
    for number in count():
        t = number / rate
        if t >= seconds:
            return
        if (early_s := started + t - loop.time()) > 0 or number % 256 == 0:
            await asyncio.sleep(early_s)
        if (job := jobs(t)) is None:
            return
        if len(unanswered) >= MAX_OPEN:
            observe(job.is_read, 0, job.slo_ms, Unavailable(f"{MAX_OPEN:,} requests are unanswered; lower the rate"))
        else:
            unanswered.add(task := start(job, started + t))
            task.add_done_callback(unanswered.discard)
