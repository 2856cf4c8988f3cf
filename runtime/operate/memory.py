"""Giving back the memory that a burst of work has left unused.

Left alone, an actor stays as large as its largest request, census or import ever made it. The C allocator keeps what
was freed, and a quiet actor hardly ever collects garbage, so closed connections and Python's free lists pin the rest.
A bulk load wants the opposite, or each step spends a tenth of its time getting back the pages of the one before.
"""

import asyncio
import ctypes
import gc
import sys
from collections.abc import Callable
from contextlib import suppress

PERIOD_S, LOOK_S = 20, 1
MAX_COLLECTED_BLOCKS = 150_000  # Collecting more would stall requests. Python's own thresholds bound their garbage.
LOADING_SLACK_BYTES, SLACK_BYTES = 2**28, 2**22
_SHRINKING_BYTES = 2**17
_INTERNED_SLOTS = 2**17
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # Of glibc's `mallopt`.

_libc = ctypes.CDLL(None)


def keep_giving_back(is_loading: Callable[[], bool]) -> None:
    """For as long as the running loop does. Call it once what the process will keep has been frozen."""
    loop, frozen_blocks = asyncio.get_running_loop(), sys.getallocatedblocks()
    if arrow := sys.modules.get("pyarrow"):  # Its own allocator would heed none of this.
        arrow.set_memory_pool(arrow.system_memory_pool())
    size_interned_strings()

    def look(due: float) -> None:
        if is_loading():
            due = loop.time() + PERIOD_S
            _allow_slack(LOADING_SLACK_BYTES)
        elif loop.time() >= due:
            due = loop.time() + PERIOD_S
            give_back(frozen_blocks)
        loop.call_later(LOOK_S, look, due)

    look(loop.time() + PERIOD_S)


def size_interned_strings() -> None:
    """Python's table of them doubles once, when strings that came and went have used up its slots. In a DC that is
    2 MB after 40 minutes, which a soak cannot tell from a leak. This takes it to that size now."""
    if sys.version_info[:2] != (3, 12):  # There none ever goes.
        for number in range(_INTERNED_SLOTS):
            sys.intern(f"slot {number}")


def give_back(frozen_blocks: int) -> None:
    if sys.getallocatedblocks() - frozen_blocks < MAX_COLLECTED_BLOCKS:
        gc.collect()
    _allow_slack(0)
    bytes(_SHRINKING_BYTES)  # Trimming leaves the end of a thread's heap, which shrinks when something large is freed.
    with suppress(AttributeError):  # Only glibc has this function, and `mallopt`.
        _libc.malloc_trim(0)
    _allow_slack(SLACK_BYTES)


def _allow_slack(size_bytes: int) -> None:
    """How much of what is freed the allocator keeps at the end of its heap."""
    with suppress(AttributeError):
        for setting, value in ((_TRIM_THRESHOLD, size_bytes), (_TOP_PAD, size_bytes // 4), (_MMAP_THRESHOLD, 2**25)):
            _libc.mallopt(setting, value)
