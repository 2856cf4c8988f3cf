"""`geolayer soak`: the checked workload on a real store, in rounds, for as long as is asked."""

import asyncio
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any

from ..actors.net.deadline import Deadline
from ..actors.net.operator import Operator
from ..model.errors import Unavailable
from ..model.progress import Progress
from ..model.topology import members
from ..runtime.metrics.processes import memory_by_process
from ..runtime.metrics.status import summarize, summary_now
from ..runtime.operate import census
from ..runtime.operate.amendments import unsteady
from ..runtime.settings import Keeper
from .churn import Churn
from .driver import Job, drive
from .exercise import Exercise, Shape
from .faults import Faults, Means
from .tally import Tally
from .timeline import Sample, Timeline

ROUND_S = 120  # Between audits, which are also when the checker forgets.
FAULT_EVERY_S = 15
LONGEST_CUT_S = 6
RECOVERY_LIMIT_S = 600  # Long, so that a slow machine is not taken for a store that is stuck.
MEDDLE_EVERY_S = 0.5


@dataclass(frozen=True)
class Plan:
    seconds: float
    rate: float
    seed: int
    faults: Means | None = None
    churn: bool = False
    keeper: Keeper | None = None  # Of a Ray on this machine, all of whose processes are then measured.


async def run_soak(
    operator: Operator, plan: Plan, progress: Progress, tell: Callable[[str], None]
) -> tuple[dict[str, Any], Timeline]:
    """It works on items of its own, and deletes them at the end unless they are evidence."""
    random, loop = Random(plan.seed), asyncio.get_running_loop()
    shape = Shape(400, 1200, reads=0.8, pattern_edges=7, timeout_s=30, prefix=f"soak/{secrets.token_hex(4)}/")
    exercise = Churn(operator, shape.prefix, random) if plan.churn else Exercise(operator, shape, random)
    faults = plan.faults and Faults(operator, plan.faults, random, RECOVERY_LIMIT_S)
    progress("writing the soak's own items", 0)
    await exercise.populate()

    whole, lately, timeline = Tally(), Tally(), Timeline(min(5, plan.seconds / 20))
    before, started = await summary_now(operator), loop.time()

    def observe(*result: Any) -> None:
        whole.add(*result)
        lately.add(*result)

    async def sample() -> None:
        nonlocal lately
        while True:
            await asyncio.sleep(timeline.period_s)
            stats = await operator.stats()
            t, status = loop.time() - started, summarize(operator.config, stats)
            usd = {key: status[key] - before[key] for key in status if key.endswith("_usd") and all(stats.values())}
            memory = {name: each["memory_bytes"] for name, each in stats.items() if each}
            if plan.keeper and all(stats.values()):  # Or a silent actor would be counted as one of Ray's own.
                actors = {each["pid"]: name for name, each in stats.items() if each}
                memory = await asyncio.to_thread(memory_by_process, plan.keeper, actors) | memory
            tables = {name: each["rows"] for name, each in stats.items() if each and "rows" in each}
            timeline.add(Sample(t, lately.summary(), usd, memory, tables))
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
        counts = whole.requests, whole.errors.total(), faults.counts.total() if faults else 0, history.counts.total()
        tell("after a round: {:,} requests, {:,} unavailable, {:,} faults, {:,} violations".format(*counts))
    sampler.cancel()

    end = await summary_now(operator)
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
        **timeline.summary(),
    }, timeline


async def _audit(operator: Operator, exercise: Exercise | Churn) -> None:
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


async def _problems_at_rest(operator: Operator, exercise: Exercise | Churn) -> list[str]:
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
