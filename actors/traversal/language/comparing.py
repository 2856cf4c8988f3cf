"""TinkerPop's comparability, which predicates use, and its orderability, which is total."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from ...records import Key
from .values import Edge, Entry, Long, Path, Property, Set, Token, Vertex, members, parts

_KINDS = (
    (type(None),),
    (bool,),
    (int, Long, float, Decimal),
    (datetime,),
    (str,),
    (UUID,),
    (Vertex,),
    (Edge,),
    (Property,),
    (Path,),
    (Set,),
    (list,),
    (dict,),
    (Entry,),
    (bytes,),
    (Token,),
)
_RANKS = {kind: rank for rank, kinds in enumerate(_KINDS) for kind in kinds}
_NUMBER = _RANKS[int]
_NESTED = frozenset({Path, Set, list, dict, Entry})


def order_key(value: Any) -> tuple[Any, ...]:
    """Sorts any values: by kind, and within a kind as they compare, with NaN after every other number."""
    kind = type(value)
    rank = _RANKS.get(kind, -1)
    if rank == _NUMBER:
        return (rank, 0, value) if value == value else (rank, 1)
    if kind is Vertex or kind is Edge:
        return rank, _id_key(value.key)
    if kind is Property:
        if type(value.owner) is Vertex:
            return rank, 0, _id_key(value.owner.key), value.name
        return rank, 1, value.name, order_key(value.value)
    if kind in _NESTED:
        return rank, [order_key(each) for each in _sequence(value)]
    if kind is datetime:
        return rank, value if value.tzinfo else value.replace(tzinfo=UTC)
    if kind is Token:  # Among the keys of a map, `T.id` sorts as "id" does.
        return _RANKS[str], value.name, value.kind
    return (rank,) if value is None or rank < 0 else (rank, value)


def compare(a: Any, b: Any) -> int | None:
    """Below, at or above 0. None for values of different kinds, and for NaN."""
    kind, rank = type(a), _RANKS.get(type(a))
    if rank != _RANKS.get(type(b)):
        return None
    if rank == _NUMBER:
        if a != a or b != b:
            return None
        if kind is not type(b) and {kind, type(b)} == {float, Decimal}:
            a, b = float(a), float(b)
    elif kind in _NESTED:
        a, b = _sequence(a), _sequence(b)
        return next((sign for sign in map(compare, a, b) if sign != 0), len(a) - len(b))
    elif kind is not str:
        a, b = order_key(a), order_key(b)
    return (a > b) - (a < b)


def equal(a: Any, b: Any) -> bool:
    return a == b if type(a) is str else compare(a, b) == 0


def _sequence(value: Any) -> list[Any]:
    return sorted(members(value) or (), key=order_key) if type(value) in (Set, dict) else parts(value)


def _id_key(key: Key) -> tuple[int, int, Key]:
    """A number may be given as an id, so ids of digits alone sort as numbers do."""
    return (0, len(key), key) if key[1:].isdigit() else (1, 0, key)
