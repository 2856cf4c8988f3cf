"""Vertices and edges as users see them, and the limits on what they may hold."""

import datetime
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import msgpack
from msgspec.msgpack import Decoder

from .errors import InvalidInput

MAX_ID_BYTES = 240  # An adjacency key holds two ids, and LMDB's keys end at 511 bytes.
MAX_LABEL_BYTES = 240
MAX_ITEM_BYTES = 2**20
MAX_NESTING = 16
MAX_READ_ITEMS = 100_000
MAX_TIMEOUT_S = 300

Props = dict[str, Any]
T = TypeVar("T")

_EMPTY_BODY = cast(bytes, msgpack.packb(("", {})))
_CURES = {
    "timedelta": "store a number, such as its total_seconds()",
    "timedelta64": "store a number, such as value / np.timedelta64(1, 's')",
    "set": "store sorted(value)",
    "frozenset": "store sorted(value)",
    "series": "store value.to_numpy()",
    "bytearray": "store bytes(value)",
    **dict.fromkeys(("decimal", "fraction", "uuid", "period"), "store str(value)"),
}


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


def thawed(frozen: type) -> Any:
    """A class for making a frozen dataclass with slots at a fifth of the cost: set its fields, and then `__class__`."""
    return type(frozen.__name__, (), {"__slots__": vars(frozen)["__slots__"]})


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


def plain_body(label: str | None, props: Mapping[str, Any] | None) -> tuple[str, Props]:
    """A label and properties as a read gives them back.

    numpy's scalars and arrays become Python's values and lists, dates and times become ISO 8601 text, and the missing
    values NaT and NA become None.
    """
    if label is None:
        label = ""
    elif type(label) is not str:
        if not isinstance(label, str):
            raise InvalidInput(f"a label is text, not {type(label).__name__}; give None for no label")
        label = str.__str__(label)
    if label:
        _check_text("label", label, MAX_LABEL_BYTES)
    if props is None:
        return label, {}
    if type(props) is not dict and not isinstance(props, Mapping):
        raise InvalidInput(f"props must be a dict, not {type(props).__name__}")
    return label, dict(props) if _is_flat(props) else _Walk().plain(dict(props), None, 0)


def pack_body(label: str | None, props: Mapping[str, Any] | None) -> bytes:
    """An item's label and properties as they are stored and sent. Its length is the item's size on the bill."""
    if type(label) is str and not label and (props is None or (type(props) is dict and not props)):
        return _EMPTY_BODY
    try:
        body = cast(bytes, msgpack.packb(plain_body(label, props)))
    except UnicodeEncodeError as error:
        raise InvalidInput(f"a property holds text that is not valid Unicode: {error.reason}") from None
    if len(body) > MAX_ITEM_BYTES:
        raise InvalidInput(f"the properties take {len(body):,} bytes; the limit is {MAX_ITEM_BYTES:,}")
    return body


unpack_body: Callable[[bytes], tuple[str, Props]] = Decoder(tuple[Any, Any]).decode


def label_of(body: bytes) -> str:
    """Without unpacking the properties."""
    unpacker = msgpack.Unpacker(read_size=MAX_LABEL_BYTES + 8)
    unpacker.feed(body[: MAX_LABEL_BYTES + 8])
    unpacker.read_array_header()
    return unpacker.unpack()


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


def _is_flat(props: Mapping[str, Any]) -> bool:
    """Whether the properties are a few plain scalars, as most are, which need no walk."""
    room = MAX_ITEM_BYTES - len(props)
    for name, value in props.items():
        kind = type(value)
        if kind is str or kind is bytes:
            room -= len(value)
        elif not (-(2**63) <= value < 2**64 if kind is int else kind is float or kind is bool or value is None):
            return False
        if type(name) is not str:
            return False
    return room >= 0


class _Walk:
    """Makes properties plain, giving up as soon as they are too deep or certain to be too large."""

    def __init__(self) -> None:
        self._room = MAX_ITEM_BYTES

    def plain(self, value: Any, name: str | None, depth: int) -> Any:
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, str | bytes):
            self._take(len(value))
            return str.__str__(value) if isinstance(value, str) else bytes(value)
        if isinstance(value, int):
            if not -(2**63) <= value < 2**64:
                raise InvalidInput(f"property {name!r} holds an integer that does not fit in 64 bits; store it as text")
            return int(value)
        if isinstance(value, float):
            return float(value)
        if depth > MAX_NESTING and isinstance(value, dict | list | tuple):
            raise InvalidInput(f"property {name!r} is nested deeper than the limit of {MAX_NESTING} levels")
        if isinstance(value, list | tuple):
            self._take(len(value))
            return [self.plain(inner, name, depth + 1) for inner in value]
        if isinstance(value, dict):
            self._take(len(value))
            return {_name(key): self.plain(inner, name if depth else key, depth + 1) for key, inner in value.items()}
        return self._foreign(value, name, depth)

    def _foreign(self, value: Any, name: str | None, depth: int) -> Any:
        kind = type(value).__name__
        if kind in ("NaTType", "NAType", "MaskedConstant"):
            return None
        if isinstance(value, datetime.date | datetime.time):
            return value.isoformat()
        numpy = sys.modules.get("numpy")  # Whoever has its values has loaded it, and others need not wait for it.
        if numpy and isinstance(value, numpy.ndarray):
            self._take(value.size)
            self._room += value.size  # It is counted again as a list.
            if value.ndim == 0:  # One level down, as it may hold itself.
                return self.plain([value[()]], name, depth)[0]
            return self.plain(list(value) if value.dtype.kind in "mM" else value.tolist(), name, depth)
        if numpy and isinstance(value, numpy.generic):
            if value.dtype.kind == "M":
                return None if numpy.isnat(value) else _iso_text(value)
            if value.dtype.kind in "biuf":
                return float(value) if value.dtype.kind == "f" else value.item()
        cure = _CURES.get(kind.lower(), "use None, bool, a number, str, bytes, a date, a time, list or dict")
        raise InvalidInput(f"property {name!r} is a {kind}; {cure}")

    def _take(self, size_bytes: int) -> None:
        self._room -= size_bytes
        if self._room < 0:
            raise InvalidInput(f"the properties are larger than the limit of {MAX_ITEM_BYTES:,} bytes")


def _name(key: object) -> str:
    if not isinstance(key, str):
        raise InvalidInput(f"property names are text, and {key!r} is not")
    return str.__str__(key)


def _iso_text(moment: Any) -> str:
    """A numpy.datetime64 as `isoformat` would write it, so that one moment is one text whatever its unit."""
    if "T" not in str(moment):
        return str(moment)
    fraction = str(moment).partition(".")[2].rstrip("0")
    digits = fraction.ljust(6 if len(fraction) <= 6 else 9, "0")
    return str(moment.astype("datetime64[s]")) + (f".{digits}" if fraction else "")
