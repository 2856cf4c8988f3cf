"""What every message has: fields, a reply's type, and those who may send it."""

from collections.abc import Callable, Coroutine, Sequence
from enum import Flag, auto
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, get_args

from msgspec import Struct
from msgspec.msgpack import Decoder

R = TypeVar("R")


class Role(Flag):
    CLIENT = auto()  # Any client, even one that may only read.
    WRITER = auto()
    OPERATOR = auto()
    PEER = auto()  # Another actor of the same store.
    ANYONE = CLIENT | WRITER | OPERATOR | PEER


class Carrying(Struct, Generic[R], gc=False):
    """A handler's reply, of which `item_bytes` are items that the bill has already priced."""

    reply: R
    item_bytes: int


class InParts(Struct, Generic[R], gc=False):
    """Several replies to one call, each sent when it is ready. The caller must be able to tell when it has had all."""

    ready: Sequence[R]
    coming: Sequence[Coroutine[Any, Any, R]]


# A handler returns a coroutine only if it must wait.
Answer = R | Carrying[R] | InParts[R] | Coroutine[Any, Any, R | Carrying[R]]


class Message(Struct, Generic[R], array_like=True, frozen=True):
    """A request whose reply is an `R`. It travels under its class's name, and both are checked when they arrive.

    Its handler may run more than once, as the network repeats frames and a caller repeats what was lost.
    """

    senders: ClassVar[Role]
    repeatable: ClassVar[bool] = True  # Whether a caller may send it again by itself.
    urgent: ClassVar[bool] = False  # It is tiny and says who is alive, so it overtakes whatever queues on a link.

    @classmethod
    def answered_by(cls, function: Callable[[Self], Answer[R]]) -> "Handler":
        return Handler(cls, function, Decoder(cls).decode)

    @classmethod
    def reply_type(cls) -> Any:
        return get_args(getattr(cls, "__orig_bases__")[0])[0]  # noqa: B009


class Handler(NamedTuple):
    kind: type[Message[Any]]
    function: Callable[[Any], Any]
    decode: Callable[[Any], Any]
