"""What the store can hold of what Gremlin can say. Literals are checked before the traversal starts."""

from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from ....model.errors import InvalidInput
from ....model.items import check_id, pack_body
from ..language.faults import Unsupported
from ..language.values import SINGLE, Bytecode, Long, Set, Token, as_id, describe, weigh

_CURES = {
    datetime: ("dates", "store it as text or as milliseconds"),
    UUID: ("UUIDs", "store it as text"),
    Decimal: ("BigDecimals", "store it as a double or as text"),
    Set: ("sets", "store it as a list"),
}


def no_meta_properties() -> Unsupported:
    return Unsupported("meta-properties", "keep them in properties of their own, or in a map as the value")


def check_cardinality(cardinality: Any) -> None:
    if type(cardinality) is not Token or cardinality.kind != "Cardinality":
        raise InvalidInput(f"{describe(cardinality)} is no Cardinality")
    if cardinality != SINGLE:
        raise Unsupported(f"multi-properties ({cardinality})", "use Cardinality.single, with a list as the value")


def without_cardinality(value: Any, default: Token = SINGLE) -> Any:
    """In a map of properties, a value may come as `Cardinality.single(value)`."""
    match value:
        case Bytecode([], [["CardinalityValueTraversal", cardinality, inner]]):
            check_cardinality(cardinality)
            return inner
    check_cardinality(default)
    return value


def name_of(what: str, name: Any) -> str:
    """A label or a property's key."""
    if type(name) is not str or not name:
        raise InvalidInput(f"{what} can not be {describe(name)}; give text that is not empty")
    if name.startswith("~"):
        raise InvalidInput(f"{what} can not be a hidden key: {name[:60]}")
    return name


def stored_label(label: Any) -> str:
    pack_body(name_of("Label", label), None)
    return label


def stored_id(value: Any) -> str:
    if type(id := as_id(value)) is not str:
        raise InvalidInput(f"an id is text, a whole number or a UUID, and not {describe(value)}")
    return check_id(id)


def stored_value(name: str, value: Any) -> Any:
    weigh(value)
    plain = _plain(value)
    pack_body("", {name: plain})
    return plain


def _plain(value: Any) -> Any:
    kind = type(value)
    if kind in _CURES:
        raise Unsupported(f"{_CURES[kind][0]} as property values", _CURES[kind][1])
    if kind is list:
        return list(map(_plain, value))
    if kind is dict:
        if any(type(key) is not str for key in value):
            raise Unsupported("maps with keys other than text as property values")
        return {key: _plain(inner) for key, inner in value.items()}
    if value is not None and kind not in (bool, int, Long, float, str, bytes):
        raise InvalidInput(f"a property cannot hold {describe(value)}; store an id or a value of it")
    return int(value) if type(value) is Long else value
