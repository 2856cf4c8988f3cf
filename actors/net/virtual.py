"""The in-process transport, on virtual time. With the same seed, everything happens again in the same order."""

import asyncio
import gc
from collections.abc import Callable, Coroutine
from heapq import heapify, heappop, heappush
from random import Random
from typing import Any, TypeVar

from .node import Node, sender_of
from .world import GC_THRESHOLDS

T = TypeVar("T")

_MIN_TIMERS = 1024  # With more than these, and twice what was left the last time, the cancelled ones are thrown out.


class _Handle(list[Any]):
    """A callback and its arguments; empty once it is cancelled."""

    __slots__ = ()
    cancel = list[Any].clear

    def cancelled(self) -> bool:
        return not self


class _VirtualLoop(asyncio.BaseEventLoop):
    """Where an event loop would sleep, time jumps. It has no I/O, and timers that are due together go off in order.

    It turns millions of times with a callback or two in each turn, so it leaves out what asyncio's own does in each:
    polling a selector, comparing timers in Python, and giving each callback a context.
    """

    _stopping: bool
    get_debug = staticmethod(bool)  # Every future asks.  # pyright: ignore[reportAssignmentType]

    def __init__(self) -> None:
        super().__init__()
        self.now = 0.0
        self._soon: list[_Handle] = []
        self._timers: list[tuple[float, int, _Handle]] = []
        self._timer_count = 0
        self._tidy_at = _MIN_TIMERS

    def time(self) -> float:
        return self.now

    def call_soon(self, callback: Any, *args: Any, context: Any = None) -> Any:
        self._soon.append(handle := _Handle((callback, args)))
        return handle

    call_soon_threadsafe = call_soon

    def call_later(self, delay: float, callback: Any, *args: Any, context: Any = None) -> Any:
        self._timer_count += 1
        heappush(self._timers, (self.now + delay, self._timer_count, handle := _Handle((callback, args))))
        return handle

    def call_at(self, when: float, callback: Any, *args: Any, context: Any = None) -> Any:
        self._timer_count += 1
        heappush(self._timers, (when, self._timer_count, handle := _Handle((callback, args))))
        return handle

    def _run_once(self) -> None:
        """What `run_forever` repeats until it is stopped."""
        timers = self._timers
        while not self._stopping:
            turn, self._soon = self._soon, []
            if len(timers) > self._tidy_at:
                timers[:] = [timer for timer in timers if timer[2]]
                heapify(timers)
                self._tidy_at = max(2 * len(timers), _MIN_TIMERS)
            while not turn or (timers and timers[0][0] <= self.now):
                if not timers:
                    raise RuntimeError("deadlock: every task is waiting, and no timer is set")
                when, _, handle = heappop(timers)
                if handle:
                    turn.append(handle)
                    if when > self.now:
                        self.now = when
            for handle in turn:
                if handle:
                    callback, args = handle
                    try:
                        callback(*args)
                    except Exception as error:
                        self.call_exception_handler({"message": f"Exception in {callback}", "exception": error})


def leap(seconds: float) -> None:
    """Let time pass with nothing running, as if every machine had been suspended."""
    loop = asyncio.get_running_loop()
    assert isinstance(loop, _VirtualLoop)
    loop.now += seconds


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
