"""The demo's second part: a DC is lost under writes from everywhere, and comes back."""

import asyncio
from collections.abc import Callable
from random import Random
from typing import Any

from ..actors.membership import State
from ..actors.net.operator import Operator
from .driver import Clients, Job, drive
from .faults import vanish
from .tally import Tally

RATE = 20
LOST_S = 20
LONGEST_S = 75


async def run_outage(operator: Operator, seed: int, tell: Callable[[str], None]) -> dict[str, Any]:
    """It loses the DC that runs the root. Every write adds a vertex, so each can be looked for afterwards."""
    clients, random, loop = Clients(operator), Random(seed), asyncio.get_running_loop()
    names, victim = operator.config.topology.names, operator.config.tree.site
    tally, written, waits_s = Tally(), list[str](), [0.0]
    started, back_s = loop.time(), None

    async def write() -> None:
        written.append((await clients.by_dc[random.choice(names)].add_vertex("Post")).id)

    def observe(is_read: bool, latency_ms: float, slo_ms: float | None, error: Exception | None) -> None:
        tally.add(is_read, latency_ms, slo_ms, error)
        waits_s.append(latency_ms / 1e3)

    def note(news: str) -> None:
        tell(f"{loop.time() - started:3.0f} s  {len(written):>5,} writes  {names[victim]} {news}")

    async def watch() -> None:
        nonlocal back_s
        last = State.MEMBER, False
        while back_s is None:
            await asyncio.sleep(0.2)
            operator.listen()
            roster = operator.config.roster
            if (now := (roster.seats[victim].state, roster.seats[victim].vacant)) != last:
                last = state, vacant = now
                note(f"is {state}" + (f", and {names[roster.stand_in(victim)]} has taken over" if vacant else ""))
                back_s = loop.time() - started - LOST_S if state == State.MEMBER else None

    vanish(operator, [names[victim], *operator.config.clusters_at(victim)], LOST_S)
    note("is lost")
    timer, watching = loop.call_later(LOST_S, note, "is back"), operator.node.spawn(watch())
    await drive(lambda t: None if watching.done() else Job(False, None, write), observe, seconds=LONGEST_S, rate=RATE)
    timer.cancel()
    watching.cancel()
    found = await clients.any.read(written, consistency="strong")
    return {
        "dc": names[victim],
        "writes": tally.requests,
        "errors": tally.errors.total(),
        "lost_writes": len(written) - len(found.vertices),
        "longest_wait_s": max(waits_s),
        "member_again_s": back_s,
    }
