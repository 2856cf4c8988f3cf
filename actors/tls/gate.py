"""A DC's one port: who is let in, under which address, and within which limits.

Invariant: a connection is given an address only if its certificate may hold that address, and every frame on it must
be from that address. Nothing that arrives is unpickled or run: it is msgpack, checked against its message's type.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from msgspec import DecodeError
from msgspec.msgpack import decode, encode

from ...model.errors import Error, Forbidden, InvalidInput, Unavailable
from ...model.topology import split_address
from ..net.roles import GUESTS, ROLES, role_of
from ..net.sockets import SocketTransport, connect_locally
from ..net.streams import Stream
from .credentials import Credentials, Identity
from .greeting import VERSIONS, Accord, Greeting, Offer, Welcome, common_version, disagreement, site_of
from .stream import MAX_FRAME_BYTES, MAX_GUEST_FRAME_BYTES, SecureStream

log = logging.getLogger("geolayer")

MAX_ADDRESS_CHARS = 200
LOG_EVERY_S = 10  # For each reason.
REASONS = ("certificate", "greeting", "disagreement", "limit")


@dataclass(frozen=True)
class Limits:
    greeting_s: float = 10  # For the handshake and the greeting together.
    strangers: int = 256  # Connections that have yet to greet. One more ends the oldest from the busiest source.
    guests: int = 2048  # Connections of readers, and as many of writers.
    frame_s: float = 60  # For a guest to finish a frame that it has begun.
    buffered_bytes: int = 512 * 2**20  # Of all guests, both ways. Past it, the one that has most is cut off.
    sweep_s: float = 0.25


@dataclass
class _Guest:
    role: str
    frame_count: int = 0
    stuck_s: float = 0  # For how long it has been in the middle of one frame.


class Gate:
    """Frames for the DC actor go straight to its transport, and those for other actors through their sockets."""

    def __init__(
        self, dc: str, credentials: Credentials, socket_folder: str, describe: Callable[[], bytes], limits: Limits
    ) -> None:
        self.refused = Counter[str](dict.fromkeys(REASONS, 0))
        self._dc, self._credentials, self._folder, self._describe = dc, credentials, socket_folder, describe
        self._limits = limits
        self._open: tuple[str, Callable[[], Accord], SocketTransport] | None = None
        self._loop = asyncio.get_running_loop()
        self._strangers: dict[SecureStream, asyncio.Task[None]] = {}
        self._guests: dict[SecureStream, _Guest] = {}
        self._staff: list[SecureStream] = []  # Operators and peers.
        self._logged_at: dict[str, float] = {}

    async def listen(self, address: str) -> int:
        """Returns the port."""
        self._credentials.current()
        self._server = await self._loop.create_server(self._accept, *split_address(address), backlog=1024)
        self._sweep()
        return self._server.sockets[0].getsockname()[1]

    def open(self, store: str, accord: Callable[[], Accord], transport: SocketTransport) -> None:
        """Until then it only describes its DC."""
        self._open = store, accord, transport

    def close(self) -> None:
        self._server.close()
        self._sweeper.cancel()
        for stream in (*self._strangers, *self._guests, *self._staff):
            stream.close()

    def callers(self) -> list[Identity]:
        return [each.identity for each in (*self._guests, *self._staff) if each.identity and not each.ended]

    def _accept(self) -> SecureStream:
        if len(waiting := [each for each in self._strangers if not each.ended]) >= self._limits.strangers:
            ((busiest, _),) = Counter(each.source for each in waiting).most_common(1)
            self._cut(next(each for each in waiting if each.source == busiest), "limit", "too many have yet to greet")
        stream = SecureStream(self._credentials.current().server, server=True)
        self._strangers[stream] = self._loop.create_task(self._receive(stream))
        return stream

    async def _receive(self, stream: SecureStream) -> None:
        try:
            async with asyncio.timeout(self._limits.greeting_s):
                if (identity := await stream.handshake()) and (frame := await stream.next_frame()) is not None:
                    await self._answer(stream, identity, frame)
                elif stream.failure or stream.identity:
                    self._cut(stream, "certificate" if stream.failure else "greeting", f"it {stream.ended}")
        except TimeoutError:
            self._cut(stream, "limit", "it did not greet in time")
        except _Refusal as refusal:
            stream.send(encode(Welcome(refusal=(refusal.kind.__name__, str(refusal)))))
            stream.close(flush=True)
            if refusal.reason:
                self._cut(stream, refusal.reason, f"{self._dc} {refusal}")
        except Exception:
            log.exception("%s: a greeting failed", self._dc)
            stream.close()
        finally:
            del self._strangers[stream]

    async def _answer(self, stream: SecureStream, identity: Identity, frame: bytes) -> None:
        if identity.role is None:
            why = f"takes only certificates whose Organizational Unit is one of: {', '.join(ROLES)}"
            raise _Refusal(Forbidden, "certificate", why)
        version, greeting = _read_greeting(frame)
        if greeting.receiver is None:
            stream.send(encode(Welcome(version, description=self._describe())))
            stream.close(flush=True)
            return
        transport = self._check(identity, greeting)
        sender, local = greeting.sender, None
        if greeting.receiver != self._dc:
            (local := Stream()).send(sender.encode())
            await connect_locally(local, self._folder, greeting.receiver)
            if local.ended:
                raise _Refusal(Unavailable, None, "is down")
        if identity.role in GUESTS:
            self._guests[stream] = _Guest(identity.role, stream.frame_count)
            stream.max_frame_bytes, stream.is_throttled = MAX_GUEST_FRAME_BYTES, True
        else:
            self._staff.append(stream)
            stream.max_frame_bytes = MAX_FRAME_BYTES
        stream.send(encode(Welcome(version)))
        if local is None:
            transport.use(sender, stream)
        else:
            local.serve(stream.send, stream.close)
            stream.serve(local.send, local.close)

    def _check(self, identity: Identity, greeting: Greeting) -> SocketTransport:
        if self._open is None:
            raise _Refusal(Unavailable, None, "has yet to start; `geolayer status` on its machine says why")
        (store, accord, transport), sender, receiver = self._open, greeting.sender, greeting.receiver or ""
        if greeting.store is None:
            raise _Refusal(Unavailable, None, "serves a store that this DC has yet to join")
        if greeting.store != store:
            why = f"belongs to another store ({store}, not {greeting.store[:20]}); check the topology's addresses"
            raise _Refusal(Error, "disagreement", why)
        ours, role = accord(), role_of(sender)
        if role == "peer" and identity.role == "peer":
            if why := disagreement(ours, greeting.accord) if greeting.accord else "it was not given":
                raise _Refusal(Error, "disagreement", f"has another topology or other options: {why}")
            if identity.name not in ours.topology.names:
                raise _Refusal(Unavailable, None, f"has yet to hear of a DC {identity.name!r}; run `geolayer add`")
            is_own = site_of(sender, ours.topology.names) == identity.name
        else:
            is_own = role == identity.role or (role, identity.role) == ("operator", "peer")
        if not is_own or len(sender) > MAX_ADDRESS_CHARS:
            raise _Refusal(Forbidden, "certificate", f"does not let a certificate for {identity} be {sender[:40]!r}")
        if site_of(receiver, ours.topology.names) != self._dc:
            raise _Refusal(InvalidInput, "greeting", f"has no actor {receiver[:40]!r}")
        if sum(guest.role == role and not each.ended for each, guest in self._guests.items()) >= self._limits.guests:
            raise _Refusal(Unavailable, "limit", f"has {self._limits.guests:,} connections of {role}s, its limit")
        return transport

    def _sweep(self) -> None:
        limits = self._limits
        self._sweeper = self._loop.call_later(limits.sweep_s, self._sweep)
        self._staff = [each for each in self._staff if not each.ended]
        for stream, guest in list(self._guests.items()):
            if stream.ended:
                del self._guests[stream]
                if "limit" in stream.ended:
                    self._cut(stream, "limit", f"it {stream.ended}")
            elif stream.unread_bytes and stream.frame_count == guest.frame_count:
                guest.stuck_s += limits.sweep_s
                if guest.stuck_s > limits.frame_s:
                    self._cut(stream, "limit", "it took too long over a frame")
            else:
                guest.frame_count, guest.stuck_s = stream.frame_count, 0
        held = {each: each.unread_bytes + each.unsent_bytes for each in self._guests if not each.ended}
        while sum(held.values()) > limits.buffered_bytes:
            del held[largest := max(held, key=held.__getitem__)]
            self._cut(largest, "limit", "too much is buffered for clients")

    def _cut(self, stream: SecureStream, reason: str, why: str) -> None:
        stream.close()
        self.refused[reason] += 1
        if self._loop.time() - self._logged_at.get(reason, -LOG_EVERY_S) >= LOG_EVERY_S:
            self._logged_at[reason] = self._loop.time()
            log.warning("refused a connection from %s: %s", stream.source, why)


class _Refusal(Exception):
    """`reason` is one of `REASONS`, or None if the caller is not at fault."""

    def __init__(self, kind: type[Error], reason: str | None, text: str) -> None:
        super().__init__(text)
        self.kind, self.reason = kind, reason


def _read_greeting(frame: bytes) -> tuple[int, Greeting]:
    try:
        offered = decode(frame, type=Offer).versions
        if (version := common_version(VERSIONS, offered)) is None:
            spoken = "speaks protocol versions {} to {}, and this end {} to {}".format(*VERSIONS, *offered)
            raise _Refusal(Error, "disagreement", f"{spoken}; upgrade the older of the two")
        return version, decode(frame, type=Greeting)
    except (DecodeError, UnicodeDecodeError, RecursionError):
        raise _Refusal(InvalidInput, "greeting", "got a malformed greeting") from None
