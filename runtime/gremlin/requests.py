"""Answering one request: from its frame to its last response. Whatever goes wrong becomes a status code."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from itertools import islice, repeat
from typing import Any, NamedTuple
from uuid import UUID

from ...actors.net.deadline import Deadline
from ...actors.traversal.language.faults import Failed, TimeUp, Unsupported
from ...actors.traversal.language.values import Bytecode
from ...actors.traversal.program import Program
from ...actors.traversal.results import Results
from ...model.errors import DiskFull, Error, Forbidden, InvalidInput, Unavailable
from ..client.session import Session
from .execution import Options, execute
from .graphbinary import GRAPHBINARY
from .graphson import GRAPHSON, OTHER_JSON
from .protocol import MAX_REQUEST_BYTES, Format, Refusal, Request, Response, Status
from .script import parse_script

LARGE_REQUEST_BYTES = 32 * 2**10  # From here on it is decoded in a thread, so that other connections go on.
RESPONSE_BYTES = 2**20  # A batch is halved until it fits, since drivers limit the size of a frame.
GRACE_S = 0.25  # For the store to say why it is late, before the endpoint gives up on it.

_FORMATS = {
    b"application/vnd.graphbinary-v1.0": GRAPHBINARY,
    b"application/vnd.gremlin-v3.0+json": GRAPHSON,
    b"application/json": GRAPHSON,
}
_STATUSES = {Failed: Status.FAIL_STEP, Forbidden: Status.FORBIDDEN, InvalidInput: Status.EVALUATION}
_LANGUAGES = (None, "gremlin-groovy", "gremlin-lang")

log = logging.getLogger(__name__)


class _Work(NamedTuple):
    traversals: list[tuple[Bytecode, Program, Options]]  # Run in turn. The last one's results are sent.
    as_traversers: bool = False


class Exchange:
    """One frame from a client, and the responses to it."""

    def __init__(self, frame: str | bytes, send: Callable[[bytes], Awaitable[None]]) -> None:
        if isinstance(frame, str):
            self._mime, self._payload = b"application/json", frame.encode()
        else:
            size = 1 + frame[0] if frame else 0
            self._mime, self._payload = frame[1:size], frame[size:]
        self._format: Format = _FORMATS.get(self._mime, OTHER_JSON)
        self._send = send
        self._id: UUID | None = None

    async def answer(self, session: Session, may_write: bool) -> None:
        try:
            large = len(self._payload) > LARGE_REQUEST_BYTES
            work = await asyncio.to_thread(self._prepare) if large else self._prepare()
            if not may_write and any(program.writes for _, program, _ in work.traversals):
                raise Refusal(Status.FORBIDDEN, "the role reader may not write; connect with a writer's certificate")
            await self._perform(work, session)
        except Error as error:
            await self._respond(_status_of(error), str(error))
        except ConnectionError:
            raise
        except Exception as error:
            log.exception("a Gremlin request failed")
            await self._respond(Status.SERVER_ERROR, f"internal error: {error!r}")

    async def decline(self, why: str) -> None:
        try:
            self._open()
        except Refusal as refusal:
            await self._respond(refusal.status, str(refusal))
        else:
            await self._respond(Status.TEMPORARY, why)

    def _open(self) -> Callable[[], Request]:
        try:
            self._id, read = self._format.open(self._payload)
        except (ValueError, ArithmeticError, RecursionError) as error:
            if self._mime in _FORMATS:
                raise _malformed(error) from None
        else:
            if self._mime in _FORMATS:
                return read
        name = self._mime[:60].decode(errors="replace")
        raise Refusal(Status.MALFORMED, f"GeoLayer does not support the format {name!r}; use GraphBinary or GraphSON 3")

    def _prepare(self) -> _Work:
        """All that can be refused is refused here, before anything is written."""
        read = self._open()
        if len(self._payload) > MAX_REQUEST_BYTES:
            size = f"{len(self._payload):,} bytes, and the limit is {MAX_REQUEST_BYTES:,}"
            raise Refusal(Status.INVALID_ARGUMENTS, f"the request takes {size}; split it")
        try:
            request = read()
        except Unsupported as error:
            raise Refusal(Status.INVALID_ARGUMENTS, str(error)) from None
        except (ValueError, ArithmeticError) as error:
            raise _malformed(error) from None
        try:
            return _work_of(request)
        except Refusal:
            raise
        except InvalidInput as error:
            raise Refusal(Status.INVALID_ARGUMENTS, str(error)) from None

    async def _perform(self, work: _Work, session: Session) -> None:
        if not work.traversals:
            await self._respond(Status.NO_CONTENT)
            return
        options = work.traversals[-1][2]
        deadline = Deadline(options.timeout_s)
        late = f"the request took longer than its limit of {1000 * options.timeout_s:,.0f} ms (evaluationTimeout)"
        try:
            async with asyncio.timeout(options.timeout_s + GRACE_S):
                for traversal in work.traversals[:-1]:
                    await execute(session, *traversal, deadline)
                results = await execute(session, *work.traversals[-1], deadline)
                await self._stream(results, options.batch_size, work.as_traversers)
        except (TimeoutError, TimeUp):
            raise Refusal(Status.TIMEOUT, f"{late}; narrow it, or allow it more") from None
        except DiskFull:
            raise
        except Unavailable as error:
            if deadline.left_s < 1:  # The session retries for as long as there is time.
                raise Refusal(Status.TIMEOUT, f"{late}: {error}") from None
            if not any(program.writes for _, program, _ in work.traversals):  # Else it is not safe to send again.
                raise Refusal(Status.TEMPORARY, str(error)) from None
            raise

    async def _stream(self, results: Results, batch_size: int, as_traversers: bool) -> None:
        rows: Iterator[tuple[Any, int]] = zip(results.values, results.bulks, strict=True)
        left = len(results.values) if as_traversers else sum(results.bulks)
        if not as_traversers:
            rows = (row for value, bulk in rows for row in repeat((value, 1), bulk))
        if not left:
            await self._respond(Status.NO_CONTENT)
        batch: list[tuple[Any, int]] = []
        batch_size = min(batch_size, left)
        while left:
            batch += islice(rows, max(0, batch_size - len(batch)))
            values, bulks = zip(*batch[:batch_size], strict=True)
            status = Status.SUCCESS if len(values) == left else Status.PARTIAL_CONTENT
            frame = self._format.write(
                Response(self._id, status, "", values, bulks if as_traversers else None, results.items)
            )
            if len(frame) > RESPONSE_BYTES and len(values) > 1:
                batch_size = len(values) // 2
                continue
            del batch[: len(values)]
            left -= len(values)
            await self._send(frame)
            if left:
                await asyncio.sleep(0)

    async def _respond(self, status: Status, message: str = "") -> None:
        await self._send(
            self._format.write(Response(self._id, status, message[:2000].encode(errors="replace").decode()))
        )


def _malformed(error: Exception) -> Refusal:
    why = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
    return Refusal(Status.MALFORMED, f"the request is malformed: {why}")


def _status_of(error: Error) -> Status:
    if isinstance(error, Refusal):
        return error.status
    return next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), Status.SERVER_ERROR)


def _work_of(request: Request) -> _Work:
    op, processor, args = request
    if op not in ("bytecode", "eval", "close") or processor not in ("", "standard", "traversal", "session"):
        raise Refusal(
            Status.MALFORMED, f"there is no op {op[:40]!r} of the processor {processor[:40]!r}; send bytecode or eval"
        )
    if op == "close":
        return _Work([])
    if processor == "session" and (op == "bytecode" or args.get("manageTransaction") is True):
        raise Unsupported("transactions", "use g itself, whose writes each take effect at once")
    gremlin = args.get("gremlin")
    if type(gremlin) is not (Bytecode if op == "bytecode" else str):
        raise InvalidInput(f"the op {op} needs the argument gremlin, as {'bytecode' if op == 'bytecode' else 'text'}")
    if isinstance(gremlin, str):
        bindings = args.get("bindings") or {}
        if type(bindings) is not dict:
            raise InvalidInput("bindings are a map from names to values")
        if args.get("language") not in _LANGUAGES:
            raise Unsupported("languages other than Gremlin's own")
        statements = parse_script(gremlin, bindings)
    else:
        statements = [gremlin]
    programs = list(map(Program, statements))
    options = [Options.of(args | program.setup.options) for program in programs]
    return _Work(list(zip(statements, programs, options, strict=True)), op == "bytecode")
