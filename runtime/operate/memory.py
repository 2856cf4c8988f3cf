"""Giving back the memory that a burst of work has left unused.

Left alone, an actor stays as large as its largest request, census or import ever made it. The C allocator keeps what
was freed, and a quiet actor hardly ever collects garbage, so closed connections and Python's free lists pin the rest.
"""

import asyncio
import ctypes
import gc
import sys
from contextlib import suppress

PERIOD_S = 20
MAX_COLLECTED_BLOCKS = 150_000  # Collecting more would stall requests. Python's own thresholds bound their garbage.


def keep_giving_back() -> None:
    """For as long as the running loop does. Call it once what the process will keep has been frozen."""
    loop, frozen_blocks = asyncio.get_running_loop(), sys.getallocatedblocks()

    def again() -> None:
        give_back(frozen_blocks)
        loop.call_later(PERIOD_S, again)

    loop.call_later(PERIOD_S, again)


def give_back(frozen_blocks: int) -> None:
    if sys.getallocatedblocks() - frozen_blocks < MAX_COLLECTED_BLOCKS:
        gc.collect()
    if arrow := sys.modules.get("pyarrow"):  # It has an allocator of its own.
        arrow.default_memory_pool().release_unused()
    with suppress(AttributeError):  # Only glibc has it.
        ctypes.CDLL(None).malloc_trim(0)
