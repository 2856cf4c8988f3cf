"""The in-process transport, on virtual time. With the same seed, everything happens again in the same order."""

import asyncio
import gc
import selectors
from collections.abc import Callable, Coroutine
from random import Random
from typing import Any, TypeVar

from .node import Node, sender_of
from .world import GC_THRESHOLDS

T = TypeVar("T")


class _Clock(selectors.SelectSelector):
    """Where an event loop would sleep, time jumps."""

    now = 0.0

    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout is None:
            raise RuntimeError("deadlock: every task is waiting, and no timer is set")
        self.now += timeout
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self.virtual = _Clock()
        super().__init__(self.virtual)
        # Months in, a float cannot tell nanoseconds apart, and timers would never be due.
        self._clock_resolution = 1e-6

    def time(self) -> float:
        return self.virtual.now


def leap(seconds: float) -> None:
    """Let time pass with nothing running, as if every machine had been suspended."""
    loop = asyncio.get_running_loop()
    assert isinstance(loop, _VirtualLoop)
    loop.virtual.now += seconds


def run_virtual(main: Coroutine[Any, Any, T]) -> T:
    thresholds = gc.get_threshold()
    gc.set_threshold(*GC_THRESHOLDS)
    try:
        with asyncio.Runner(loop_factory=_VirtualLoop) as runner:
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
        self._sent = 0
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
            self._sent += 1  # Timers that are due together go off in any order.
            loop.call_at(
                (until if late_s is None else loop.time() + late_s) + 1e-9 * self._sent, self.deliver, to, frame
            )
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
