"""The in-process transport, on virtual time. With the same seed, everything happens again in the same order."""

import asyncio
import gc
import selectors
from collections.abc import Coroutine
from random import Random
from typing import Any, TypeVar

from .node import Node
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
        self._virtual = _Clock()
        super().__init__(self._virtual)
        # Months in, a float cannot tell nanoseconds apart, and timers would never be due.
        self._clock_resolution = 1e-6

    def time(self) -> float:
        return self._virtual.now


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
        self._random = random
        self._nodes: dict[str, Node] = {}

    def attach(self, node: Node) -> None:
        self._nodes[node.address] = node

    def detach(self, node: Node) -> None:
        if self._nodes.get(node.address) is node:
            del self._nodes[node.address]

    def send(self, to: str, frame: bytes) -> None:
        loop, chance = asyncio.get_running_loop(), self._random.random
        if not (self.lose or self.repeat or self.delay):
            loop.call_soon(self._deliver, to, frame)
        elif chance() >= self.lose:
            loop.call_later(self.max_delay_s * chance() if chance() < self.delay else 0, self._deliver, to, frame)
            if chance() < self.repeat:
                loop.call_later(self.max_delay_s * chance(), self._deliver, to, frame)

    def _deliver(self, to: str, frame: bytes) -> None:
        if node := self._nodes.get(to):
            node.receive(frame)
