"""A scenario's traversal as calls of gremlinpython, so that the driver makes the bytecode.

It shares nothing with the server's parser: the text is respelt as Python, and Python's parser reads it.
"""

import ast
import keyword
import re
from datetime import datetime
from uuid import UUID, uuid4

from gremlin_python import statics
from gremlin_python.process import strategies, traversal
from gremlin_python.process.graph_traversal import __
from gremlin_python.structure.io.util import HashableDict

from .notation import snake_case

_WORD = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|(\d[\d.]*(?:[eE][-+]?\d+)?)([a-zA-Z]?)|(\w+)(\s*:)?|\S""")
_ENUMS = ["T", "Order", "Scope", "Column", "Pop", "Direction", "Cardinality", "Merge", "Pick", "Operator"]
_NAMES = {"true": True, "false": False, "null": None, "NaN": float("nan"), "Infinity": float("inf"), "__": __}
_NAMES |= {"datetime": datetime.fromisoformat, "DateTime": datetime.fromisoformat}
_NAMES |= {"UUID": lambda text=None: UUID(text) if text else uuid4()}
_NUMBERS = {"l": statics.long, "n": statics.bigint, "s": statics.short, "b": statics.SingleByte, "i": int}
_NUMBERS |= {"d": float, "f": float, "m": lambda digits: _member("bigdecimal", statics)(digits)}  # New in 3.8.


class Untranslatable(Exception):
    """The driver has no way to say it."""


def translate(script, g, bindings):
    try:
        tree = ast.parse(" ".join(map(_respelt, _WORD.finditer(script))).replace("M [ ]", "[]"), mode="eval")
        return _evaluate(tree.body, _NAMES | bindings | {"g": g})
    except (SyntaxError, TypeError, ValueError) as error:
        raise Untranslatable(error) from None


def _respelt(word):
    text, digits, suffix, name, colon = word.groups()
    if digits:
        return f"N({digits!r}, {suffix.lower()!r})"
    if name and colon and word.string[word.start() - 1] != ".":
        opened = re.sub(r"\([^()]*\)", "", word.string[: word.start()])
        return f"{name}=" if re.search(r"Strategy\([^(\[]*$", opened) else f"{name!r}:"
    if name:
        return "" if name == "new" else name + "_" * keyword.iskeyword(name) + (colon or "")
    return text or {"[": "M [", "{": "S(", "}": ")"}.get(word[0], word[0])


def _evaluate(node, names):
    def inner(node):
        return _evaluate(node, names)

    match node:
        case ast.Constant(value):
            return value
        case ast.List():
            return []
        case ast.UnaryOp(op, ast.Call(ast.Name("N"), [digits, suffix])):
            return _number("-" * isinstance(op, ast.USub) + digits.value, suffix.value)
        case ast.UnaryOp(op, operand):
            return -inner(operand) if isinstance(op, ast.USub) else inner(operand)
        case ast.Subscript(_, inside):
            items = inside.elts if isinstance(inside, ast.Tuple) else [inside]
            if isinstance(items[0], ast.Slice):
                return {HashableDict.of(inner(item.lower)): inner(item.upper) for item in items if item.lower}
            return list(map(inner, items))
        case ast.Call(ast.Name("N"), [digits, suffix]):
            return _number(digits.value, suffix.value)
        case ast.Call(ast.Name("S"), items):
            return set(map(inner, items))
        case ast.Call(ast.Attribute(ast.Name("Cardinality"), name), [value]):
            return _member(name, traversal.CardinalityValue)(inner(value))
        case ast.Call(ast.Name(name), args, keywords) if name not in names:
            args = list(map(inner, args))
            is_step = name == "not_" and not isinstance(args[0], traversal.P)
            owners = [__] if is_step else [strategies, traversal.P, traversal.TextP, __]
            return _member(name, *owners)(*args, **{snake_case(each.arg): inner(each.value) for each in keywords})
        case ast.Call(function, args):
            return inner(function)(*map(inner, args))
        case ast.Attribute(owner, name):
            return _member(name, inner(owner))
        case ast.Name(name) if name.endswith("Strategy"):
            return _member(name, strategies)()
        case ast.Name(name):
            return (
                names[name] if name in names else _member(name, *(vars(traversal)[each] for each in _ENUMS), traversal)
            )
    raise Untranslatable(ast.unparse(node))


def _number(digits, suffix):
    if suffix:
        return _NUMBERS[suffix](digits if suffix in "dfm" else int(digits))
    number = ast.literal_eval(digits)
    return statics.long(number) if isinstance(number, int) and abs(number) >= 2**31 else number


def _member(name, *owners):
    """Only what the driver declares: a traversal would take any other name for a property's."""
    for owner in owners:
        declared = dir(owner)
        for spelling in (snake_case(name) + "_", snake_case(name), name):
            if spelling in declared and not spelling.startswith("_"):
                return getattr(owner, spelling)
    raise Untranslatable(name)
