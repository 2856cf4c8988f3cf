"""What an operator asks of a whole store. These calls go straight to each actor, and are not billed."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from ...model.errors import Error, Forbidden, Unavailable
from ...model.topology import members
from ..config import Config, Controls
from ..messages.base import Message
from ..messages.links import Ping
from ..messages.operating import GetStats, Scan, Settle, Steer
from ..messages.roster import GetStanding, Standing
from ..meter import Meter
from ..records import Arc, Key, Record
from .calls import ignore
from .deadline import Deadline, gather
from .node import Node

R = TypeVar("R")

Stats = dict[str, dict[str, Any] | None]  # By actor; None for one that did not answer.


class Caller:
    """A client's node, with the store's config under the latest roster that the node has heard of."""

    def __init__(self, node: Node, config: Config) -> None:
        self.node = node
        self._config = config
        node.learn(config.roster)

    @property
    def config(self) -> Config:
        if (roster := self.node.roster) and roster is not self._config.roster:
            self._config = self._config.under(roster)
        return self._config

    def listen(self) -> None:
        """A DC that is silent or cut off cannot say that it has been succeeded, and the others can."""
        for dc in members(self.config.roster.serving):
            self.node.ping(self.config.topology.names[dc], every_s=1)


class Operator(Caller):
    async def ask(self, actor: int | str, message: Message[R], *, timeout_s: float = 60) -> R:
        """Call a DC, or any actor by name, until it answers. The message must be safe to repeat."""
        deadline, name = Deadline(timeout_s), actor if isinstance(actor, str) else self.config.topology.names[actor]
        while True:
            try:
                return await self.node.call(name, message, deadline.left_s)
            except Unavailable as error:
                await deadline.pause(error)

    async def ask_all(self, message: Message[R], *, timeout_s: float = 60) -> list[R]:
        """Ask every DC that is home to items. One that is succeeded meanwhile is left out."""
        asks = (self._ask_home(dc, message, Deadline(timeout_s)) for dc in members(self.config.roster.serving))
        return [reply for replies in await gather(*asks) for reply in replies]

    async def refresh(self, timeout_s: float = 3) -> dict[int, Standing]:
        """Learn the latest roster, and return the standing of each DC that answers."""

        async def ask(dc: int) -> None:
            with suppress(Error):
                standings[dc] = await self.node.call(self.config.topology.names[dc], GetStanding(), timeout_s)

        standings: dict[int, Standing] = {}
        await _ask_each(lambda: set(self.config.sites.values()), ask)
        return standings

    async def homes(self) -> tuple[int, ...]:
        """The DCs that all items are at home in, by the latest roster. Some may be silent."""
        calls = [self.node.call(self.config.topology.names[dc], Ping(), 10) for dc in set(self.config.sites.values())]
        for call in calls:
            call.add_done_callback(ignore)
        for call in asyncio.as_completed(calls):
            with suppress(Error):
                await call
                break
        if stranded := members(self.config.roster.stranded):
            name = self.config.topology.names[stranded[0]]
            raise Unavailable(f"{name}'s items have no new home yet; run `geolayer failover` again")
        return members(self.config.roster.serving)

    async def stats(self, timeout_s: float = 3, site: int | None = None) -> Stats:
        """Of the actors that the latest roster has, or of those in one DC."""

        async def ask(name: str) -> None:
            stats[name] = None
            try:
                stats[name] = await self.node.call(name, GetStats(), timeout_s)
            except Error as error:
                if isinstance(error, Forbidden):
                    raise

        def wanted() -> list[str]:
            return [name for name, dc in self.config.sites.items() if site in (None, dc)]

        stats: Stats = {}
        await _ask_each(wanted, ask)
        return {name: stats[name] for name in wanted()}

    async def meter(self) -> Meter:
        return total_meter(await self.stats(timeout_s=30))

    async def steer(self, **changes: Any) -> Controls:
        """Change the controls at every DC that answers. One is enough: the highest revision wins at the root."""
        controls = latest_controls(await self.stats(), self.config)
        controls = replace(controls, **changes, revision=controls.revision + 1)
        calls = (self.ask(dc, Steer(controls), timeout_s=6) for dc in members(self.config.live))
        if all(isinstance(reply, Error) for reply in await asyncio.gather(*calls, return_exceptions=True)):
            raise Unavailable("no DC answered")
        return controls

    async def settle(self, timeout_s: float = 60) -> None:
        """Wait until no chore is owed and every copy has caught up."""
        deadline = Deadline(timeout_s)
        while any(await self.ask_all(Settle(timeout_s / 4), timeout_s=timeout_s)):
            await deadline.pause("some homes still owe changes to others")
        await self.ask_all(Settle(timeout_s / 4), timeout_s=timeout_s)  # For what the last chores changed.

    async def scan(
        self, dc: int, prefix: bytes = b"", *, whole: bool
    ) -> AsyncIterator[list[tuple[Key, Record, list[Arc]]]]:
        """A DC's items, a page at a time."""
        after: Key | None = b""
        while after is not None:
            if not whole:
                pages = [await self.ask(dc, Scan(prefix, after, whole))]
            elif not (pages := await self._ask_home(dc, Scan(prefix, after, whole), Deadline(60))):
                raise Unavailable(f"{self.config.topology.names[dc]} was succeeded during the scan; scan again")
            rows, after = pages[0]
            yield rows

    async def _ask_home(self, dc: int, message: Message[R], deadline: Deadline) -> list[R]:
        """Its reply, or none once it has been succeeded."""
        while self.config.roster.serving >> dc & 1:
            try:
                return [await self.node.call(self.config.topology.names[dc], message, deadline.left_s, silences=3)]
            except Unavailable as error:
                self.listen()
                await deadline.pause(error)
        return []


def total_meter(stats: Stats) -> Meter:
    return Meter.merged(each["meter"] for each in stats.values() if each)


def latest_controls(stats: Stats, config: Config) -> Controls:
    known = [Controls(**each["controls"]) for each in stats.values() if each and "controls" in each]
    return max(known, key=lambda controls: controls.revision, default=config.controls)


async def _ask_each(wanted: Callable[[], Iterable[R]], ask: Callable[[R], Awaitable[None]]) -> None:
    """Once each. An answer may bring a roster under which others are wanted too."""
    asked: set[R] = set()
    while others := [each for each in wanted() if each not in asked]:
        asked.update(others)
        await gather(*map(ask, others))
