"""An event loop on virtual time, cut down to what a long replay needs.

A replay turns the loop millions of times with one callback in each turn, and asyncio's own does much in each that is
of no use here: it polls a selector, compares timers in Python, and gives each callback a context.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from heapq import heapify, heappop, heappush
from typing import Any

_MIN_TIMERS = 1024  # With more than these, and twice what was left the last time, the cancelled ones are thrown out.


class _Handle(list[Any]):
    """A callback and its arguments; empty once it is cancelled."""

    __slots__ = ()
    cancel = list[Any].clear

    def cancelled(self) -> bool:
        return not self


class QuickLoop(asyncio.BaseEventLoop):
    """Timers that are due together go off in the order in which they were set. Context variables are shared."""

    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0
        self._soon: deque[_Handle] = deque()
        self._timers: list[tuple[float, int, _Handle]] = []
        self._timers_set = 0
        self._tidy_at = _MIN_TIMERS

    def time(self) -> float:
        return self._now

    def call_soon(self, callback: Callable[..., object], *args: Any, context: Any = None) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        self._soon.append(handle := _Handle((callback, args)))
        return handle

    call_soon_threadsafe = call_soon  # pyright: ignore[reportAssignmentType]

    def call_at(self, when: float, callback: Callable[..., object], *args: Any, context: Any = None) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        self._timers_set += 1
        heappush(self._timers, (when, self._timers_set, handle := _Handle((callback, args))))
        return handle

    def call_later(self, delay: float, callback: Callable[..., object], *args: Any, context: Any = None) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.call_at(self._now + delay, callback, *args)

    def _run_once(self) -> None:
        """What `run_forever` repeats: all that is ready, or else a leap to the next timer."""
        soon, timers = self._soon, self._timers
        if len(timers) > self._tidy_at:
            timers[:] = [timer for timer in timers if timer[2]]
            heapify(timers)
            self._tidy_at = max(2 * len(timers), _MIN_TIMERS)
        while not soon:
            if not timers:
                raise RuntimeError("deadlock: every task is waiting, and no timer is set")
            when, _, handle = heappop(timers)
            if handle:
                self._now = max(self._now, when)
                soon.append(handle)
        while soon:
            if handle := soon.popleft():
                callback, args = handle
                callback(*args)
