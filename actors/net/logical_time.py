"""The store's logical time: a Lamport clock that also runs at the rate of each actor's monotonic clock.

Invariant: it never falls at an actor, and what an actor receives was sent at no later a logical time than it then has.
So it orders causes before effects, as a wall clock does not, and still measures ages.
"""

from collections.abc import Callable


class LogicalTime:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._offset_ms = -1e3 * clock()

    def now_ms(self) -> int:
        return round(1e3 * self._clock() + self._offset_ms)

    def witness(self, time_ms: int) -> None:
        if (offset_ms := time_ms - 1e3 * self._clock()) > self._offset_ms:
            self._offset_ms = offset_ms
