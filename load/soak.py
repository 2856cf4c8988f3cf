"""`geolayer soak`: the checked workload on a real store, in rounds, for as long as is asked."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from random import Random
from statistics import fmean
from typing import Any

from ..actors.net.operator import Operator
from ..model.errors import Unavailable
from ..model.progress import Progress
from ..runtime.metrics.status import summarize
from ..runtime.operate.amendments import unsteady, until
from .driver import drive
from .exercise import Exercise, Shape
from .faults import Faults
from .tally import Tally

ROUND_S = 120  # Between audits, which are also when the checker forgets.
FAULT_EVERY_S = 15
LONGEST_CUT_S = 6
RECOVERY_LIMIT_S = 120
MEDDLE_EVERY_S = 0.5
MAX_SAMPLES = 1000


@dataclass(frozen=True)
class Sample:
    t: float
    clients: dict[str, Any]  # `Tally.summary` since the sample before.
    usd: dict[str, float]  # Since the soak began.
    memory_bytes: dict[str, int]


@dataclass
class Timeline:
    """When it is full, every other sample goes and the rest come half as often."""

    period_s: float
    samples: list[Sample] = field(default_factory=list)

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        if len(self.samples) >= MAX_SAMPLES:
            self.samples, self.period_s = self.samples[::2], 2 * self.period_s

    def memory_growth(self) -> dict[str, float]:
        """By actor, its mean memory in the last quarter of the run over that in the third, less one."""
        count = len(self.samples)
        quarters = self.samples[count // 2 : 3 * count // 4], self.samples[3 * count // 4 :]
        growth = {}
        for name in dict.fromkeys(name for sample in self.samples for name in sample.memory_bytes):
            third, last = ([s.memory_bytes[name] for s in quarter if name in s.memory_bytes] for quarter in quarters)
            if third and last:
                growth[name] = fmean(last) / fmean(third) - 1
        return growth


@dataclass(frozen=True)
class Plan:
    seconds: float
    rate: float
    seed: int
    kill: Callable[[str], Awaitable[None]] | None  # Without it there are no faults.


async def run_soak(operator: Operator, plan: Plan, progress: Progress) -> tuple[dict[str, Any], Timeline]:
    """It works on items of its own, and deletes them at the end unless they are evidence."""
    random, loop = Random(plan.seed), asyncio.get_running_loop()
    shape = Shape(400, 1200, reads=0.8, pattern_edges=7, timeout_s=30, prefix=f"soak/{secrets.token_hex(4)}/")
    exercise = Exercise(operator, shape, random)
    faults = plan.kill and Faults(operator, plan.kill, random, RECOVERY_LIMIT_S)
    progress("writing the soak's own items", 0)
    await exercise.populate()

    whole, lately, timeline = Tally(), Tally(), Timeline(min(5, plan.seconds / 20))
    before, started = summarize(operator.config, await operator.stats()), loop.time()

    def observe(*result: Any) -> None:
        whole.add(*result)
        lately.add(*result)

    async def sample() -> None:
        nonlocal lately
        while True:
            await asyncio.sleep(timeline.period_s)
            t, status = loop.time() - started, summarize(operator.config, await operator.stats())
            usd = {key: status[key] - before[key] for key in status if key.endswith("_usd")}
            memory = {actor["name"]: actor["memory_bytes"] for actor in status["actors"] if actor["up"]}
            timeline.add(Sample(t, lately.summary(), usd if len(memory) == len(status["actors"]) else {}, memory))
            lately = Tally()
            progress(
                f"soaking: {exercise.history.counts.total()} violations in {t // 60:.0f} min", min(1, t / plan.seconds)
            )

    async def meddle(seconds: float) -> None:
        async with asyncio.TaskGroup() as group:
            for _ in range(int(seconds / MEDDLE_EVERY_S)):
                group.create_task(exercise.meddle())
                await asyncio.sleep(MEDDLE_EVERY_S)

    sampler = operator.node.spawn(sample())
    while (seconds := min(ROUND_S, started + plan.seconds - loop.time())) > 0:
        work = [drive(exercise.job, observe, seconds=seconds, rate=plan.rate), meddle(seconds)]
        if faults:
            work.append(faults.inflict(seconds, min(FAULT_EVERY_S, seconds / 4), min(LONGEST_CUT_S, seconds / 4)))
        await asyncio.gather(*work)
        try:
            await until(operator, lambda stats: unsteady(operator.config, stats))
        except Unavailable as error:
            exercise.history.violate("no_recovery", None, str(error))
        await exercise.audit()
    sampler.cancel()

    history, end = exercise.history, summarize(operator.config, await operator.stats())
    for name in faults.never_recovered if faults else ():
        history.violate("no_recovery", None, f"{name} was not serving {RECOVERY_LIMIT_S} s after it was killed")
    if not history.counts:
        await exercise.clean_up()
    return whole.summary() | {
        "seconds": loop.time() - started,
        "faults": faults.counts.total() if faults else 0,
        "faults_by_kind": dict(faults.counts) if faults else {},
        "slowest_recovery_s": faults.slowest_recovery_s if faults else None,
        "lost_writes": history.counts["lost_write"],
        "violations": history.counts.total(),
        "first_violations": history.violations,
        **{key: end[key] - before[key] for key in ("replicas_created", "replicas_evicted", "homes_moved", "takeovers")},
        "memory_growth": timeline.memory_growth(),
    }, timeline
