"""Traversals and their results as msgpack, between a client and its origin DC.

What msgpack has no type for goes as an array that starts with a tag, so that msgpack's own limit on depth holds.
"""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from typing import Any, cast
from uuid import UUID

import msgpack
from msgspec.structs import astuple

from ....model.errors import InvalidInput
from .values import Boxed, Bytecode, Edge, Entry, Long, Path, Predicate, Property, Set, Strategy, Token, Vertex

_STRUCTS = Vertex, Edge, Property, Path, Set, Entry, Token, Predicate, Bytecode, Strategy
_FORMS: dict[type, tuple[Callable[[Any], tuple[Any, ...]], Callable[..., Any]]] = {
    **{kind: (astuple, kind) for kind in _STRUCTS},
    Boxed: (lambda key: (key.value,), Boxed),
    Long: (lambda number: (int(number),), Long),
    int: (lambda number: (str(number),), int),  # Only one that does not fit in 64 bits.
    Decimal: (lambda number: (str(number),), Decimal),
    UUID: (lambda uuid: (uuid.hex,), UUID),
    datetime: (lambda moment: (moment.isoformat(),), datetime.fromisoformat),
}
_TAGS = {kind: msgpack.ExtType(code, b"") for code, kind in enumerate(_FORMS)}


class _Tag:
    def __init__(self, make: Callable[..., Any]) -> None:
        self.make = make


_READ_TAGS = [_Tag(make) for _, make in _FORMS.values()]


def _tagged(value: Any) -> list[Any]:
    kind = type(value)
    return list(value) if isinstance(value, tuple) else [_TAGS[kind], *_FORMS[kind][0](value)]


def _untagged(array: list[Any]) -> Any:
    return array[0].make(*array[1:]) if array and type(array[0]) is _Tag else array


def pack_value(value: Any) -> bytes:
    try:
        return cast(bytes, msgpack.packb(value, default=_tagged, strict_types=True))
    except ValueError as error:
        raise InvalidInput(f"the traversal holds what cannot be sent: {error}") from None


def unpack_value(packed: bytes) -> Any:
    """Tuples come back as lists."""
    return msgpack.unpackb(packed, ext_hook=lambda code, _: _READ_TAGS[code], list_hook=_untagged, strict_map_key=False)
