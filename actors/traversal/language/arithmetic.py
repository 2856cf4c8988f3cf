"""Gremlin's `Operator`: how two values are made into one."""

import operator
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ....model.errors import InvalidInput
from .comparing import compare
from .faults import Unsupported
from .values import NUMBERS, Long, Set, Token, checked_number, describe, flattened

Operator = Callable[[Any, Any], Any]


def number(value: Any) -> Any:
    if type(value) not in NUMBERS:
        raise InvalidInput(f"{describe(value)} is no number, and arithmetic needs one")
    return value


def _promoting(operate: Operator) -> Operator:
    def apply(a: Any, b: Any) -> Any:
        if a is None or b is None:
            return a
        kinds = {type(number(a)), type(number(b))}
        result = checked_number(operate(Decimal(str(a)), Decimal(str(b))) if Decimal in kinds else operate(a, b))
        return Long(result) if Long in kinds and type(result) is int else result

    return apply


def _quotient(a: Any, b: Any) -> Any:
    """Integers divide towards zero."""
    if isinstance(a, int) and isinstance(b, int):
        return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
    return a / b


def _extreme(sign: int) -> Operator:
    def choose(a: Any, b: Any) -> Any:
        if a is None or b is None or a != a or b != b:
            return a if b is None or (b != b and a is not None) else b
        if (found := compare(a, b)) is None:
            raise InvalidInput(f"{describe(a)} and {describe(b)} are of different kinds, so neither is the greater")
        return b if found * sign < 0 else a

    return choose


def _logical(operate: Operator) -> Operator:
    def apply(a: Any, b: Any) -> Any:
        if not {type(a), type(b)} <= {bool, type(None)}:
            raise InvalidInput(f"{describe(a)} and {describe(b)} are not both true or false")
        return b if a is None else a if b is None else operate(a, b)

    return apply


def _add_all(a: Any, b: Any) -> Any:
    if a is None or b is None:
        return b if a is None else a
    if type(a) is dict and type(b) is dict:
        return a | b
    if type(a) not in (list, Set):
        raise InvalidInput(f"Operator.addAll cannot add {describe(b)} to {describe(a)}")
    return flattened([a, b]) if type(a) is list else Set.of(flattened([a, b]))


OPERATORS: dict[str, Operator] = {
    "sum": _promoting(operator.add),
    "sumLong": _promoting(operator.add),
    "minus": _promoting(operator.sub),
    "mult": _promoting(operator.mul),
    "div": _promoting(_quotient),
    "min": _extreme(-1),
    "max": _extreme(1),
    "and": _logical(operator.and_),
    "or": _logical(operator.or_),
    "assign": lambda _, b: b,
    "addAll": _add_all,
}


def operator_of(token: Any) -> Operator:
    if type(token) is not Token or token.kind != "Operator" or token.name not in OPERATORS:
        raise Unsupported(f"{describe(token)} as an Operator")
    return OPERATORS[token.name]
