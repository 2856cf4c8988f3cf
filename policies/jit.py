"""numba's `njit`, with a cache that saves time where it can be kept and is never required."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    """A cache that is unreadable, damaged or on a full disk costs a compilation. numba's own fails the call."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # Unpickling a damaged file may raise anything.
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def jit(**options: Any) -> Callable[[F], F]:
    """Takes `njit`'s options."""

    def decorate(function: F) -> F:
        compiled: Any = numba.njit(**options)(function)
        with suppress(RuntimeError):  # Neither NUMBA_CACHE_DIR, nor the install, nor the home can be written.
            compiled._cache = _OptionalCache(function)  # All that `cache=True` does, with its own class.
        return compiled

    return decorate
