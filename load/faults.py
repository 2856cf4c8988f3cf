"""The faults of a soak: killed actors, cut links and lost DCs."""

import asyncio
import shlex
import shutil
import sys
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from random import Random

from ..actors.membership import State
from ..actors.messages.links import Cut, Vanish
from ..actors.messages.operating import GetStats
from ..actors.net.calls import ignore
from ..actors.net.operator import Operator
from ..model.errors import Error, InvalidInput, Unavailable

LOST_SILENCES = 2  # How long a DC stays lost, in the time that leads to a takeover.


def vanish(operator: Operator, actors: Iterable[str], seconds: float) -> None:
    for name in actors:
        operator.node.call(name, Vanish(seconds), 1).add_done_callback(ignore)


@dataclass(frozen=True)
class Means:
    """What can be done from outside. With neither, links are still cut and DCs made to fall silent, by message."""

    kill: Callable[[str], Awaitable[None]] | None = None  # An actor, which Ray starts again.
    power: Callable[[str, str], Awaitable[None]] | None = None  # Takes "off" or "on", and a DC.


def power_by(command: str) -> Callable[[str, str], Awaitable[None]]:
    """A `Means.power` that runs the user's command, with no shell."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InvalidInput(f"--power {command!r} is not a command: {error}") from None
    if not words or not shutil.which(words[0]):
        raise InvalidInput(f"--power {command!r} does not start with a program that can be run")

    async def power(state: str, dc: str) -> None:
        process = await asyncio.create_subprocess_exec(*words, state, dc, stdout=sys.__stderr__)
        if status := await process.wait():
            raise Error(f"`{command} {state} {dc}` exited with {status}")

    return power


class Faults:
    def __init__(self, operator: Operator, means: Means, random: Random, recovery_limit_s: float) -> None:
        self.counts: Counter[str] = Counter()
        self.slowest_recovery_s = 0.0
        self.slowest_rejoin_s = 0.0
        self.never_recovered: list[str] = []
        self._recovery_limit_s = recovery_limit_s
        self._operator, self._means, self._random = operator, means, random

    async def inflict(self, seconds: float, rest_s: float, longest_cut_s: float) -> None:
        """For `seconds`, cause a fault every `rest_s` or so, and lose one DC if there is time. They may overlap.

        It returns once all that it took away is back.
        """
        loop, random = self._operator.node.loop, self._random
        end, down = loop.time() + seconds, set[str]()
        async with asyncio.TaskGroup() as group:
            if (spare_s := seconds - LOST_SILENCES * self._operator.config.silence_s) > 0:
                group.create_task(self._lose_a_dc(random.uniform(0, 0.5) * spare_s, down))
            while (rest := random.uniform(0.2, 1.8) * rest_s) < end - loop.time():
                await asyncio.sleep(rest)
                name = random.choice(list(self._operator.config.sites))
                if random.random() < 0.5 and len(self._operator.config.tree.dcs) > 1:
                    group.create_task(self._cut(random.uniform(0.2, 1) * longest_cut_s))
                elif (kill := self._means.kill) and name not in down:
                    down.add(name)
                    crash = group.create_task(self._crash(name, kill))
                    crash.add_done_callback(lambda _, name=name: down.remove(name))

    async def _lose_a_dc(self, after_s: float, down: set[str]) -> None:
        """With its cluster actors, and for long enough to be succeeded. It comes back as after a loss of power."""
        await asyncio.sleep(after_s)
        config = self._operator.config
        if not (dcs := [dc for dc in config.tree.dcs if config.topology.names[dc] not in down]):
            return
        dc, seconds = self._random.choice(dcs), LOST_SILENCES * config.silence_s
        name, kill, power = config.topology.names[dc], self._means.kill, self._means.power
        names = {name, *config.clusters_at(dc)} - down
        down |= names
        self.counts["lost DC"] += 1
        if power:
            await power("off", name)
            try:
                await asyncio.sleep(seconds)
            finally:  # An interrupted soak leaves no DC off.
                await power("on", name)
        else:
            vanish(self._operator, names, seconds)
            await asyncio.sleep(seconds - 0.5)
            await (asyncio.gather(*map(kill, names)) if kill else asyncio.sleep(0.5))
        await self._await_member(dc)
        down -= names

    async def _await_member(self, dc: int) -> None:
        operator, name = self._operator, self._operator.config.topology.names[dc]
        back_at = operator.node.loop.time()
        while await self._life(name) is None or operator.config.roster.seats[dc].state != State.MEMBER:
            if operator.node.loop.time() - back_at > self._recovery_limit_s:
                self.never_recovered.append(name)
                return
            await asyncio.sleep(0.5)
        self.slowest_rejoin_s = max(self.slowest_rejoin_s, operator.node.loop.time() - back_at)

    async def _crash(self, name: str, kill: Callable[[str], Awaitable[None]]) -> None:
        node = self._operator.node
        life = await self._life(name)
        killed_at = node.loop.time()
        await kill(name)
        self.counts["kill"] += 1
        while name in self._operator.config.sites and await self._life(name) in (None, life):
            if node.loop.time() - killed_at > self._recovery_limit_s:
                self.never_recovered.append(name)
                return
            await asyncio.sleep(0.1)
        self.slowest_recovery_s = max(self.slowest_recovery_s, node.loop.time() - killed_at)

    async def _life(self, name: str) -> int | None:
        with suppress(Unavailable):
            return (await self._operator.node.call(name, GetStats(), 3))["life"]

    async def _cut(self, seconds: float) -> None:
        """Part some DCs from the rest, sometimes in one direction only. Each actor heals its own end in time."""
        config, random = self._operator.config, self._random
        dcs = random.sample(config.tree.dcs, len(config.tree.dcs))
        split, one_way = random.randint(1, len(dcs) // 2), random.random() < 0.25
        few, rest = dcs[:split], dcs[split:]
        calls = [
            self._operator.node.call(name, Cut(rest if site in few else few, seconds), 1)
            for name, site in config.sites.items()
            if site in few or not one_way
        ]
        self.counts["cut"] += 1
        await asyncio.gather(*calls, return_exceptions=True)
        await asyncio.sleep(seconds)
