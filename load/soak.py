"""`geolayer soak`: the checked workload on a real store, in rounds, for as long as is asked."""

import asyncio
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from statistics import fmean
from typing import Any

from ..actors.net.deadline import Deadline
from ..actors.net.operator import Operator
from ..model.errors import Unavailable
from ..model.progress import Progress
from ..model.topology import members
from ..runtime.metrics.status import summarize
from ..runtime.operate import census
from ..runtime.operate.amendments import unsteady
from .driver import Job, drive
from .exercise import Exercise, Shape
from .faults import Faults, Means
from .tally import Tally

ROUND_S = 120  # Between audits, which are also when the checker forgets.
FAULT_EVERY_S = 15
LONGEST_CUT_S = 6
RECOVERY_LIMIT_S = 600  # Long, so that a slow machine is not taken for a store that is stuck.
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
    faults: Means | None


async def run_soak(
    operator: Operator, plan: Plan, progress: Progress, tell: Callable[[str], None]
) -> tuple[dict[str, Any], Timeline]:
    """It works on items of its own, and deletes them at the end unless they are evidence."""
    random, loop = Random(plan.seed), asyncio.get_running_loop()
    shape = Shape(400, 1200, reads=0.8, pattern_edges=7, timeout_s=30, prefix=f"soak/{secrets.token_hex(4)}/")
    exercise = Exercise(operator, shape, random)
    faults = plan.faults and Faults(operator, plan.faults, random, RECOVERY_LIMIT_S)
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

    async def play(seconds: float) -> None:
        """The load goes on until the last fault has healed."""
        rest_s, cut_s = min(FAULT_EVERY_S, seconds / 4), min(LONGEST_CUT_S, seconds / 4)
        harm = asyncio.ensure_future(faults.inflict(seconds, rest_s, cut_s) if faults else asyncio.sleep(0))

        def job(t: float) -> Job | None:
            return None if t >= seconds and harm.done() else exercise.job(t)

        load = asyncio.ensure_future(drive(job, observe, rate=plan.rate))
        async with asyncio.TaskGroup() as group:
            while not load.done():
                group.create_task(exercise.meddle())
                await asyncio.sleep(MEDDLE_EVERY_S)
        try:
            await asyncio.gather(load, harm)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    history, told, sampler = exercise.history, 0, operator.node.spawn(sample())
    while (seconds := min(ROUND_S, started + plan.seconds - loop.time())) > 0:
        await play(seconds)
        while faults and faults.never_recovered:
            name = faults.never_recovered.pop()
            history.violate("no_recovery", None, f"{name} was not serving {RECOVERY_LIMIT_S} s after it came back")
        await _audit(operator, exercise)
        for violation in history.violations[told:]:
            tell(violation)
        told = len(history.violations)
        tell(
            f"{(loop.time() - started) / 60:.0f} min: {whole.requests:,} requests, {whole.errors.total():,} unavailable,"
            f" {faults.counts.total() if faults else 0:,} faults, {history.counts.total():,} violations"
        )
    sampler.cancel()

    end = summarize(operator.config, await operator.stats())
    if not history.counts:
        await exercise.clean_up()
    return whole.summary() | {
        "seconds": loop.time() - started,
        "faults": faults.counts.total() if faults else 0,
        "faults_by_kind": dict(faults.counts) if faults else {},
        "slowest_recovery_s": faults.slowest_recovery_s if faults else None,
        "slowest_rejoin_s": faults.slowest_rejoin_s if faults else None,
        "lost_writes": history.counts["lost_write"],
        "violations": history.counts.total(),
        "first_violations": history.violations,
        **{key: end[key] - before[key] for key in ("replicas_created", "replicas_evicted", "homes_moved", "takeovers")},
        "memory_growth": timeline.memory_growth(),
    }, timeline


async def _audit(operator: Operator, exercise: Exercise) -> None:
    """A busy machine can time a call out, or change the roster under the census, and then the audit begins again."""
    deadline = Deadline(RECOVERY_LIMIT_S)
    try:
        while True:
            try:
                problems = await _problems_at_rest(operator, exercise)
                break
            except Unavailable as error:
                await deadline.pause(error)
    except Unavailable as error:
        exercise.history.violate("no_recovery", None, f"the store did not come to rest: {error}")
        return
    for problem in problems:
        exercise.history.violate("at_rest", None, problem)
    exercise.history.forget()


async def _problems_at_rest(operator: Operator, exercise: Exercise) -> list[str]:
    stats, config = await operator.stats(), operator.config
    silent = [name for dc in members(config.roster.seated) if stats.get(name := config.topology.names[dc]) is None]
    if trouble := f"{silent[0]} does not answer" if silent else unsteady(config, stats):
        raise Unavailable(trouble)
    await operator.settle()
    await exercise.read_all()
    problems, _ = await census.check(operator)
    if operator.config.roster.era != config.roster.era:
        raise Unavailable("the roster keeps changing")
    return problems
