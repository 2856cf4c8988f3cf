"""`P` and `TextP`, made into functions."""

import operator
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import repeat
from typing import Any

import re2

from ....model.errors import InvalidInput
from .comparing import compare, equal
from .faults import Unsupported
from .values import Edge, Long, Predicate, Vertex, describe, flattened, weigh

Test = Callable[[Any], bool]

CONNECTIVES = ("and", "or", "not")
_ORDERINGS = {"lt": operator.lt, "lte": operator.le, "gt": operator.gt, "gte": operator.ge}
_RANGES = {"between": ("and", "gte", "lt"), "inside": ("and", "gt", "lt"), "outside": ("or", "lt", "gt")}
_TEXTS = {"containing": operator.contains, "startingWith": str.startswith, "endingWith": str.endswith}
_NOT_TEXTS = {f"not{name[0].upper()}{name[1:]}": name for name in (*_TEXTS, "regex")}
NAMES = frozenset({"eq", "neq", "within", "without", "regex", "not", *_ORDERINGS, *_RANGES, *_TEXTS, *_NOT_TEXTS})
_HASHED = frozenset({str, int, Long, float, Vertex, Edge})


def as_predicate(value: Any) -> Predicate:
    """A plain value stands for `eq`. Ranges are spelt out, so that all but a connective has one operand or a list."""
    if type(value) is not Predicate:
        weigh(value)
        return Predicate("eq", [value])
    name, args = value.name, value.args
    if name in CONNECTIVES:
        if not args or (name == "not" and len(args) > 1) or any(type(arg) is not Predicate for arg in args):
            raise InvalidInput(f"P.{name}() takes {'one predicate' if name == 'not' else 'predicates'}")
        return Predicate(name, list(map(as_predicate, args)))
    if name not in NAMES:
        raise Unsupported(f"the predicate {name[:40]}()")
    weigh(args)
    if name in ("within", "without"):
        return Predicate(name, [flattened(args) if len(args) == 1 else args])
    if name in _RANGES:
        if len(args) != 2:
            raise InvalidInput(f"P.{name}() takes two values")
        joint, low, high = _RANGES[name]
        return Predicate(joint, [Predicate(low, args[:1]), Predicate(high, args[1:])])
    return Predicate(name, args if len(args) == 1 else [args])  # Drivers spread an operand that is a list.


def operands(predicate: Predicate) -> list[Any]:
    if predicate.name in CONNECTIVES:
        return [operand for inner in predicate.args for operand in operands(inner)]
    return predicate.args


def with_operands(predicate: Predicate, change: Callable[[Any], Any]) -> Predicate:
    """`change` is called in the order of `operands`."""
    if predicate.name in CONNECTIVES:
        return Predicate(predicate.name, [with_operands(inner, change) for inner in predicate.args])
    return Predicate(predicate.name, [change(predicate.args[0])])


def test_of(predicate: Predicate) -> Test:
    """The function for what `as_predicate` gave."""
    name, operand = predicate.name, predicate.args[0]
    if name == "and" and len(predicate.args) == 2:  # As every range is.
        first, second = map(test_of, predicate.args)
        return lambda value: first(value) and second(value)
    if name in CONNECTIVES:
        tests, joint = list(map(test_of, predicate.args)), all if name == "and" else any
        return lambda value: joint(test(value) for test in tests) != (name == "not")
    if name in ("eq", "neq"):
        return lambda value: equal(value, operand) == (name == "eq")
    if name in ("within", "without"):
        is_member = _membership(flattened([operand]))
        return is_member if name == "within" else lambda value: not is_member(value)
    if holds := _ORDERINGS.get(name):
        plain = type(operand) if type(operand) in (int, float, str) else None  # Python orders these as Gremlin does.
        return lambda value: (
            holds(value, operand)
            if type(value) is plain
            else (sign := compare(value, operand)) is not None and holds(sign, 0)
        )
    if type(operand) is not str:
        raise InvalidInput(f"TextP.{name}() takes text, not {describe(operand)}")
    wanted, name = name not in _NOT_TEXTS, _NOT_TEXTS.get(name, name)
    if name == "regex":
        search = _pattern(operand).search
        return lambda value: type(value) is str and (search(value) is not None) == wanted
    return lambda value: type(value) is str and _TEXTS[name](value, operand) == wanted


def tested_at_once(predicate: Predicate, values: list[Any]) -> Iterable[bool] | None:
    """`test_of` for each, if Python's own operators will do: the values and operands are all of one plain type."""
    kinds = set(map(type, values))
    return _at_once(predicate, values, kinds) if kinds in ({int}, {float}, {str}) else None


def _at_once(predicate: Predicate, values: list[Any], kinds: set[type]) -> Iterable[bool] | None:
    name, operand = predicate.name, predicate.args[0]
    if name == "and" and len(predicate.args) == 2:
        first, second = (_at_once(each, values, kinds) for each in predicate.args)
        return first and second and map(operator.and_, first, second)
    if name == "within" and kinds == {str} and set(map(type, choices := flattened([operand]))) == kinds:
        return map(set(choices).__contains__, values)
    holds = operator.eq if name == "eq" else _ORDERINGS.get(name)
    return map(holds, values, repeat(operand)) if holds and type(operand) in kinds else None


def _membership(choices: list[Any]) -> Test:
    hashed = {choice for choice in choices if type(choice) in _HASHED and choice == choice}
    others = [choice for choice in choices if type(choice) not in _HASHED]

    def is_member(value: Any) -> bool:
        if type(value) not in _HASHED:
            return any(equal(value, choice) for choice in choices)
        return value in hashed or (bool(others) and any(equal(value, choice) for choice in others))

    return is_member


@lru_cache(maxsize=64)
def _pattern(text: str) -> Any:
    """RE2 takes linear time. A pattern that backtracks would hold up a whole DC."""
    options = re2.Options()
    options.log_errors = False
    try:
        return re2.compile(text, options)
    except re2.error as error:
        why = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error
        raise InvalidInput(f"{text[:60]!r} is no regular expression in RE2's syntax: {str(why)[:80]}") from None
