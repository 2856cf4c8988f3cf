"""GraphBinary 1.0."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from enum import IntEnum
from struct import Struct
from typing import Any
from uuid import UUID

from ...actors.records import Key
from ...actors.traversal.language.faults import Unsupported, check_nesting
from ...actors.traversal.language.values import (
    Bytecode,
    Edge,
    Entry,
    Long,
    Path,
    Predicate,
    Property,
    Set,
    Token,
    Vertex,
    boxed,
    checked_number,
    unboxed,
)
from ...actors.traversal.results import Item
from .protocol import EPOCH, MILLISECOND, Format, Request, Response, element, no_lambdas, strategy, token, widened

_VERSION = b"\x81"
_NULL = b"\xfe\x01"
_INT, _LONG, _DOUBLE, _FLOAT, _SHORT, _BYTE = (Struct(f">{form}") for form in "iqdfhb")
_OFFSET_TIME = Struct(">ibbqi")
_CODED_INT, _CODED_LONG, _CODED_DOUBLE = (Struct(f">Bx{form}").pack for form in "iqd")

_ENUM_CODES = {
    **{"Barrier": 0x13, "Cardinality": 0x16, "Column": 0x17, "Direction": 0x18, "Operator": 0x19, "Order": 0x1A},
    **{"Pick": 0x1B, "Pop": 0x1C, "Scope": 0x1F, "T": 0x20, "Merge": 0x2E, "DT": 0x2F, "GType": 0x30},
}


class Code(IntEnum):
    INT, LONG, STRING, DATE, TIMESTAMP, CLASS, DOUBLE, FLOAT, LIST, MAP, SET, UUID, EDGE, PATH, PROPERTY = range(1, 16)
    VERTEX, VERTEX_PROPERTY, BINDING, BYTECODE, LAMBDA, P = 0x11, 0x12, 0x14, 0x15, 0x1D, 0x1E
    TRAVERSER, BIG_DECIMAL, BIG_INTEGER, BYTE, BYTE_BUFFER, SHORT, BOOLEAN, TEXT_P, STRATEGY = range(0x21, 0x2A)
    CHAR, OFFSET_DATE_TIME = 0x80, 0x88


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._depth = data, 0, 0

    def take(self, count: int) -> bytes:
        start, self._at = self._at, self._at + count
        if count < 0 or self._at > len(self._data):
            raise ValueError(f"a length before byte {start:,} does not fit the request")
        return self._data[start : self._at]

    def number(self, form: Struct = _INT) -> Any:
        return form.unpack(self.take(form.size))[0]

    def count(self) -> range:
        if not 0 <= (count := self.number()) <= len(self._data):
            raise ValueError(f"the count before byte {self._at:,} does not fit the request")
        return range(count)

    def text(self) -> str:
        return self.take(self.number()).decode()

    def value(self) -> Any:
        code, flag = self.take(2)
        if flag & 1:
            return None
        if code not in _READERS:
            raise Unsupported(f"GraphBinary's type {code:#04x} in a request")
        self._depth += 1
        check_nesting(self._depth)
        value = _READERS[code](self)
        self._depth -= 1
        return value

    def values(self) -> list[Any]:
        return [self.value() for _ in self.count()]

    def map(self) -> dict[Any, Any]:
        return {boxed(self.value()): self.value() for _ in self.count()}

    def instructions(self) -> list[list[Any]]:
        return [[self.text(), *self.values()] for _ in self.count()]

    def big_integer(self) -> int:
        return checked_number(int.from_bytes(self.take(self.number()), signed=True))

    def big_decimal(self) -> Decimal:
        scale = self.number()
        return checked_number(Decimal(f"{self.big_integer()}E{-scale}"))

    def vertex(self) -> Any:
        id, *_ = self.value(), self.text(), self.value()
        return element(Vertex, id)

    def edge(self) -> Any:
        id, *_ = [read() for read in (self.value, self.text) * 3 + (self.value, self.value)]
        return element(Edge, id)

    def char(self) -> str:
        first = self.take(1)
        return (first + self.take(sum(first[0] >= lead for lead in (0xC0, 0xE0, 0xF0)))).decode()

    def offset_time(self) -> datetime:
        year, month, day, nanos, offset_s = _OFFSET_TIME.unpack(self.take(_OFFSET_TIME.size))
        midnight = datetime(year, month, day, tzinfo=timezone(timedelta(seconds=offset_s)))
        return midnight + timedelta(microseconds=nanos // 1000)

    def refuse_lambda(self) -> None:
        raise no_lambdas()

    def request(self) -> Request:
        request = Request(self.text(), self.text(), self.map())
        if self._at < len(self._data):
            raise ValueError(f"there is more after the request's end, at byte {self._at:,}")
        return request


_READERS: dict[int, Callable[[_Reader], Any]] = {
    Code.INT: _Reader.number,
    Code.LONG: lambda r: Long(r.number(_LONG)),
    Code.SHORT: lambda r: r.number(_SHORT),
    Code.BYTE: lambda r: r.number(_BYTE),
    Code.DOUBLE: lambda r: r.number(_DOUBLE),
    Code.FLOAT: lambda r: widened(r.number(_FLOAT)),
    Code.BIG_INTEGER: _Reader.big_integer,
    Code.BIG_DECIMAL: _Reader.big_decimal,
    Code.BOOLEAN: lambda r: r.take(1) == b"\1",
    Code.STRING: _Reader.text,
    Code.CHAR: _Reader.char,
    Code.BYTE_BUFFER: lambda r: r.take(r.number()),
    Code.UUID: lambda r: UUID(bytes=r.take(16)),
    **dict.fromkeys((Code.DATE, Code.TIMESTAMP), lambda r: EPOCH + r.number(_LONG) * MILLISECOND),
    Code.OFFSET_DATE_TIME: _Reader.offset_time,
    Code.LIST: _Reader.values,
    Code.SET: lambda r: Set.of(r.values()),
    Code.MAP: _Reader.map,
    Code.VERTEX: _Reader.vertex,
    Code.EDGE: _Reader.edge,
    Code.BINDING: lambda r: (r.text(), r.value())[1],
    Code.BYTECODE: lambda r: Bytecode(r.instructions(), r.instructions()),
    **dict.fromkeys((Code.P, Code.TEXT_P), lambda r: Predicate(r.text(), r.values())),
    Code.CLASS: lambda r: strategy(r.text(), {}),
    Code.STRATEGY: lambda r: strategy(r.text(), r.map()),
    Code.LAMBDA: _Reader.refuse_lambda,
    **{code: lambda r, kind=kind: token(kind, r.value()) for kind, code in _ENUM_CODES.items()},
}


def _open(payload: bytes) -> tuple[UUID, Callable[[], Request]]:
    reader = _Reader(payload)
    if reader.take(1) != _VERSION:
        raise ValueError("it does not start as GraphBinary 1.0 does")
    return UUID(bytes=reader.take(16)), reader.request


def _sized(data: bytes) -> bytes:
    return _INT.pack(len(data)) + data


def _coded(code: int, data: bytes) -> bytes:
    return _CODED_INT(code, len(data)) + data


def _big(number: int) -> bytes:
    return _sized(number.to_bytes(number.bit_length() // 8 + 1, signed=True))


def _sequence(code: int, parts: Sequence[bytes]) -> bytes:
    return _CODED_INT(code, len(parts)) + b"".join(parts)


class _Writer:
    def __init__(self, items: Mapping[Key, Item]) -> None:
        self._items = items

    def value(self, value: Any) -> bytes:
        kind = type(value)
        if kind is str:
            return _coded(Code.STRING, value.encode())
        if kind is int or kind is Long:
            if kind is int and -(2**31) <= value < 2**31:
                return _CODED_INT(Code.INT, value)
            return (
                _CODED_LONG(Code.LONG, value)
                if -(2**63) <= value < 2**63
                else b"%c\0%b" % (Code.BIG_INTEGER, _big(value))
            )
        if kind is Vertex or kind is Edge:
            return self._element(value)
        if kind is list or kind is Set:
            return _sequence(Code.LIST, list(map(self.value, value))) if kind is list else self._set(value.items)
        if kind is dict:
            return _sequence(Code.MAP, [self.value(unboxed(key)) + self.value(inner) for key, inner in value.items()])
        return self._rarer(value)

    def _set(self, items: list[Any]) -> bytes:
        return _sequence(Code.SET, list(map(self.value, items)))

    def _rarer(self, value: Any) -> bytes:
        match value:
            case None:
                return _NULL
            case bool():
                code, data = Code.BOOLEAN, bytes([value])
            case float():
                return _CODED_DOUBLE(Code.DOUBLE, value)
            case bytes():
                return _coded(Code.BYTE_BUFFER, value)
            case Token(kind, name):
                code, data = _ENUM_CODES[kind], self.value(name)
            case Entry(key, inner):
                return _sequence(Code.MAP, [self.value(key) + self.value(inner)])
            case Path(items, labels):
                code, data = Code.PATH, _sequence(Code.LIST, list(map(self._set, labels))) + self.value(items)
            case Property(owner, name, inner):
                code, data = Code.PROPERTY, _sized(name.encode()) + self.value(inner) + _NULL
                if type(owner) is Vertex:
                    code, data = Code.VERTEX_PROPERTY, self.value(value.id) + data + _sequence(Code.LIST, ())
            case UUID():
                code, data = Code.UUID, value.bytes
            case Decimal():
                sign, digits, exponent = value.as_tuple()
                code, data = Code.BIG_DECIMAL, _INT.pack(-int(exponent)) + _big(int(Decimal((sign, digits, 0))))
            case datetime(tzinfo=None):
                return _CODED_LONG(Code.DATE, (value - EPOCH) // MILLISECOND)
            case _:
                since = value - value.replace(hour=0, minute=0, second=0, microsecond=0)
                nanos, offset_s = 1000 * (since // timedelta(microseconds=1)), int(value.utcoffset().total_seconds())
                code, data = (
                    Code.OFFSET_DATE_TIME,
                    _OFFSET_TIME.pack(value.year, value.month, value.day, nanos, offset_s),
                )
        return bytes((code, 0)) + data

    def _element(self, value: Vertex | Edge) -> bytes:
        label, props, src, dst = self._items[value.key]
        named = _coded(Code.STRING, value.key[1:]) + _sized(label.encode())
        listed = _sequence(Code.LIST, [self._rarer(Property(value, *each)) for each in props.items()])
        if type(value) is Vertex:
            return b"%c\0%b%b" % (Code.VERTEX, named, listed)
        # An edge that the traversal dropped before reading it has no known ends.
        ends = (
            _coded(Code.STRING, end[1:]) + _sized(self._items[end][0].encode()) if end else _NULL + _sized(b"")
            for end in (dst, src)
        )
        return b"%c\0%b%b%b%b" % (Code.EDGE, named, b"".join(ends), _NULL, listed)


def _write(response: Response) -> bytes:
    request_id, status, message, values, bulks, items = response
    data = _NULL
    if values is not None:
        parts = list(map(_Writer(items).value, values))
        if bulks is not None:
            parts = [_CODED_LONG(Code.TRAVERSER, bulk) + part for bulk, part in zip(bulks, parts, strict=True)]
        data = _sequence(Code.LIST, parts)
    named = b"\0" + request_id.bytes if request_id else b"\1"
    no_attributes = no_meta = _INT.pack(0)
    return b"".join((_VERSION, named, _INT.pack(status), b"\0", _sized(message.encode()), no_attributes, no_meta, data))


GRAPHBINARY = Format(_open, _write)
