"""Calls between actors, over any transport that can carry bytes and may lose, repeat or reorder them.

Whatever is sent to one address during one turn of the event loop leaves as one frame. This is also the one place that
counts a link's bytes, prices them, and delays them when the WAN is emulated.
"""

import asyncio
import gc
import logging
import math
import time
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import dataclass
from functools import partial
from random import Random
from types import CoroutineType
from typing import Any, NamedTuple, Protocol

from ...model import errors
from ...model.errors import Error, Unavailable
from ...model.topology import GB
from ..config import Config
from ..meter import Meter
from ..records import WIRE_VERSION, pack, unpack

log = logging.getLogger("geolayer")

SUSPECT_S = 5.0  # How long reads avoid a DC after it failed to answer, unless it is heard from sooner.
MAX_QUEUED_BYTES = 256 * 2**20  # What a transport holds for one address before it gives up on it.
GC_THRESHOLDS = 50_000, 20, 100  # For a process that hosts nodes: messages make many tuples and few cycles.
_EXPIRY_GRAIN_S = 0.005  # Calls that time out together are found in one pass over all that are open.
_REPLY, _FAILURE = 0, 1  # In the place of a request's method name.


class Transport(Protocol):
    def attach(self, node: "Node") -> None:
        """From now on, call `node.receive` with each frame and `node.unreachable` on each known failure."""

    def detach(self, node: "Node") -> None: ...

    def send(self, to: str, frame: bytes) -> None: ...


@dataclass(frozen=True)
class World:
    """All that protocol code knows of the outside, besides its event loop."""

    transport: Transport
    now: Callable[[], float]  # Seconds since a fixed point that all actors share, roughly. Ordering never rests on it.
    random: Random
    clock: Callable[[], float] = time.monotonic  # For durations. Under uvloop, `loop.time` moves by whole turns.


class Carrying(NamedTuple):
    """A handler's reply, of which `item_bytes` are items that the bill has already priced."""

    reply: Any
    item_bytes: int


class Fenced(Error):
    """The caller belongs to a DC that was failed over."""


class Node:
    """One end of the network. A client's node has no `config`: it is in no DC, and its traffic is free."""

    def __init__(self, address: str, world: World, config: Config | None = None, meter: Meter | None = None) -> None:
        self.address = address
        self.world = world
        self.meter = Meter() if meter is None else meter
        self.handlers: dict[str, Callable[..., Any]] = {"ping": lambda: None, "cut": self.cut}
        self.loop = asyncio.get_running_loop()
        self._config = config
        self._sites = config.sites if config else {}
        self._era = config.era if config else None
        self._last_id = world.random.getrandbits(31)  # So that replies to an earlier life match no call of this one.
        self._calls: dict[int, tuple[str, asyncio.Future[Any], float]] = {}  # The callee, the reply and when it is due.
        self._alarm: asyncio.TimerHandle | None = None  # For the first call due. A timer each would cost too much.
        self._alarm_at = math.inf
        self._outbox: dict[str, list[tuple[int, Any, Any]]] = {}
        self._item_bytes: dict[str, int] = {}
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._link_free_at: dict[int, float] = {}
        self._cut_until: dict[int, float] = {}
        self._suspects: dict[int, float] = {}
        self._closed = False
        world.transport.attach(self)

    def serve(self, *handlers: Callable[..., Any]) -> None:
        """Answer calls to these functions, by their names."""
        self.handlers.update({handler.__name__: handler for handler in handlers})

    def call(self, to: str, method: str, *args: Any, timeout_s: float, item_bytes: int = 0) -> asyncio.Future[Any]:
        """The reply, or `Unavailable` after `timeout_s`. A call that fails may still have been carried out."""
        self._last_id += 1
        reply, due = self.loop.create_future(), self.loop.time() + timeout_s
        self._calls[self._last_id] = to, reply, due
        if due < self._alarm_at:
            self._set_alarm(due)
        self._post(to, (self._last_id, method, args), item_bytes)
        return reply

    def spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """Run `work` until it ends or this node closes."""
        task = self.loop.create_task(work)
        self._tasks[task] = None
        task.add_done_callback(self._reap)
        return task

    def every(self, period_s: float, step: Callable[[], Coroutine[Any, Any, Any]]) -> None:
        """Repeat `step` for good, resting `period_s` before each. One that fails is simply due again."""

        async def repeat() -> None:
            await asyncio.sleep(period_s * self.world.random.random())
            while True:
                try:
                    await step()
                except Error as error:
                    log.debug("%s: %s", self.address, error)
                except Exception:
                    log.exception("%s: a periodic step failed", self.address)
                await asyncio.sleep(period_s)

        self.spawn(repeat())

    def awaits(self, address: str) -> bool:
        return any(call[0] == address for call in self._calls.values())

    def suspects(self) -> int:
        """The DCs that lately failed to answer."""
        now = self.loop.time()
        return sum(1 << dc for dc, until in self._suspects.items() if until > now) if self._suspects else 0

    def cut(self, dcs: Iterable[int], seconds: float) -> None:
        """Fault injection: lose everything sent to these DCs for a while."""
        self._cut_until.update(dict.fromkeys(dcs, self.world.clock() + seconds))

    def close(self) -> None:
        """Stop at once and say nothing more, as a crash would."""
        self._closed = True
        self.world.transport.detach(self)
        for task in list(self._tasks):
            task.cancel()
        self._set_alarm(math.inf)
        for _, reply, _ in self._calls.values():
            reply.cancel()
        self._calls.clear()

    # What the transport calls.

    def receive(self, frame: bytes) -> None:
        if self._closed:
            return
        version, era, sender, messages = unpack(frame)
        if self._suspects:
            self._suspects.pop(self._sites.get(sender, -1), None)
        refusal = self._refusal(version, era, sender)
        for call_id, kind, content in messages:
            if kind == _REPLY:
                self._settle(call_id, content, None)
            elif kind == _FAILURE:
                self._settle(call_id, None, revive(*content))
            elif refusal:
                self._fail(sender, call_id, refusal)
            else:
                self._handle(sender, call_id, kind, content)

    def unreachable(self, address: str, why: str) -> None:
        for call_id in [call_id for call_id, call in self._calls.items() if call[0] == address]:
            self._expire(call_id, why)

    # Serving.

    def _refusal(self, version: int, era: int | None, sender: str) -> Error | None:
        if version != WIRE_VERSION:
            return Error(f"{sender} speaks wire version {version} and {self.address} {WIRE_VERSION}; run one release")
        if era is None or self._era is None or era == self._era:
            return None
        if era < self._era and sender not in self._sites:
            return Fenced(f"{sender} was failed over")
        return Unavailable(f"{sender} and {self.address} are on different sides of a failover")

    def _handle(self, sender: str, call_id: int, method: str, args: tuple[Any, ...]) -> None:
        """A handler answers at once, or returns a coroutine if it has to wait."""
        try:
            result = self.handlers[method](*args)
        except Exception as error:
            self._fail(sender, call_id, error)
        else:
            if type(result) is CoroutineType:
                self.spawn(result).add_done_callback(partial(self._finish, sender, call_id))
            else:
                self._reply(sender, call_id, result)

    def _finish(self, sender: str, call_id: int, task: asyncio.Task[Any]) -> None:
        if task.cancelled():
            return
        if error := task.exception():
            self._fail(sender, call_id, error, logged=True)
        else:
            self._reply(sender, call_id, task.result())

    def _reply(self, to: str, call_id: int, result: Any) -> None:
        reply, item_bytes = result if type(result) is Carrying else (result, 0)
        self._post(to, (call_id, _REPLY, reply), item_bytes)

    def _fail(self, to: str, call_id: int, error: BaseException, logged: bool = False) -> None:
        if not isinstance(error, Error):
            if not logged:
                log.error("%s: a handler failed", self.address, exc_info=error)
            error = Error(f"internal error in {self.address}: {error!r}")
        self._post(to, (call_id, _FAILURE, (type(error).__name__, str(error))), 0)

    def _reap(self, task: asyncio.Task[Any]) -> None:
        del self._tasks[task]
        if not task.cancelled() and (error := task.exception()) and not isinstance(error, Error):
            log.error("%s: a task failed", self.address, exc_info=error)

    # Calling.

    def _settle(self, call_id: int, result: Any, error: Error | None) -> None:
        call = self._calls.pop(call_id, None)
        if call is None or (reply := call[1]).done():
            return
        if error:
            reply.set_exception(error)
        else:
            reply.set_result(result)

    def _set_alarm(self, at: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._alarm = self.loop.call_at(at, self._expire_overdue) if at < math.inf else None
        self._alarm_at = at

    def _expire_overdue(self) -> None:
        now = max(self.loop.time(), self._alarm_at)  # A timer may go off a little early.
        for call_id in [call_id for call_id, (_, _, due) in self._calls.items() if due <= now]:
            self._expire(call_id, "did not answer in time")
        next_due = min((due for _, _, due in self._calls.values()), default=math.inf)
        self._set_alarm(max(next_due, now + _EXPIRY_GRAIN_S))

    def _expire(self, call_id: int, why: str) -> None:
        to = self._calls[call_id][0]
        if self._config and to in self._config.topology.names and to in self._sites and to != self.address:
            self._suspects[self._sites[to]] = self.loop.time() + SUSPECT_S
        self._settle(call_id, None, Unavailable(f"{to} {why}"))

    # Sending.

    def _post(self, to: str, message: tuple[int, Any, Any], item_bytes: int) -> None:
        if not self._outbox:
            self.loop.call_soon(self._flush)
        self._outbox.setdefault(to, []).append(message)
        if item_bytes:
            self._item_bytes[to] = self._item_bytes.get(to, 0) + item_bytes

    def _flush(self) -> None:
        outbox, item_bytes, self._outbox, self._item_bytes = self._outbox, self._item_bytes, {}, {}
        if self._closed:
            return
        here = self._sites.get(self.address)
        for to, messages in outbox.items():
            frame = pack((WIRE_VERSION, self._era, self.address, messages))
            there = self._sites.get(to)
            if to == self.address:
                self.receive(frame)
            elif here is None or there is None or here == there:
                self.world.transport.send(to, frame)
            else:
                self._cross_wan(here, there, to, frame, item_bytes.get(to, 0))

    def _cross_wan(self, here: int, there: int, to: str, frame: bytes, item_bytes: int) -> None:
        assert self._config
        topology, now = self._config.topology, self.world.clock()
        if self._cut_until.get(there, 0) > now:
            return
        usd_per_byte = topology.dcs[here].transfer_usd_per_gb / GB
        link = topology.names[here], topology.names[there]
        self.meter["link_bytes", *link] += len(frame)
        self.meter["link_usd", *link] += len(frame) * usd_per_byte
        self.meter["usd", "control"] += max(0, len(frame) - item_bytes) * usd_per_byte
        if not self._config.emulate_wan:
            self.world.transport.send(to, frame)
            return
        sending_s = len(frame) * 8 / (topology.mbps[here][there] * 1e6)
        sent_at = self._link_free_at[there] = max(now, self._link_free_at.get(there, 0)) + sending_s
        self._send_at(sent_at + topology.rtt_ms[here][there] / 2e3, to, frame)

    def _send_at(self, at: float, to: str, frame: bytes) -> None:
        """Timers go by whole milliseconds and may be early, and no frame may beat its link."""
        if (early_s := at - self.world.clock()) > 1e-5:
            self.loop.call_later(max(early_s, 1e-3), self._send_at, at, to, frame)
        else:
            self.world.transport.send(to, frame)


def quieten_collector() -> None:
    """For a process whose work is messages, once it has loaded what it will keep."""
    gc.freeze()
    gc.set_threshold(*GC_THRESHOLDS)


def revive(name: str, message: str) -> Error:
    """The error that a peer sent by name."""
    return Fenced(message) if name == Fenced.__name__ else getattr(errors, name, Error)(message)


async def gather(*pending: Any) -> list[Any]:
    """Like `asyncio.gather`, but it waits for all before it raises, so that nothing is left running behind."""
    if len(pending) == 1:
        return [await pending[0]]
    results = await asyncio.gather(*pending, return_exceptions=True)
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
        return max(0, self._at - self._loop.time())

    async def pause(self, why: object) -> None:
        """Wait before a retry, for longer each time. Raises `Unavailable` if there is no time for one."""
        if self._pause_s >= self.left_s:
            raise why if isinstance(why, Unavailable) else Unavailable(str(why))
        await asyncio.sleep(self._pause_s)
        self._pause_s = min(2 * self._pause_s, 0.5)
