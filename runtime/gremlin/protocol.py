"""What the formats of TinkerPop's protocol have in common: requests, status codes, enums and refusals."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from struct import pack, unpack
from typing import Any, NamedTuple
from uuid import UUID

from ...actors.records import Key
from ...actors.traversal.language.faults import Unsupported
from ...actors.traversal.language.values import Edge, Strategy, Token, Vertex, as_id, describe
from ...actors.traversal.results import Item
from ...model.errors import InvalidInput

MAX_REQUEST_BYTES = 2 * 2**20
# A Date, which drivers send before 3.8, is kept without a zone and goes back as a Date.
EPOCH, MILLISECOND = datetime(1970, 1, 1), timedelta(milliseconds=1)

ENUMS = {
    "Barrier": ("normSack",),
    "Cardinality": ("single", "list", "set"),
    "Column": ("keys", "values"),
    "Direction": ("OUT", "IN", "BOTH"),
    "DT": ("second", "minute", "hour", "day"),
    "Merge": ("onCreate", "onMatch", "outV", "inV"),
    "Operator": ("sum", "minus", "mult", "div", "min", "max", "assign", "and", "or", "addAll", "sumLong"),
    "Order": ("asc", "desc", "shuffle"),
    "Pick": ("any", "none", "unproductive"),
    "Pop": ("first", "last", "all", "mixed"),
    "Scope": ("local", "global"),
    "T": ("id", "label", "key", "value"),
}
_SYNONYMS = {"from": "OUT", "from_": "OUT", "to": "IN", "incr": "asc", "decr": "desc"}


class Status(IntEnum):
    SUCCESS = 200
    NO_CONTENT = 204
    PARTIAL_CONTENT = 206
    FORBIDDEN = 403
    MALFORMED = 498
    INVALID_ARGUMENTS = 499
    SERVER_ERROR = 500
    FAIL_STEP = 595
    TEMPORARY = 596
    EVALUATION = 597
    TIMEOUT = 598
    SERIALIZATION = 599


class Refusal(InvalidInput):
    """An error that has a status code of its own."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Request(NamedTuple):
    op: str
    processor: str
    args: dict[Any, Any]


class Response(NamedTuple):
    request_id: UUID | None
    status: Status
    message: str = ""
    values: Sequence[Any] | None = None
    bulks: Sequence[int] | None = None  # With these, each value goes as a traverser.
    items: Mapping[Key, Item] = {}


class Format(NamedTuple):
    open: Callable[[bytes], tuple[UUID, Callable[[], Request]]]  # The id first, so that an error can name it.
    write: Callable[[Response], bytes]


def token(kind: str, name: Any) -> Token:
    name = _SYNONYMS.get(name, name) if type(name) is str else name
    if kind == "GType":
        raise Unsupported("GType, typeOf() and asNumber()")
    if name not in ENUMS[kind]:
        raise InvalidInput(f"{kind} has no member {describe(name)}; choose from: {', '.join(ENUMS[kind])}")
    return Token(kind, name)


def element(kind: type[Vertex | Edge], id: Any) -> Vertex | Edge:
    if type(text := as_id(id)) is not str:
        raise InvalidInput(f"an id is text, a whole number or a UUID, and not {describe(id)}")
    return kind((b"v" if kind is Vertex else b"e") + text.encode())


def strategy(class_name: str, settings: dict[Any, Any]) -> Strategy:
    return Strategy(class_name.rpartition(".")[2], settings)


def no_lambdas() -> Unsupported:
    return Unsupported("lambdas, as it runs no code that it is sent", "say it with steps")


def widened(single: float) -> float:
    """A 32-bit float as the double that its writer meant: 0.4, and not 0.4000000059604645."""
    shortest = (float(f"{single:.{digits}g}") for digits in range(1, 10))
    return next((each for each in shortest if abs(each) < 3.4e38 and unpack("f", pack("f", each))[0] == single), single)


def moment(text: str) -> datetime:
    """A time in ISO 8601. One with no zone is in UTC."""
    parsed = datetime.fromisoformat(text)
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)
