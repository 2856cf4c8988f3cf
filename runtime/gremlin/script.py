"""Gremlin as text, parsed into the bytecode that a driver would have sent. Nothing in it is evaluated."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any
from uuid import UUID, uuid4

from ...actors.traversal.language import predicates
from ...actors.traversal.language.calls import Instruction
from ...actors.traversal.language.faults import Unsupported, check_nesting
from ...actors.traversal.language.values import Bytecode, Predicate, Set, Strategy, Vertex, boxed
from ...actors.traversal.steps.contents import TOKENS_OPTION
from ...model.errors import InvalidInput
from .literals import Word, number_of, text_of, words_of
from .protocol import ENUMS, Refusal, Status, element, moment, no_lambdas, token

MAX_RANGE_ITEMS = 100_000  # In all the ranges, such as `1..5`, of one script.

_CONSTANTS: dict[str, Any] = {
    **{name: token(kind, name) for kind, names in ENUMS.items() for name in names},
    **{"from": token("Direction", "OUT"), "to": token("Direction", "IN")},
    **{"incr": token("Order", "asc"), "decr": token("Order", "desc")},
    **{"NaN": math.nan, "Infinity": math.inf, "+Infinity": math.inf, "-Infinity": -math.inf},
}
_RESERVED = {"true": True, "false": False, "null": None}
_FLOATS = {"NaN": math.nan, "POSITIVE_INFINITY": math.inf, "NEGATIVE_INFINITY": -math.inf}
_CLASSES: dict[str, dict[str, Any]] = {
    "WithOptions": {"tokens": TOKENS_OPTION, "none": 0, "ids": 1, "labels": 2, "keys": 4, "values": 8, "all": 15},
    "Double": _FLOATS,
    "Float": _FLOATS,
}


def parse_script(script: str, bindings: Mapping[str, Any]) -> list[Bytecode]:
    """One traversal for each statement. A statement that is only a value gives that value."""
    parser = _Parser(words_of(script), bindings)
    try:
        return parser.statements()
    except Unsupported:
        raise
    except (ValueError, ArithmeticError) as error:
        at = parser.word.at
        line, column = script.count("\n", 0, at) + 1, at - script.rfind("\n", 0, at)
        raise Refusal(Status.EVALUATION, f"line {line}, column {column}: {error}") from None


def _ending(name: str, args: list[Any]) -> list[Instruction] | None:
    """The steps that do what a method which ends a traversal does. The server unrolls what a script returns."""
    first = [["limit", 1], ["fold"]]
    match name, args:
        case "toList" | "toBulkSet", []:
            return []
        case "toSet", []:
            return [["dedup"]]
        case "iterate", []:
            return [["discard"]]
        case "next", [count]:
            return [["limit", count]]
        case "next", []:
            nothing = Bytecode([["fail", "next() found no result"]])
            return [*first, ["coalesce", Bytecode([["unfold"]]), nothing], ["unfold"]]
        case "tryNext", []:
            return [["limit", 1]]
        case "hasNext", []:
            return [*first, ["choose", Bytecode([["unfold"]]), *(Bytecode([["constant", b]]) for b in (True, False))]]
    return None


class _Parser:
    def __init__(self, words: list[Word], bindings: Mapping[str, Any]) -> None:
        self._words, self._bindings = words, bindings
        self._at = self._depth = self._range_items = 0

    @property
    def word(self) -> Word:
        return self._words[self._at]

    def _peek(self, ahead: int) -> str:
        return self._words[min(self._at + ahead, len(self._words) - 1)].text

    def _takes(self, mark: str) -> bool:
        found = self.word.text == mark
        self._at += found
        return found

    def _expected(self, what: str) -> InvalidInput:
        if self.word.text.startswith(("->", "=>")):
            return no_lambdas()
        found = repr(self.word.text[:20]) if self.word.text else "the end"
        return InvalidInput(f"expected {what}, and found {found}; a script holds Gremlin traversals and no other code")

    def _need(self, mark: str) -> None:
        if not self._takes(mark):
            raise self._expected(repr(mark))

    def _name(self) -> str:
        if self.word.kind != "name":
            raise self._expected("a name")
        self._at += 1
        return self._words[self._at - 1].text

    def statements(self) -> list[Bytecode]:
        statements = []
        while self.word.kind != "end":
            if self._takes(";"):
                continue
            if self.word.text == "g":
                self._at += 1
                statements.append(self._traversal([], rooted=True))
            else:
                statements.append(Bytecode([["inject", self._value()], ["unfold"]]))
            if self.word.kind != "end" and self.word.text not in (";", "g"):
                raise self._expected("a step, or the end")
        return statements

    def _traversal(self, steps: list[Instruction], rooted: bool = False) -> Bytecode:
        sources: list[Instruction] = []
        while self._takes("."):
            name, args = self._name(), self._arguments()
            if rooted and not steps and name.startswith(("with", "tx")):
                sources.append([name, *args])
            elif rooted and (ending := _ending(name, args)) is not None:
                return Bytecode(steps + ending, sources)
            else:
                steps.append([name, *args])
        return Bytecode(steps, sources)

    def _arguments(self) -> list[Any]:
        if self.word.text == "{":
            raise no_lambdas()
        self._need("(")
        args = self._values(")")
        if self.word.text == "{":
            raise no_lambdas()
        return args

    def _values(self, closing: str) -> list[Any]:
        values = []
        while not self._takes(closing):
            if values and not self._takes(","):
                raise self._expected(f"',' or {closing!r}")
            values.append(self._value())
        return values

    def _value(self) -> Any:
        self._depth += 1
        check_nesting(self._depth)
        value = self._term()
        if self._takes(".."):
            value = self._range(value, self._term())
        self._depth -= 1
        return value

    def _range(self, first: Any, last: Any) -> list[int]:
        if not (isinstance(first, int) and isinstance(last, int)):
            raise InvalidInput("a range goes from one whole number to another")
        self._range_items += abs(last - first) + 1
        if self._range_items > MAX_RANGE_ITEMS:
            raise InvalidInput(f"the ranges of a script hold at most {MAX_RANGE_ITEMS:,} numbers")
        return list(range(first, last + 1) if first <= last else range(first, last - 1, -1))

    def _term(self) -> Any:
        kind, text, _ = self.word
        if kind in ("text", "number"):
            value = text_of(text) if kind == "text" else number_of(text)
            self._at += 1
            return value
        if self._takes("["):
            return self._collection()
        if self._takes("{"):
            if self.word.text == "it" and "it" not in self._bindings:
                raise no_lambdas()
            return Set.of(self._values("}"))
        if self._takes("("):
            value = self._value()
            self._need(")")
            return value
        if kind != "name":
            raise self._expected("a value")
        value = self._named(self._name())
        return self._joined(value) if type(value) is Predicate else value

    def _collection(self) -> Any:
        if self._takes(":"):
            self._need("]")
            return {}
        if self._takes("]"):
            return []
        first = self._key()
        if self.word.text == ":":
            return self._entries(first, "]")
        items = [first]
        while self._takes(",") and self.word.text != "]":
            items.append(self._value())
        self._need("]")
        return items

    def _key(self) -> Any:
        """Before a colon, a bare name is text."""
        return self._name() if self.word.kind == "name" and self._peek(1) == ":" else self._value()

    def _entries(self, key: Any, closing: str) -> dict[Any, Any]:
        entries = {}
        while True:
            self._need(":")
            entries[boxed(key)] = self._value()
            if not self._takes(",") or self.word.text == closing:
                self._need(closing)
                return entries
            key = self._key()

    def _named(self, name: str) -> Any:
        follows = self.word.text
        if name in _RESERVED:
            return _RESERVED[name]
        if name in ("__", "g") and follows == ".":
            return self._traversal([])
        if name == "new" or (name.endswith("Strategy") and name not in self._bindings):
            return self._instance(self._name() if name == "new" else name)
        if follows == "(":
            return self._called(name, self._arguments())
        if name in self._bindings:
            return self._bindings[name]
        if follows == "." and (name in ENUMS or name in _CLASSES or name in ("P", "TextP", "GType", "VertexProperty")):
            self._at += 1
            return self._member(name, self._name())
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name == "Lambda" or follows.startswith("->"):
            raise no_lambdas()
        if name[0].isupper() and follows == ".":
            raise Unsupported(f"the class {name[:40]}", "a script holds Gremlin traversals and no other code")
        self._at -= 1
        raise InvalidInput(
            f"{name[:40]!r} is no binding and no part of Gremlin; a script holds traversals from g alone"
        )

    def _member(self, owner: str, name: str) -> Any:
        if owner == "VertexProperty" and name == "Cardinality":
            self._need(".")
            owner, name = name, self._name()
        if owner in ("P", "TextP"):
            return Predicate(name, self._arguments())
        if owner == "Cardinality" and self.word.text == "(":
            return self._called(name, self._arguments())
        if owner in ENUMS or owner == "GType":
            return token(owner, name)
        if name not in _CLASSES.get(owner, {}):
            raise Unsupported(f"{owner}.{name[:40]}")
        return _CLASSES[owner][name]

    def _called(self, name: str, args: list[Any]) -> Any:
        match name, args:
            case "datetime" | "DateTime", [] | [str()]:
                return moment(args[0]) if args else datetime.now(UTC)
            case "UUID", [] | [str()]:
                return UUID(args[0]) if args else uuid4()
            case "single" | "list" | "set", [value]:
                return Bytecode([], [["CardinalityValueTraversal", token("Cardinality", name), value]])
        if name in predicates.NAMES and (name != "not" or (args and type(args[0]) is Predicate)):
            return Predicate(name, args)
        return self._traversal([[name, *args]])

    def _joined(self, predicate: Predicate) -> Predicate:
        depth = self._depth
        while self._takes("."):
            name, args = self._name(), self._arguments()
            if name not in ("and", "or", "negate") or len(args) != (name != "negate"):
                raise InvalidInput("a predicate goes on with and(p), or(p) or negate()")
            if name == predicate.name:
                predicate = Predicate(name, predicate.args + args)
            else:
                check_nesting(depth := depth + 1)
                predicate = Predicate("not" if name == "negate" else name, [predicate, *args])
        return predicate

    def _instance(self, name: str) -> Any:
        if name in ("Vertex", "ReferenceVertex"):
            return element(Vertex, next(iter(self._arguments()), None))
        if not name.endswith("Strategy"):
            raise InvalidInput(f"new makes only strategies and vertices, and not {name[:40]!r}")
        if self._takes(".") and self._name() not in ("class", "instance"):
            raise Unsupported(f"the strategy {name[:60]}")
        if self._takes("(") and not self._takes(")"):
            return Strategy(name, self._entries(self._key(), ")"))
        return Strategy(name, {})
