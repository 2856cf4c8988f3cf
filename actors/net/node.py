"""One end of the network: it makes calls, and answers them through the handlers of their messages' types.

Whatever is sent to one address during one turn of the event loop leaves as one frame, unless it is large.
"""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from functools import cache
from types import CoroutineType
from typing import Annotated, Any, TypeVar

from msgspec import DecodeError, Meta, Raw
from msgspec.msgpack import Decoder, Encoder

from ...model import errors
from ...model.errors import Error, Unavailable
from ..config import Config
from ..membership import Roster
from ..messages.base import Carrying, Handler, InParts, Message
from ..messages.links import Cut, Ping, Probe, Vanish
from ..meter import Meter
from .calls import Calls, Parts
from .logical_time import LogicalTime
from .roles import GUESTS, check_role, role_of, vet
from .wan import Wan
from .world import World, is_client

log = logging.getLogger("geolayer")

WIRE_VERSION = 3  # A new message does not raise it: its sender does without, where `is_unknown` says so.
MAX_REMEMBERED_ERAS = 10_000
BULK_BYTES = 32 * 2**10
FRAME_MESSAGES, FRAME_BYTES = 8192, 4 * 2**20  # A frame ends with the message that takes it to either.
_HEADER_BYTES = BULK_BYTES // FRAME_MESSAGES + 1  # For each message, so that too many count as bulk.
_UNKNOWN = "answers no message called"
_REPLY, _FAILURE = 0, 1  # In the place of a message's name.

R = TypeVar("R")
_Posted = tuple[int, str | int, Raw]  # A call's id, the message's name, and its content.
_Asked = tuple[str, int, bool]  # A caller, its call's id, and whether that is urgent.

_Posts = Annotated[list[_Posted], Meta(max_length=FRAME_MESSAGES)]
_read_frame = Decoder(tuple[int, int, int, str, Roster | None, _Posts]).decode
_read_failure = Decoder(tuple[str, str]).decode


class Node:
    """A client's node has no `config`: it is in no DC, and its traffic is free."""

    def __init__(self, address: str, world: World, config: Config | None = None, meter: Meter | None = None) -> None:
        self.address = address
        self.world = world
        self.config = config
        self.meter = Meter() if meter is None else meter
        self.loop = asyncio.get_running_loop()
        self.wan = Wan(world, self.meter)
        self.handlers: dict[str, Handler] = {}
        self._sites = config.sites if config else {}
        self.roster = config.roster if config else None
        self.time = LogicalTime(world.clock if config else lambda: 0.0)  # A client's is only what it was last told.
        self.adopt: Callable[[Roster], None] = lambda roster: None  # Called first with a new roster, and may raise.
        self.admit: Callable[[str, Message[Any]], None] | None = None  # Raises to refuse a sender's message.
        self.excuse: str | None = None  # Why it has no handler for a message, if that will pass.
        self.closed = False
        self._eras: dict[str, int] = {}  # As each address last gave its own.
        # Ids start at random, so that replies to an earlier life match no call of this one.
        self._calls = Calls(address, world.random.getrandbits(31), self._post, self._rtt_s)
        self._encode = Encoder().encode
        self._outbox: dict[tuple[str, bool], list[_Posted]] = {}  # By address and urgency.
        self._item_bytes: dict[str, int] = {}
        self._posted_bytes = 0
        self._beforehand: list[Callable[[], None]] = []
        self._afterwards: list[Callable[[], None]] = []
        self._vanished = False
        self._tasks: dict[asyncio.Task[Any], _Asked | None] = {}  # With the call that each answers.
        self.serve(
            Ping.answered_by(lambda ping: None),
            Probe.answered_by(self._not_working_on),
            Vanish.answered_by(self._vanish),
            Cut.answered_by(lambda cut: self.wan.cut(cut.dcs, cut.seconds)),
        )
        world.transport.attach(self)

    def serve(self, *handlers: Handler) -> None:
        self.handlers.update({handler.kind.__name__: handler for handler in handlers})

    def call(
        self,
        to: str,
        message: Message[R],
        timeout_s: float,
        *,
        silences: float = math.inf,
        item_bytes: int = 0,
        parts: Parts | None = None,
    ) -> asyncio.Future[R]:
        """The reply, or `Unavailable` after `timeout_s`. A call that fails may still have been carried out.

        With `silences`, it also fails once the callee has been silent for that many times its patience, and at once if
        the callee is silent already. With `parts`, it stays open until they await no more.
        """
        return self._calls.start(to, message, timeout_s, silences, item_bytes, parts)

    def spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """Run `work` until it ends or this node closes."""
        task = asyncio.Task(work, loop=self.loop, name="")
        self._tasks[task] = None
        task.add_done_callback(self._reap)
        return task

    def before_sending(self, work: Callable[[], None]) -> None:
        """For a message that gathers what is asked during this turn of the event loop, and leaves with its frames."""
        if not (self._outbox or self._beforehand):
            self.loop.call_soon(self._flush)
        self._beforehand.append(work)

    def after_sending(self, work: Callable[[], None]) -> None:
        """For a handler's bookkeeping, which its reply need not wait for. It is done once the next frames have left."""
        self._afterwards.append(work)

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

    def learn(self, roster: Roster) -> None:
        if self.roster is None or roster.era > self.roster.era:
            self.adopt(roster)
            self.follow(roster)

    def follow(self, roster: Roster) -> None:
        """Send and receive under this roster from now on."""
        self.roster = roster
        if self.config and self.config.roster is not roster:
            self.config = self.config.under(roster)
            self._sites = self.config.sites

    def ping(self, address: str, every_s: float = 0) -> None:
        """Find out whether a silent actor is back. It costs nothing to ask often."""
        self._calls.ping(address, every_s)

    def give_up(self, address: str, why: str) -> None:
        self._calls.give_up(address, why)

    def awaits(self, address: str) -> int:
        """How many calls to `address` are open."""
        return self._calls.count(address)

    def patience_s(self, address: str) -> float:
        """How long `address` may say nothing before it counts as silent. It grows with the delay that is measured."""
        return self._calls.patience_s(address)

    def is_silent(self, address: str) -> bool:
        return address in self._calls.silent

    def silent_dcs(self) -> int:
        if not self._calls.silent or not self.config:
            return 0
        return sum(1 << dc for dc, name in enumerate(self.config.topology.names) if name in self._calls.silent)

    def close(self) -> None:
        """Stop at once and say nothing more, as a crash would."""
        self.closed = True
        self.world.transport.detach(self)
        for task in list(self._tasks):
            task.cancel()
        self._calls.close()

    # What the transport calls.

    def receive(self, frame: bytes, via: str | None = None) -> None:
        """A transport that knows who is at the other end gives their address as `via`."""
        if self.closed or self._vanished:
            return
        try:
            version, era, time_ms, sender, roster, messages = _read_frame(frame)
        except (DecodeError, UnicodeDecodeError, RecursionError):
            self.meter[("malformed_frames",)] += 1  # It does not say whom to tell.
            return
        if via not in (None, sender):
            self.meter[("malformed_frames",)] += 1
            return
        self._calls.heard(sender)
        if len(self._eras) > MAX_REMEMBERED_ERAS:
            self._eras.clear()
        self._eras[sender] = era
        if not is_client(sender):
            self.time.witness(time_ms)
            if era > (self.roster.era if self.roster else 0) and not self._catch_up(sender, roster):
                return
        refusal, role = self._refusal(version, era, sender), role_of(sender)
        for call_id, kind, content in messages:
            if self.closed:
                return
            if type(kind) is not str:
                self._settle(sender, call_id, kind == _FAILURE, content)
            elif refusal:
                self._fail(sender, call_id, refusal)
            else:
                self._handle(sender, role, call_id, kind, content)

    def unreachable(self, address: str, why: str) -> None:
        if self.awaits(address):
            self._calls.give_up(address, why)

    # Serving.

    def _catch_up(self, sender: str, roster: Roster | None) -> bool:
        """Whether a frame from a later era can be handled. One that cannot is as good as lost."""
        if roster is None:  # The sender takes this node to have it, as its last life did. Any frame tells it otherwise.
            self._calls.ping(sender)
            return not self.config
        try:
            self.learn(roster)
        except Error as error:
            log.warning("%s cannot take the roster of era %d: %s", self.address, roster.era, error)
            return False
        return not self.closed

    def _refusal(self, version: int, era: int, sender: str) -> Error | None:
        if version != WIRE_VERSION:
            return Error(f"{sender} speaks wire version {version} and {self.address} {WIRE_VERSION}; run one release")
        if self.config and era < self.config.roster.era and is_void(self.config, era, sender, self.address):
            return Unavailable(f"{sender} has yet to hear of a change of roster")
        return None

    def _handle(self, sender: str, role: str, call_id: int, name: str, content: Raw) -> None:
        try:
            message, handler = self._open(role, name, content)
            if self.admit:
                self.admit(sender, message)
            result = handler.function(message)
        except Exception as error:
            self._fail(sender, call_id, error)
            return
        if type(result) is CoroutineType:
            self._tasks[self.spawn(result)] = sender, call_id, message.urgent
        elif type(result) is InParts:
            for part in result.ready:
                self._reply(sender, call_id, message.urgent, part)
            self._tasks.update(dict.fromkeys(map(self.spawn, result.coming), (sender, call_id, message.urgent)))
        else:
            self._reply(sender, call_id, message.urgent, result)

    def _open(self, role: str, name: str, content: Raw) -> tuple[Message[Any], Handler]:
        handler = self.handlers.get(name)
        if handler is None and self.excuse:
            raise Unavailable(self.excuse)
        if handler is None:
            raise Error(f"{self.address} {_UNKNOWN} {name[:40]!r}")
        check_role(role, handler.kind)
        try:
            message = handler.decode(content)
        except (DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise Error(f"{self.address} got a malformed {name}: {error}") from None
        if role in GUESTS:
            vet(message, len(self.config.topology.dcs) if self.config else 0, self.meter)
        return message, handler

    def _vanish(self, order: Vanish) -> None:
        self._vanished = True
        self.loop.call_later(order.seconds, setattr, self, "_vanished", False)

    def _not_working_on(self, probe: Probe) -> list[int]:
        working = Counter(asked[1] for asked in self._tasks.values() if asked and asked[0] == probe.caller)
        return list((Counter(probe.call_ids) - working).elements())

    def _reply(self, to: str, call_id: int, urgent: bool, result: Any) -> None:
        try:
            if type(result) is Carrying:
                self._post(to, call_id, _REPLY, result.reply, urgent, result.item_bytes)
            else:
                self._post(to, call_id, _REPLY, result, urgent, 0)
        except (TypeError, OverflowError) as error:
            self._fail(to, call_id, error)

    def _fail(self, to: str, call_id: int, error: BaseException) -> None:
        if not isinstance(error, Error):
            log.error("%s: a handler failed", self.address, exc_info=error)
            error = Error(f"internal error in {self.address}: {error!r}")
        self._post(to, call_id, _FAILURE, (type(error).__name__, str(error)), False, 0)

    def _reap(self, task: asyncio.Task[Any]) -> None:
        asked = self._tasks.pop(task)
        if task.cancelled():
            return
        error = task.exception()
        if asked and error:
            self._fail(asked[0], asked[1], error)
        elif asked:
            self._reply(*asked, task.result())
        elif error and not isinstance(error, Error):
            log.error("%s: a task failed", self.address, exc_info=error)

    # Calling.

    def _settle(self, sender: str, call_id: int, failed: bool, content: Raw) -> None:
        call = self._calls.open.get(call_id)
        if call is None or call.to != sender:
            return
        result = failure = None
        try:
            if failed:
                failure = revive(*_read_failure(content))
            else:
                result = _reply_reader(type(call.message))(content)
        except (DecodeError, UnicodeDecodeError, RecursionError) as error:
            failure = Error(f"{sender} gave a malformed reply to {type(call.message).__name__}: {error}")
        if call.parts and not failure:
            call.parts.take(result)
            if call.parts.awaited:
                return
        self._calls.settle(call_id, result, failure)

    def _rtt_s(self, address: str) -> float:
        here, there = self._sites.get(self.address), self._sites.get(address)
        return 0 if not self.config or here is None or there is None else self.config.topology.rtt_ms[here][there] / 1e3

    # Sending.

    def _post(self, to: str, call_id: int, kind: str | int, content: Any, urgent: bool, item_bytes: int) -> None:
        packed = self._encode(content)  # Now, so that one that cannot be packed fails alone.
        if not (self._outbox or self._beforehand):
            self.loop.call_soon(self._flush)
        self._outbox.setdefault((to, urgent), []).append((call_id, kind, Raw(packed)))
        self._posted_bytes += len(packed) + _HEADER_BYTES
        if item_bytes:
            self._item_bytes[to] = self._item_bytes.get(to, 0) + item_bytes

    def _flush(self) -> None:
        for work in self._beforehand:
            work()
        self._beforehand.clear()
        outbox, item_bytes, self._outbox, self._item_bytes = self._outbox, self._item_bytes, {}, {}
        here = self._sites.get(self.address)
        frames, self._posted_bytes = _split(outbox) if self._posted_bytes > BULK_BYTES else outbox.items(), 0
        now_ms = self.time.now_ms()
        for (to, urgent), messages in frames:
            if self.closed or self._vanished:
                return
            era = self.roster.era if self.roster else 0
            news = self.roster if self.config and to != self.address and self._eras.get(to, 0) < era else None
            frame = self._encode((WIRE_VERSION, era, now_ms, self.address, news, messages))
            there = self._sites.get(to)
            if to == self.address:
                self.receive(frame)
            elif not self.config or here is None or there is None or here == there:
                self.world.transport.send(to, frame)
            else:
                billed = 0 if urgent else item_bytes.pop(to, 0)
                if billed > len(frame):
                    item_bytes[to] = billed - len(frame)
                self.wan.send(self.config, here, there, to, frame, billed, urgent)
        while self._afterwards and not self.closed:
            self._afterwards.pop(0)()


def _split(outbox: dict[tuple[str, bool], list[_Posted]]) -> Iterator[tuple[tuple[str, bool], list[_Posted]]]:
    """A frame ends with its first large message. Several in one would be answered together, and leave the link idle."""
    for route, messages in outbox.items():
        start, size_bytes = 0, 0
        for end, (_, _, content) in enumerate(messages, 1):
            size_bytes += len(content)
            if len(content) > BULK_BYTES or size_bytes >= FRAME_BYTES or end in (start + FRAME_MESSAGES, len(messages)):
                yield route, messages[start:end]
                start, size_bytes = end, 0


def sender_of(frame: bytes) -> str:
    return _read_frame(frame)[3]


def is_void(config: Config, era: int, sender: str, receiver: str) -> bool:
    """The fence: whether one DC sent a frame to another before either of them was succeeded, or joined again."""
    names, roster = config.topology.names, config.roster
    if sender not in names or receiver not in names:
        return False
    return era < max(roster.rebuilt, *(roster.seats[names.index(name)].since for name in (sender, receiver)))


@cache
def _reply_reader(kind: type[Message[Any]]) -> Callable[[Raw], Any]:
    return Decoder(kind.reply_type()).decode


def is_unknown(error: BaseException) -> bool:
    """Whether a call failed as its callee is of an earlier release, which says so in these words alone."""
    return type(error) is Error and _UNKNOWN in str(error)


def revive(name: str, message: str) -> Error:
    """The error that a peer sent by name."""
    kind = getattr(errors, name, Error)
    return kind(message) if isinstance(kind, type) and issubclass(kind, Error) else Error(message)
