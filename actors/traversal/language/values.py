"""What a traverser can stand on, beside Python's own scalars, lists and dicts, and what a step can be given."""

from collections.abc import Hashable, Iterable
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from msgspec import Struct

from ....model.errors import InvalidInput
from ....model.items import MAX_ID_BYTES
from ...records import Key, id_of
from .faults import MAX_DIGITS, MAX_VALUE_PARTS, check_nesting

MISSING: Any = object()  # No value at all, where None is a value.


class Long(int):
    """An integer that is sent in 64 bits however small it is, as typed drivers expect of a count."""

    __slots__ = ()


class Element(Struct, frozen=True, gc=False):
    key: Key


class Vertex(Element, frozen=True, gc=False):
    pass


class Edge(Element, frozen=True, gc=False):
    pass


class Property(Struct, frozen=True):
    owner: Element
    name: str
    value: Any

    @property
    def id(self) -> str:
        return f"{id_of(self.owner.key)}/{self.name}"


class Path(Struct, frozen=True):
    items: list[Any]
    labels: list[list[str]]


class Set(Struct, frozen=True):
    items: list[Any]

    @classmethod
    def of(cls, items: Iterable[Any]) -> "Set":
        return cls([unboxed(key) for key in dict.fromkeys(map(boxed, items))])


class Entry(Struct, frozen=True):
    key: Any
    value: Any


class Token(Struct, frozen=True):
    """A member of one of Gremlin's enums, such as `T.id`."""

    kind: str
    name: str

    def __repr__(self) -> str:
        return f"{self.kind}.{self.name}"


class Predicate(Struct, frozen=True):
    name: str
    args: list[Any]


class Bytecode(Struct, frozen=True):
    """A traversal as it is written. Each instruction is a name and then its arguments."""

    steps: list[list[Any]]
    sources: list[list[Any]] = []  # What was called on `g` before the first step.


class Strategy(Struct, frozen=True):
    name: str
    settings: dict[Any, Any]


ID, LABEL, KEY, VALUE = (Token("T", name) for name in ("id", "label", "key", "value"))
OUT, IN, BOTH = (Token("Direction", name) for name in ("OUT", "IN", "BOTH"))
LOCAL, GLOBAL = Token("Scope", "local"), Token("Scope", "global")
SINGLE = Token("Cardinality", "single")

NUMBERS = frozenset({int, Long, float, Decimal})
COLLECTIONS = frozenset({list, dict, Set, Path})
_TOO_LARGE = 10**MAX_DIGITS
OWN_KEYS = frozenset({str, int, Long, bytes, type(None), Vertex, Edge, Token, UUID, datetime})
_SCALARS = OWN_KEYS | NUMBERS | {bool}


class Boxed:
    """A map's key that Python could not hash, or would take for another: it holds that True, 1 and 1.0 are one."""

    __slots__ = ("_form", "value")

    def __init__(self, value: Any) -> None:
        self.value, self._form = value, _form(value)

    def __hash__(self) -> int:
        return hash(self._form)

    def __eq__(self, other: object) -> bool:
        return type(other) is Boxed and self._form == other._form


def boxed(value: Any) -> Hashable:
    """The value as a dict's key. Two keys are the same if Gremlin calls their values equivalent."""
    return value if type(value) in OWN_KEYS else Boxed(value)


def unboxed(key: Any) -> Any:
    return key.value if type(key) is Boxed else key


def _form(value: Any) -> Hashable:
    kind = type(value)
    if kind in OWN_KEYS:
        return value
    if kind in _SCALARS:
        return kind, value if value == value else None
    if kind is dict:
        return kind, frozenset((key, _form(inner)) for key, inner in value.items())
    if kind is Property:
        return kind, value.name, value.owner if type(value.owner) is Vertex else _form(value.value)
    return kind, (frozenset if kind is Set else tuple)(map(_form, parts(value)))


def members(value: Any) -> list[Any] | None:
    """What `unfold` makes of a collection. None for anything else."""
    kind = type(value)
    if kind is dict:
        return [Entry(unboxed(key), inner) for key, inner in value.items()]
    return value if kind is list else value.items if kind is Set or kind is Path else None


def size_of(collection: Any) -> int:
    return len(collection if type(collection) in (list, dict) else collection.items)


def parts(value: Any) -> list[Any]:
    """The values directly inside one that is no scalar."""
    kind = type(value)
    if kind is dict:
        return [*map(unboxed, value), *value.values()]
    if kind is Entry:
        return [value.key, value.value]
    inside = [value.value] if kind is Property else members(value)
    if inside is None:
        raise InvalidInput(f"{describe(value)} cannot stand where a value is needed")
    return inside


def weigh(value: Any) -> int:
    """How many parts a value has. A few steps can double that over and over, so all that a step builds is weighed."""
    weight, level, depth = 1, [value], 0
    while nested := [each for each in level if type(each) not in _SCALARS]:
        check_nesting(depth := depth + 1)
        level = []
        for each in nested:
            level += parts(each)
            if weight + len(level) > MAX_VALUE_PARTS:
                raise InvalidInput(f"a value would have more than {MAX_VALUE_PARTS:,} parts; add dedup() or limit()")
        weight += len(level)
    return weight


def inside(values: list[Any], most_bytes: int) -> tuple[list[Any], list[Element], int]:
    """The parts of these values, the elements among them, and about how many bytes they take without their parts."""
    nested, elements, size_bytes = [], [], 0
    for value in values:
        kind = type(value)
        size_bytes += len(value) + 8 if kind is str or kind is bytes else 8
        if kind is Vertex or kind is Edge:
            elements.append(value)
        elif kind not in _SCALARS:
            nested += parts(value)
            if 8 * len(nested) > most_bytes:
                return [], [], most_bytes + 1
    return nested, elements, size_bytes


def checked_number(number: Any) -> Any:
    if type(number) is Decimal:
        too_long = not number.is_finite() or max(abs(number.adjusted()), len(number.as_tuple().digits)) > MAX_DIGITS
    else:
        too_long = isinstance(number, int) and not -_TOO_LARGE < number < _TOO_LARGE
    if too_long:
        raise InvalidInput(f"a number has more than the limit of {MAX_DIGITS} digits")
    return number


def as_id(value: Any) -> Any:
    """Ids are text, so a whole number or a UUID stands for its text, and an element for its id."""
    if isinstance(value, Element):
        return id_of(value.key)
    if type(value) is float and value.is_integer():
        return str(int(value))
    return str(int(value)) if type(value) in (int, Long) else str(value) if type(value) is UUID else value


def keys_for(prefix: bytes, ids: Iterable[Any]) -> list[Key]:
    """The keys of these ids, without those that no item could have."""
    encoded = (id.encode() for id in map(as_id, ids) if type(id) is str)
    return [prefix + id for id in encoded if 0 < len(id) <= MAX_ID_BYTES]


def flattened(args: Iterable[Any]) -> list[Any]:
    return [each for arg in args for each in (arg if type(arg) is list else arg.items if type(arg) is Set else [arg])]


def describe(value: Any) -> str:
    """A value, short enough for a message."""
    if isinstance(value, Element):
        return f"the {type(value).__name__.lower()} {id_of(value.key)!r}"
    if type(value) in _SCALARS:
        return "null" if value is None else repr(value)[:60]
    names = {dict: "map", Bytecode: "traversal", Entry: "map's entry", object: "traversal's start"}
    return f"a {names.get(type(value), type(value).__name__.lower())}"
