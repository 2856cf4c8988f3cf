"""`geolayer load`: generated or replayed requests against a running store."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..actors.net.operator import Operator
from ..actors.net.world import tune_for_messages
from ..model.errors import InvalidInput
from ..model.formats.trace_file import format_request, read_requests
from ..model.progress import Progress
from ..model.trace import Request
from .driver import CONCURRENCY, Clients, Job, Jobs, drive
from .skeleton import read_skeleton
from .tally import Tally
from .workload import Mix, Workload


@dataclass(frozen=True)
class Pace:
    seconds: float = math.inf
    rate: float | None = None
    concurrency: int = CONCURRENCY


async def run_load(
    operator: Operator, source: Mix | Path, pace: Pace, record: Path | None, progress: Progress
) -> dict[str, Any]:
    """`source` is a mix to generate, or a trace to replay in order. A trace's own times are not kept to."""
    clients, topology = Clients(operator), operator.config.topology
    next_request: Callable[[float], Request | None]
    if isinstance(source, Path):
        progress("checking the trace", 0)
        if record and record.exists() and record.samefile(source):
            raise InvalidInput(f"--record would overwrite the trace {source}; give it another file")
        if not sum(bool(clients.job(request)) for _, request in read_requests(source, topology)):
            raise InvalidInput(f"{source} has no requests")
        requests = (request for _, request in read_requests(source, topology))
        next_request = lambda t: next(requests, None)  # noqa: E731
    else:
        next_request = Workload(topology, *await read_skeleton(operator, progress), source).request

    with ExitStack() as stack:
        recording = record and stack.enter_context(record.open("w", encoding="utf-8"))

        def jobs(t: float) -> Job | None:
            if (request := next_request(t)) is None:
                return None
            if recording:
                recording.write(format_request(request._replace(t=round(t, 6))))
            return clients.job(request)

        return await measure(jobs, pace, progress)


async def measure(jobs: Jobs, pace: Pace, progress: Progress) -> dict[str, Any]:
    tally, reported_at = Tally(), -math.inf
    tune_for_messages()  # Or the collector's pauses would count as the store's latency.

    def watched(t: float) -> Job | None:
        nonlocal reported_at
        if t - reported_at > 0.2:
            reported_at = t
            progress("sending requests", t / pace.seconds)
        return jobs(t)

    seconds = await drive(watched, tally.add, seconds=pace.seconds, rate=pace.rate, concurrency=pace.concurrency)
    answered = tally.requests - tally.errors.total()
    return tally.summary() | {
        "seconds": seconds,
        "requests_per_s": answered / seconds,
        "first_error": tally.first_error,
    }
