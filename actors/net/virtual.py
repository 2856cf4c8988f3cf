"""The in-process transport, on virtual time. With the same seed, everything happens again in the same order."""

import asyncio
import gc
from collections import deque
from collections.abc import Callable, Coroutine
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import Any, TypeVar

from .node import Node, sender_of
from .world import GC_THRESHOLDS

T = TypeVar("T")


class _VirtualLoop(asyncio.BaseEventLoop):
    """Where an event loop would sleep, time jumps. It has no I/O, and timers that are due together go off in order."""

    _ready: deque[asyncio.Handle]

    def __init__(self) -> None:
        super().__init__()
        self.now = 0.0
        self._timers: list[tuple[float, int, asyncio.TimerHandle]] = []
        self._numbers = count()

    def time(self) -> float:
        return self.now

    def call_soon(self, callback: Any, *args: Any, context: Any = None) -> asyncio.Handle:
        self._ready.append(handle := asyncio.Handle(callback, args, self, context))
        return handle

    def call_later(self, delay: float, callback: Any, *args: Any, context: Any = None) -> asyncio.TimerHandle:
        return self.call_at(self.now + delay, callback, *args, context=context)

    def call_at(self, when: float, callback: Any, *args: Any, context: Any = None) -> asyncio.TimerHandle:
        timer = asyncio.TimerHandle(when, callback, args, self, context)
        heappush(self._timers, (when, next(self._numbers), timer))
        return timer

    def _run_once(self) -> None:
        ready, timers = self._ready, self._timers
        while not ready or (timers and timers[0][0] <= self.now):
            if not timers:
                raise RuntimeError("deadlock: every task is waiting, and no timer is set")
            when, _, timer = heappop(timers)
            if not timer.cancelled():
                ready.append(timer)
                self.now = max(self.now, when)
        for _ in range(len(ready)):
            if not (handle := ready.popleft()).cancelled():
                handle._run()

    def _write_to_self(self) -> None:
        """It never sleeps, so it needs no waking."""


def leap(seconds: float) -> None:
    """Let time pass with nothing running, as if every machine had been suspended."""
    loop = asyncio.get_running_loop()
    assert isinstance(loop, _VirtualLoop)
    loop.now += seconds


def run_virtual(main: Coroutine[Any, Any, T], loop: Callable[[], asyncio.AbstractEventLoop] = _VirtualLoop) -> T:
    thresholds = gc.get_threshold()
    gc.set_threshold(*GC_THRESHOLDS)
    try:
        with asyncio.Runner(loop_factory=loop) as runner:
            return runner.run(main)
    finally:
        gc.set_threshold(*thresholds)


class VirtualNetwork:
    """Delivers at once and in order, until told to lose, repeat or delay a share of the frames."""

    def __init__(self, random: Random) -> None:
        self.lose = self.repeat = self.delay = 0.0
        self.max_delay_s = 3.0
        self.tap: Callable[[str, str, bytes], None] | None = None  # Sees each frame, with its sender and receiver.
        self._random = random
        self._held: dict[str, tuple[float, float | None]] = {}
        self._nodes: dict[str, Node] = {}

    def attach(self, node: Node) -> None:
        self._nodes[node.address] = node

    def detach(self, node: Node) -> None:
        if self._nodes.get(node.address) is node:
            del self._nodes[node.address]

    def send(self, to: str, frame: bytes) -> None:
        loop, chance = asyncio.get_running_loop(), self._random.random
        sender = sender_of(frame) if self.tap or self._held else ""
        if self.tap:
            self.tap(sender, to, frame)
        if held := self._held.get(to) or self._held.get(sender):
            until, late_s = held
            loop.call_at((until if late_s is None else loop.time() + late_s), self.deliver, to, frame)
        elif not (self.lose or self.repeat or self.delay):
            loop.call_soon(self.deliver, to, frame)
        elif chance() >= self.lose:
            loop.call_later(self.max_delay_s * chance() if chance() < self.delay else 0, self.deliver, to, frame)
            if chance() < self.repeat:
                loop.call_later(self.max_delay_s * chance(), self.deliver, to, frame)

    async def hold(self, address: str, seconds: float, late_s: float | None = None) -> None:
        """For `seconds`, make an actor's frames `late_s` late, or else keep them all until the end."""
        self._held[address] = held = asyncio.get_running_loop().time() + seconds, late_s
        await asyncio.sleep(seconds)
        if self._held.get(address) is held:
            del self._held[address]

    def deliver(self, to: str, frame: bytes) -> None:
        if node := self._nodes.get(to):
            node.receive(frame)


class SkewedClock:
    """One machine's clocks. The wall clock may be set to anything, and the monotonic one may run fast or slow."""

    def __init__(self) -> None:
        self.skew_s = 0.0
        self._time = asyncio.get_running_loop().time
        self._rate, self._offset_s = 1.0, 0.0

    def wall(self) -> float:
        return self._time() + self.skew_s

    def monotonic(self) -> float:
        return self._time() * self._rate + self._offset_s

    def set_rate(self, rate: float) -> None:
        self._rate, self._offset_s = rate, self.monotonic() - self._time() * rate
