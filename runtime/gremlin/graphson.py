"""GraphSON 3.0, with types."""

import json
import math
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Any
from uuid import UUID

import msgspec

from ...actors.records import Key, id_of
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
from .protocol import ENUMS, EPOCH, MILLISECOND, Format, Request, Response, element, moment, no_lambdas, strategy, token

_SPREAD_PREDICATES = ("and", "or", "between", "inside", "outside")  # Their value lists their arguments.
_encode = msgspec.json.Encoder(decimal_format="number").encode


def _read(node: Any, depth: int) -> Any:
    check_nesting(depth)
    if type(node) is list:
        return [_read(each, depth + 1) for each in node]
    if type(node) is not dict:
        return _scalar(node)
    if "@type" not in node:
        return {_scalar(key): _read(each, depth + 1) for key, each in node.items()}
    name = node["@type"].partition(":")[2] if type(node["@type"]) is str else ""
    return _read_typed(name, node.get("@value"), depth + 1)


def _scalar(node: Any) -> Any:
    if type(node) is str:
        node.encode()  # JSON can spell half of a surrogate pair, and nothing else can.
    return float(node) if type(node) is Decimal else checked_number(node)


def _read_typed(name: str, content: Any, depth: int) -> Any:
    def instructions(rows: Any) -> list[list[Any]]:
        if type(rows) is not list or any(type(row) is not list or not row or type(row[0]) is not str for row in rows):
            raise ValueError("an instruction is a list that starts with a name")
        return [[_read(each, depth) for each in row] for row in rows]

    match name, content:
        case "Int32" | "Int16" | "Byte" | "BigInteger" | "Int64", int() | str():
            return (Long if name == "Int64" else int)(checked_number(int(content)))
        case "Double" | "Float", int() | float() | Decimal() | str():
            return float(content)
        case "BigDecimal", int() | Decimal() | str():
            return checked_number(Decimal(content))
        case "Char", str():
            return _scalar(content)
        case "UUID", str():
            return UUID(content)
        case "ByteBuffer", str():
            return b64decode(content, validate=True)
        case "Date" | "Timestamp", int():
            return EPOCH + content * MILLISECOND
        case "OffsetDateTime", str():
            return moment(content)
        case "List" | "Set" | "Map", list():
            items = [_read(each, depth) for each in content]
            if name == "Map":
                return dict(zip(map(boxed, items[::2]), items[1::2], strict=True))
            return items if name == "List" else Set.of(items)
        case "Vertex" | "Edge", {"id": id}:
            return element(Vertex if name == "Vertex" else Edge, _read(id, depth))
        case "Binding", {"value": value}:
            return _read(value, depth)
        case "Bytecode", dict():
            return Bytecode(instructions(content.get("step", [])), instructions(content.get("source", [])))
        case "P" | "TextP", {"predicate": str(test)}:
            value = _read(content.get("value"), depth)
            return Predicate(_scalar(test), value if test in _SPREAD_PREDICATES and type(value) is list else [value])
        case "Class", str():
            return strategy(_scalar(content), {})
        case "Lambda", _:
            raise no_lambdas()
        case _, str() if name in ENUMS or name == "GType":
            return token(name, content)
        case _, dict() if name.endswith("Strategy"):
            settings = _read(content.get("conf", {}) if "fqcn" in content else content, depth)
            if type(settings) is dict:
                return strategy(_scalar(name), settings)
    raise Unsupported(f"GraphSON's type {name[:40]!a} with such a value in a request")


def _open(payload: bytes) -> tuple[UUID, Callable[[], Request]]:
    message = json.loads(payload.decode(), parse_float=Decimal)
    if type(message) is not dict or type(request_id := _read(message.get("requestId"), 0)) not in (str, UUID):
        raise ValueError("it is no object with a requestId")

    def request() -> Request:
        op, processor, args = (_read(message.get(name), 0) for name in ("op", "processor", "args"))
        if type(op) is not str or type(processor or "") is not str or type(args or {}) is not dict:
            raise ValueError("its op and processor must be text, and its args a map")
        return Request(op, processor or "", args or {})

    return UUID(str(request_id)), request


def _typed(name: str, content: Any) -> dict[str, Any]:
    return {"@type": name, "@value": content}


class _Writer:
    def __init__(self, items: Mapping[Key, Item]) -> None:
        self._items = items

    def value(self, value: Any) -> Any:
        match value:
            case str() | bool() | None:
                return value
            case int():
                narrow = type(value) is int and -(2**31) <= value < 2**31
                return _typed(
                    "g:Int32" if narrow else "g:Int64" if -(2**63) <= value < 2**63 else "gx:BigInteger", int(value)
                )
            case Vertex() | Edge():
                return self._element(value)
            case list():
                return _typed("g:List", list(map(self.value, value)))
            case dict():
                return _typed(
                    "g:Map", [self.value(part) for key, inner in value.items() for part in (unboxed(key), inner)]
                )
            case float():
                return _typed("g:Double", value if math.isfinite(value) else json.dumps(value))
            case Token(kind, name):
                return _typed(f"g:{kind}", name)
            case Set(items):
                return _typed("g:Set", list(map(self.value, items)))
            case Entry(key, inner):
                return _typed("g:Map", [self.value(key), self.value(inner)])
            case Path(items, labels):
                return _typed("g:Path", {"labels": self.value(list(map(Set, labels))), "objects": self.value(items)})
            case Property(Vertex(), name, inner):
                return _typed("g:VertexProperty", {"id": value.id, "value": self.value(inner), "label": name})
            case Property(_, name, inner):
                return _typed("g:Property", {"key": name, "value": self.value(inner)})
            case bytes():
                return _typed("gx:ByteBuffer", b64encode(value).decode())
            case datetime(tzinfo=None):
                return _typed("g:Date", (value - EPOCH) // MILLISECOND)
            case datetime():
                return _typed("gx:OffsetDateTime", value.isoformat())
        return _typed("g:UUID" if type(value) is UUID else "gx:BigDecimal", value)

    def _element(self, value: Vertex | Edge) -> Any:
        label, props, src, dst = self._items[value.key]
        fields: dict[str, Any] = {"id": id_of(value.key), "label": label}
        for name, end in (("inV", dst), ("outV", src)) if type(value) is Edge else ():
            fields |= {f"{name}Label": self._items[end][0] if end else "", name: end and id_of(end)}
        if props:
            written = {name: self.value(Property(value, name, inner)) for name, inner in props.items()}
            fields["properties"] = written if type(value) is Edge else {name: [each] for name, each in written.items()}
        return _typed(f"g:{type(value).__name__}", fields)


def _write(response: Response, typed: bool = True) -> bytes:
    request_id, status, message, values, bulks, items = response
    data, empty = None, _typed("g:Map", []) if typed else {}
    if values is not None:
        written = list(map(_Writer(items).value, values))
        if bulks is not None:
            pairs = zip(bulks, written, strict=True)
            written = [_typed("g:Traverser", {"bulk": _typed("g:Int64", bulk), "value": each}) for bulk, each in pairs]
        data = _typed("g:List", written)
    return _encode(
        {
            "requestId": request_id,
            "status": {"message": message, "code": int(status), "attributes": empty},
            "result": {"data": data, "meta": empty},
        }
    )


GRAPHSON = Format(_open, _write)
OTHER_JSON = Format(_open, partial(_write, typed=False))  # Only to tell a driver of GraphSON 1 or 2 why it is refused.
