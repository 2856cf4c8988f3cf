"""A node's open calls, and the difference between a slow answer, a lost one and a dead callee.

No call fails for taking long, short of its caller's deadline. One that is overdue leads to two questions. A `Ping`
overtakes all that queues on the link, and so says whether the callee is alive and how late it runs. A `Probe` queues
behind the call, and its answer behind the call's; so if the callee is not working on a call that is still open when
the probe returns, the call or its reply was lost, and only then is it sent again. A call that is answered in parts is
named once for each answer that it awaits. If one was lost it fails, so that its caller can ask for less.
"""

import asyncio
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, Protocol

from msgspec import Struct

from ...model.errors import Error, Unavailable
from ..messages.base import Message
from ..messages.links import Ping, Probe

WATCH_S = 0.25
MAX_LATE_S = 10  # An answer to a ping that takes longer counts as none.
LATE_HALF_LIFE_S = 30
SILENT_PING_S = 1
_EXPIRY_GRAIN_S = 0.005  # Calls that time out together are found in one pass over all that are open.

Post = Callable[[str, int, str, Any, bool, int], None]  # As `Node._post`.


class Parts(Protocol):
    """Takes the replies to a call that is answered `InParts`."""

    @property
    def awaited(self) -> int:
        """The answers still to come. A part that the callee must wait for holds one."""
        ...

    def take(self, reply: Any) -> None: ...


class Call(Struct, gc=False):
    to: str
    message: Message[Any]
    item_bytes: int
    reply: asyncio.Future[Any]
    due: float
    silences: float  # How many times its patience the callee may be silent before the call fails.
    sent_at: float
    check_at: float
    parts: Parts | None
    worked_on: float = math.inf  # Of its answers, by the last probe.

    @property
    def awaited(self) -> int:
        return self.parts.awaited if self.parts else 1


@dataclass(slots=True)
class _Peer:
    rtt_s: float  # As the topology has it.
    late_s: float = 0  # How much longer than that it has lately taken.
    measured_at: float = 0
    unanswered_s: float | None = None  # Since the first ping that it has not answered.
    pinged_at: float = -math.inf
    probed_at: float = -math.inf
    open_calls: int = 0

    @property
    def patience_s(self) -> float:
        return 1 + 2 * self.rtt_s + 4 * self.late_s

    @property
    def silences(self) -> float:
        """A call waited half of its patience before the first ping."""
        return 0 if self.unanswered_s is None else 0.5 + self.unanswered_s / self.patience_s


class Calls:
    def __init__(self, address: str, first_id: int, post: Post, rtt_s: Callable[[str], float]) -> None:
        self.open: dict[int, Call] = {}
        self.silent: dict[str, None] = {}  # Those that have outlasted their patience, until they are heard from.
        self._address, self._last_id, self._post, self._rtt_s = address, first_id, post, rtt_s
        self._loop = asyncio.get_running_loop()
        self._peers: dict[str, _Peer] = {}
        self._alarm: asyncio.TimerHandle | None = None  # For the first call due. A timer each would cost too much.
        self._alarm_at = math.inf
        self._watched_at = 0.0

    def start(
        self,
        to: str,
        message: Message[Any],
        timeout_s: float,
        silences: float = math.inf,
        item_bytes: int = 0,
        parts: Parts | None = None,
    ) -> asyncio.Future[Any]:
        reply, now, peer = asyncio.Future(loop=self._loop), self._loop.time(), self._peers.get(to) or self._meet(to)
        if to in self.silent and silences < math.inf:
            self.ping(to)
            reply.set_exception(Unavailable(f"{to} does not answer"))
            return reply
        call_id = self._last_id = self._last_id + 1
        peer.open_calls += 1
        due, check_at = now + timeout_s, now + peer.patience_s / 2
        self.open[call_id] = Call(to, message, item_bytes, reply, due, silences, now, check_at, parts)
        if check_at < self._alarm_at or due < self._alarm_at:
            self._set_alarm(min(due, check_at))
        self._post(to, call_id, type(message).__name__, message, message.urgent, item_bytes)
        return reply

    def settle(self, call_id: int, result: Any, error: Error | None) -> None:
        if (call := self.open.pop(call_id, None)) is None:
            return
        self._peers[call.to].open_calls -= 1
        if call.reply.done():
            return
        if error:
            call.reply.set_exception(error)
            return
        if call.message.urgent:
            peer, now = self._peers[call.to], self._loop.time()
            late_s = min(max(now - call.sent_at - peer.rtt_s, 0), MAX_LATE_S)
            peer.late_s, peer.measured_at = max(late_s, (peer.late_s + late_s) / 2), now
        call.reply.set_result(result)

    def heard(self, address: str) -> None:
        if (peer := self._peers.get(address)) and peer.unanswered_s is not None:
            peer.unanswered_s = None
            self.silent.pop(address, None)

    def count(self, address: str) -> int:
        return peer.open_calls if (peer := self._peers.get(address)) else 0

    def patience_s(self, address: str) -> float:
        return (self._peers.get(address) or self._meet(address)).patience_s

    def ping(self, address: str, every_s: float = 0) -> None:
        peer, now = self._peers.get(address) or self._meet(address), self._loop.time()
        if now - peer.pinged_at >= max(every_s, SILENT_PING_S if address in self.silent else 0.9 * WATCH_S):
            peer.pinged_at, peer.unanswered_s = now, peer.unanswered_s or 0
            self.start(address, Ping(), MAX_LATE_S).add_done_callback(ignore)

    def give_up(self, address: str, why: str) -> None:
        """The callee is known to be gone."""
        peer = self._peers.get(address) or self._meet(address)
        peer.unanswered_s, self.silent[address] = max(peer.unanswered_s or 0, peer.patience_s / 2), None
        for call_id in [call_id for call_id, call in self.open.items() if call.to == address]:
            self.settle(call_id, None, Unavailable(f"{address} {why}"))

    def close(self) -> None:
        self._set_alarm(math.inf)
        for call in self.open.values():
            call.reply.cancel()
        self.open.clear()

    def _meet(self, address: str) -> _Peer:
        peer = self._peers[address] = _Peer(self._rtt_s(address))
        return peer

    def _set_alarm(self, at: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._alarm = self._loop.call_at(at, self._ring) if at < math.inf else None
        self._alarm_at = at

    def _ring(self) -> None:
        now = max(self._loop.time(), self._alarm_at)  # A timer may go off a little early.
        for call_id, call in list(self.open.items()):
            if call.due <= now or call.reply.done():
                self.settle(call_id, None, Unavailable(f"{call.to} did not answer in time"))
        if now - self._watched_at >= 0.99 * WATCH_S:
            self._watch(now)
        if not self.open:
            self._set_alarm(math.inf)
            return
        due, check_at = (min(map(field, self.open.values())) for field in (attrgetter("due"), attrgetter("check_at")))
        self._set_alarm(max(min(due, max(check_at, self._watched_at + WATCH_S)), now + _EXPIRY_GRAIN_S))

    def _watch(self, now: float) -> None:
        # A stall of this process is no silence of theirs: their answers may be waiting to be read.
        passed_s, self._watched_at = min(now - self._watched_at, 1.5 * WATCH_S), now
        for address, peer in self._peers.items():
            if peer.late_s and now - peer.measured_at > LATE_HALF_LIFE_S:
                peer.late_s *= 0.5 ** ((now - peer.measured_at) / LATE_HALF_LIFE_S)
                peer.measured_at = now
            if peer.unanswered_s is not None:
                peer.unanswered_s += passed_s
                if peer.silences >= 1:
                    self.silent[address] = None

        overdue: dict[str, dict[int, tuple[float, int]]] = {}
        for call_id, call in list(self.open.items()):
            if call.check_at > now or type(call.message) in (Ping, Probe):
                continue
            doubted = overdue.setdefault(call.to, {})
            if self._peers[call.to].silences >= call.silences:
                self.settle(call_id, None, Unavailable(f"{call.to} does not answer"))
            elif call.awaited > call.worked_on and call.parts:
                self.settle(call_id, None, Unavailable(f"an answer from {call.to} was lost"))
            elif call.awaited > call.worked_on:  # A turn after the probe, in case the reply was only overtaken.
                call.worked_on, call.sent_at, call.check_at = math.inf, now, now + self.patience_s(call.to) / 2
                message = call.message
                self._post(call.to, call_id, type(message).__name__, message, message.urgent, call.item_bytes)
            elif call.message.repeatable and not call.message.urgent:
                doubted[call_id] = call.sent_at, call.awaited
        for address, doubted in overdue.items():
            peer = self._peers[address]
            self.ping(address, peer.patience_s / 2 if peer.unanswered_s is None else 0)
            if doubted and address not in self.silent and now - peer.probed_at >= peer.patience_s / 2:
                peer.probed_at = now
                call_ids = [call_id for call_id, (_, awaited) in doubted.items() for _ in range(awaited)]
                probe = self.start(address, Probe(self._address, call_ids), MAX_LATE_S)
                probe.add_done_callback(partial(self._probed, doubted))

    def _probed(self, doubted: dict[int, tuple[float, int]], probe: asyncio.Future[list[int]]) -> None:
        if not probe.cancelled() and not probe.exception():
            for call_id, idle in Counter(probe.result()).items():
                sent_at, awaited = doubted.get(call_id, (None, 0))
                if (call := self.open.get(call_id)) and call.sent_at == sent_at:
                    call.worked_on = awaited - idle


def ignore(reply: asyncio.Future[Any]) -> None:
    """For a call whose outcome does not matter."""
    if not reply.cancelled():
        reply.exception()
