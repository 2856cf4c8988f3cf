"""Ray calls as a transport.

A link sends at once when it is idle, and batches whatever queues while it is busy. A frame that is ready in time goes
back in the return value of the call that caused it. Clients are not actors, so they fetch their other replies with a
long poll.
"""

import asyncio
import math
import time
from dataclasses import dataclass, field
from random import Random
from typing import Any

import ray
from ray.exceptions import ActorDiedError, RayError

from .node import Node
from .world import MAX_QUEUED_BYTES, World, is_client

PACE_S, MAX_PACE_S = 0.003, 0.25
MAX_CALLS_IN_FLIGHT = 64
RIDE_TURNS = 12  # Turns of the event loop that a call waits for a reply to take back: enough for a local commit.
POLL_S = 2.0
MAILBOX_S = 60.0  # How long replies wait for a client that has stopped asking.


@dataclass
class _Link:
    handle: Any = None
    queue: list[bytes] = field(default_factory=list)
    queued_bytes: int = 0
    in_flight: int = 0
    timer: asyncio.TimerHandle | None = None
    polling: bool = False
    fastest_s: float = math.inf  # Of its calls.
    queueing_s: float = 0  # How much longer than that they have taken of late.
    sent_at: float = -math.inf
    was_batch: bool = False  # Whether the last call carried more than one frame.

    def wait_s(self) -> float:
        """How long to let frames gather before the next call.

        A call does not wait for the last one's answer, or each frame would wait out a round trip. But calls that slow
        down mean that an end is short of CPU, which fewer and larger calls give back.
        """
        if not self.in_flight and not self.was_batch:
            return 0
        return self.sent_at + min(PACE_S + 4 * self.queueing_s, MAX_PACE_S) - time.monotonic()

    def observe(self, call_s: float) -> None:
        self.fastest_s = min(call_s, self.fastest_s + 1e-3 * call_s)  # It creeps up, in case the route has changed.
        self.queueing_s += (min(call_s - self.fastest_s, MAX_PACE_S) - self.queueing_s) / 4


@dataclass
class _Mailbox:
    frames: list[bytes] = field(default_factory=list)
    filled: asyncio.Event = field(default_factory=asyncio.Event)
    visitors: int = 0
    visited_at: float = field(default_factory=time.monotonic)

    def empty(self) -> list[bytes]:
        frames, self.frames, self.visited_at = self.frames, [], time.monotonic()
        self.filled.clear()
        return frames


class RayTransport:
    node: Node

    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        self._links = dict[str, _Link]()
        self._mailboxes: dict[str, _Mailbox] = {}

    def attach(self, node: Node) -> None:
        self.node = node

    def detach(self, node: Node) -> None:
        for link in self._links.values():
            link.queue.clear()
        self._links = {}

    def send(self, to: str, frame: bytes) -> None:
        if to not in self._links and not is_client(to):
            self._links[to] = _Link()
        link, mailbox = self._links.get(to), self._mailboxes.get(to)
        if mailbox and (mailbox.visitors or not link):
            mailbox.frames.append(frame)
            mailbox.filled.set()
        elif link and link.queued_bytes > MAX_QUEUED_BYTES:
            self.node.unreachable(to, "is overloaded")
        elif link:
            link.queue.append(frame)
            link.queued_bytes += len(frame)
            if not link.timer:
                self._drain(to, link)

    async def exchange(self, sender: str, frames: list[bytes]) -> list[bytes]:
        mailbox = self._mailbox(sender)
        mailbox.visitors += 1
        try:
            for frame in frames:
                self.node.receive(frame)
            for _ in range(RIDE_TURNS):
                await asyncio.sleep(0)
                if mailbox.frames:
                    break
        finally:
            mailbox.visitors -= 1
        return mailbox.empty()

    async def poll(self, client: str) -> list[bytes]:
        mailbox = self._mailbox(client)
        timer = self.node.loop.call_later(POLL_S, mailbox.filled.set)
        await mailbox.filled.wait()
        timer.cancel()
        return mailbox.empty()

    def _mailbox(self, address: str) -> _Mailbox:
        if address not in self._mailboxes:
            since = time.monotonic() - MAILBOX_S
            self._mailboxes = {a: box for a, box in self._mailboxes.items() if box.visitors or box.visited_at > since}
            self._mailboxes[address] = _Mailbox()
        return self._mailboxes[address]

    def _drain(self, to: str, link: _Link) -> None:
        if link.timer:
            link.timer.cancel()
            link.timer = None
        if not link.queue or link.in_flight >= MAX_CALLS_IN_FLIGHT:
            return
        if (wait_s := link.wait_s()) > 1e-3:
            link.timer = self.node.loop.call_later(wait_s, self._drain, to, link)
        else:
            frames, link.queue, link.queued_bytes = link.queue, [], 0
            link.in_flight += 1
            link.sent_at, link.was_batch = time.monotonic(), len(frames) > 1
            self.node.spawn(self._carry(to, link, frames))

    async def _carry(self, to: str, link: _Link, frames: list[bytes]) -> None:
        started = time.monotonic()
        try:
            await self._invoke(to, link, "exchange", frames)
        finally:
            link.in_flight -= 1
        link.observe(time.monotonic() - started)
        self._drain(to, link)
        if is_client(self.node.address) and not link.polling:
            link.polling = True
            try:
                while self.node.awaits(to):
                    await self._invoke(to, link, "poll")
            finally:
                link.polling = False

    async def _invoke(self, to: str, link: _Link, method: str, *args: Any) -> None:
        try:
            if link.handle is None:
                link.handle = await asyncio.to_thread(ray.get_actor, to, self._namespace)
            frames = await getattr(link.handle, method).remote(self.node.address, *args)
        except (RayError, ValueError) as error:  # Ray raises ValueError for a name that it does not know.
            if isinstance(error, ActorDiedError):
                link.handle = None  # The name may come to mean another actor.
            self.node.unreachable(to, "is down")
        else:
            for frame in frames:
                self.node.receive(frame)


def ray_world(namespace: str) -> World:
    return World(RayTransport(namespace), time.time, Random())
