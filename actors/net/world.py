"""All that protocol code knows of the outside, besides its event loop."""

import gc
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any, Protocol

MAX_QUEUED_BYTES = 256 * 2**20  # What a transport holds for one address before it gives up on it.
GC_THRESHOLDS = 50_000, 20, 100  # For a process that hosts nodes: messages make many tuples and few cycles.


def is_client(address: str) -> bool:
    return address.startswith("client/")


def _monotonic() -> Callable[[], float]:
    """A lease must run out while the machine sleeps, and on Linux `time.monotonic` stands still then."""
    return partial(time.clock_gettime, time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic


_MONOTONIC = _monotonic()


class Transport(Protocol):
    """It carries frames, and may lose, repeat or reorder them."""

    def attach(self, node: Any) -> None:
        """From now on, call `node.receive` with each frame and `node.unreachable` on each known failure."""

    def detach(self, node: Any) -> None: ...

    def send(self, to: str, frame: bytes) -> None: ...


@dataclass(frozen=True)
class World:
    transport: Transport
    now: Callable[[], float]  # The wall clock, for the bill and the heat. No promise rests on it.
    random: Random
    clock: Callable[[], float] = _MONOTONIC  # For durations. Under uvloop, `loop.time` moves by whole turns.


def tune_for_messages() -> None:
    """For the thread of a process whose work is messages, once it has loaded what it will keep.

    By default Linux lets a frame's receiver take its sender's core at once. Where actors outnumber the cores, each then
    handles a message or two at a time, with cold caches. As batch work they wait their turn, and take a free core as
    soon as ever.
    """
    gc.freeze()
    gc.set_threshold(*GC_THRESHOLDS)
    with suppress(AttributeError, OSError):  # Other systems have no such policy.
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
