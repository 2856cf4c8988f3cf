"""Vertices and edges as users see them, and the limits on what they may hold."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import msgpack

from .errors import InvalidInput

MAX_ID_BYTES = 240  # An adjacency key holds two ids, and LMDB's keys end at 511 bytes.
MAX_LABEL_BYTES = 240
MAX_ITEM_BYTES = 2**20
MAX_NESTING = 16

Props = dict[str, Any]
T = TypeVar("T")

_EMPTY_BODY = cast(bytes, msgpack.packb(("", {})))


@dataclass(frozen=True, slots=True)
class Vertex:
    """A vertex. `version` counts the writes to it; one that is not stored yet has version 0 and may have no home."""

    id: str
    label: str = ""
    props: Props = field(default_factory=dict)
    home: str | None = None
    version: int = 0


@dataclass(frozen=True, slots=True)
class Edge:
    """A directed edge. Its home is always that of its source."""

    id: str
    src: str
    dst: str
    label: str = ""
    props: Props = field(default_factory=dict)
    home: str | None = None
    version: int = 0


def check_id(item_id: object) -> str:
    if not isinstance(item_id, str):
        raise InvalidInput(f"an id is text, not {type(item_id).__name__}: write it as str(...)")
    if not item_id:
        raise InvalidInput("an id cannot be empty")
    _check_text("id", item_id, MAX_ID_BYTES)
    return item_id


def check_ids(item_ids: Sequence[Any]) -> None:
    """`check_id` for each, but at once for the usual ids, which are short and ASCII."""
    try:
        joined = "".join(item_ids)
        if (
            joined.isascii()
            and all(item_ids)
            and (len(joined) <= MAX_ID_BYTES or max(map(len, item_ids)) <= MAX_ID_BYTES)
        ):
            return
    except TypeError:
        pass
    for item_id in item_ids:
        check_id(item_id)


def pack_body(label: str, props: Mapping[str, Any] | None) -> bytes:
    """An item's label and properties as they are stored and sent. Its length is the item's size on the bill."""
    if label == "" and (props is None or (type(props) is dict and not props)):
        return _EMPTY_BODY
    if not isinstance(label, str):
        raise InvalidInput(f"a label is text, not {type(label).__name__}")
    _check_text("label", label, MAX_LABEL_BYTES)
    if props is None:
        props = {}
    if not isinstance(props, Mapping):
        raise InvalidInput(f"props must be a dict, not {type(props).__name__}")
    props = dict(props)
    if props:
        _check_values(props)
    try:
        body = cast(bytes, msgpack.packb((label, props)))
    except UnicodeEncodeError as error:
        raise InvalidInput(f"a property holds text that is not valid Unicode: {error.reason}") from None
    if len(body) > MAX_ITEM_BYTES:
        raise InvalidInput(f"the properties take {len(body):,} bytes; the limit is {MAX_ITEM_BYTES:,}")
    return body


def unpack_body(body: bytes) -> tuple[str, Props]:
    label, props = msgpack.unpackb(body)
    return label, props


def padding(size_bytes: int) -> Props:
    """Properties that make an unlabelled item `size_bytes` large, as nearly as msgpack allows."""
    room = size_bytes - len(pack_body("", {"payload": b""}))
    if room < 0:
        return {}
    longer_header = 0 if room < 2**8 else 1 if room <= 2**16 else 3
    return {"payload": bytes(room - longer_header)}


def batched(items: Iterable[T], size_of: Callable[[T], int], max_items: int, max_bytes: int) -> Iterator[list[T]]:
    """Each batch ends with the item that takes it to either limit."""
    batch, size_bytes = [], 0
    for item in items:
        batch.append(item)
        size_bytes += size_of(item)
        if len(batch) == max_items or size_bytes >= max_bytes:
            yield batch
            batch, size_bytes = [], 0
    if batch:
        yield batch


def _check_text(what: str, text: str, limit_bytes: int) -> None:
    try:
        too_long = len(text) > limit_bytes or len(text.encode()) > limit_bytes
    except UnicodeEncodeError:
        raise InvalidInput(f"the {what} {text!a} is not valid Unicode") from None
    if too_long:
        raise InvalidInput(f"the {what} {text[:40]!r}... is longer than the limit of {limit_bytes} bytes")


def _check_values(props: Props) -> None:
    """Walk the properties, giving up as soon as they are too deep or certain to be too large."""
    room = MAX_ITEM_BYTES
    pending: list[tuple[object, Any, int]] = [(None, props, 0)]
    while pending:
        name, value, depth = pending.pop()
        if isinstance(value, str | bytes):
            room -= len(value)
        elif isinstance(value, int):
            if not -(2**63) <= value < 2**64:
                raise InvalidInput(f"property {name!r} holds an integer that does not fit in 64 bits; store it as text")
        elif isinstance(value, dict | list | tuple):
            if depth > MAX_NESTING:
                raise InvalidInput(f"property {name!r} is nested deeper than the limit of {MAX_NESTING} levels")
            room -= len(value)
            if room >= 0 and isinstance(value, dict):
                for key, inner in value.items():
                    if not isinstance(key, str):
                        raise InvalidInput(f"property names are text, and {key!r} is not")
                    pending.append((name if depth else key, inner, depth + 1))
            elif room >= 0:
                pending.extend((name, inner, depth + 1) for inner in value)
        elif value is not None and not isinstance(value, float):
            raise InvalidInput(
                f"property {name!r} is a {type(value).__name__}; use None, bool, a number, str, bytes, list or dict"
            )
        if room < 0:
            raise InvalidInput(f"the properties are larger than the limit of {MAX_ITEM_BYTES:,} bytes")
