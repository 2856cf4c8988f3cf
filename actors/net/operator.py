"""What an operator asks of a whole store. These calls go straight to each actor, and are not billed."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ...model.errors import Error, Unavailable
from ..config import Config, Controls
from ..messages.base import Message
from ..messages.operating import GetStats, Scan, Settle, Steer
from ..meter import Meter
from ..records import Arc, Key, Record
from .deadline import Deadline, gather
from .node import Node

R = TypeVar("R")

Stats = dict[str, dict[str, Any] | None]  # By actor; None for one that did not answer.


@dataclass(frozen=True)
class Operator:
    node: Node
    config: Config

    async def ask(self, actor: int | str, message: Message[R], *, timeout_s: float = 60) -> R:
        """Call a DC, or any actor by name, until it answers. The message must be safe to repeat."""
        deadline, name = Deadline(timeout_s), actor if isinstance(actor, str) else self.config.topology.names[actor]
        while True:
            try:
                return await self.node.call(name, message, deadline.left_s)
            except Unavailable as error:
                await deadline.pause(error)

    async def ask_all(self, message: Message[R], *, timeout_s: float = 60) -> list[R]:
        return await gather(*(self.ask(dc, message, timeout_s=timeout_s) for dc in self.config.tree.dcs))

    async def stats(self, timeout_s: float = 3) -> Stats:
        calls = [self.node.call(name, GetStats(), timeout_s) for name in self.config.sites]
        replies = await asyncio.gather(*calls, return_exceptions=True)
        return {name: r if isinstance(r, dict) else None for name, r in zip(self.config.sites, replies, strict=True)}

    async def meter(self) -> Meter:
        return total_meter(await self.stats(timeout_s=30))

    async def steer(self, **changes: Any) -> Controls:
        """Change the controls at every DC that answers. One is enough: the highest revision wins at the root."""
        controls = latest_controls(await self.stats(), self.config)
        controls = replace(controls, **changes, revision=controls.revision + 1)
        calls = (self.ask(dc, Steer(controls), timeout_s=6) for dc in self.config.tree.dcs)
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
            rows, after = await self.ask(dc, Scan(prefix, after, whole))
            yield rows


def total_meter(stats: Stats) -> Meter:
    return Meter.merged(each["meter"] for each in stats.values() if each)


def latest_controls(stats: Stats, config: Config) -> Controls:
    known = [Controls(**each["controls"]) for each in stats.values() if each and "controls" in each]
    return max(known, key=lambda controls: controls.revision, default=config.controls)
