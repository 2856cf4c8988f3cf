"""Waiting, in another thread, for the calls of an async client."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from inspect import isasyncgenfunction, iscoroutinefunction
from typing import Any, TypeVar

from ...model.errors import Error

T = TypeVar("T")

SCAN_CHUNK = 2000


class Waiting:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._closed = False

    def _wait(self, call: Coroutine[Any, Any, T]) -> T:
        if self._closed:
            call.close()
            raise Error("this client is closed")
        return asyncio.run_coroutine_threadsafe(call, self._loop).result()

    def _iterate(self, items: AsyncIterator[T]) -> Iterator[T]:
        async def chunk() -> list[T]:
            taken = []
            while len(taken) < SCAN_CHUNK and (item := await anext(items, None)) is not None:
                taken.append(item)
            return taken

        while taken := self._wait(chunk()):
            yield from taken


class Borrowed(Waiting):
    """An async client with each of its calls waited for, lent to work that would block its event loop."""

    def __init__(self, client: object) -> None:
        super().__init__(asyncio.get_running_loop())
        self._client = client

    def __getattr__(self, name: str) -> Any:
        member: Callable[..., Any] = getattr(self._client, name)
        finish = self._iterate if isasyncgenfunction(member) else self._wait if iscoroutinefunction(member) else None
        return (lambda *args, **kwargs: finish(member(*args, **kwargs))) if finish else member
