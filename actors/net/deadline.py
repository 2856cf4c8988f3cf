"""Waiting: for a caller's time to run out, and for several things at once."""

import asyncio
from collections.abc import Awaitable
from typing import Any, TypeVar

from ...model.errors import Unavailable

T = TypeVar("T")


async def gather(*pending: Awaitable[T]) -> list[T]:
    """Like `asyncio.gather`, but it waits for all before it raises, so that nothing is left running behind."""
    if len(pending) == 1:
        return [await pending[0]]
    results: list[Any] = await asyncio.gather(*pending, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


class Deadline:
    """When a request's caller stops waiting."""

    __slots__ = ("_at", "_loop", "_pause_s")

    def __init__(self, timeout_s: float) -> None:
        self._loop = asyncio.get_running_loop()
        self._at = self._loop.time() + timeout_s
        self._pause_s = 0.01

    @property
    def left_s(self) -> float:
        left_s = self._at - self._loop.time()
        return left_s if left_s > 0 else 0

    async def pause(self, why: object) -> None:
        """Wait before a retry, for longer each time. Raises `Unavailable` if there is no time for one."""
        if self._pause_s >= self.left_s:
            raise why if isinstance(why, Unavailable) else Unavailable(str(why))
        await asyncio.sleep(self._pause_s)
        self._pause_s = min(2 * self._pause_s, 0.5)
