"""What networkx's `write_edgelist` writes: two ends and a Python dictionary on each line. Nothing in it is run."""

import ast
import datetime
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....errors import InvalidInput
from ....items import MAX_ITEM_BYTES, MAX_NESTING, Props, plain_body
from ...tables import is_commented, split_line
from ...text import count_lines, numbered_lines, open_text
from ..options import ImportOptions
from ..overrides import attribute_meanings, attribute_roles, take_role
from ..source import EdgeRow, Source, Sources

_DICTIONARY = re.compile(r"""[\s,;|]("?)\{(?=\s*['"}\d])""")
_END = re.compile(r"\([^()]*\)|\S+")  # A node may be a tuple.
_NOT_FINITE = ("nan", "inf")
_TIMES = {"date": datetime.date, "time": datetime.time, "datetime": datetime.datetime}
_NUMPY_SCALAR = re.compile(r"(np|numpy)\.(u?int|float|str_|bool_?)\d*")


def is_networkx_list(lines: list[str]) -> bool:
    """`lines` are the first that are no comments. A table with JSON in its third column is none."""
    rows = [(text[: found.start()], text[found.end() :]) for text in lines if (found := _DICTIONARY.search(text))]
    starts = [rest.lstrip()[:1] for _, rest in rows]
    is_python = "'" in starts or starts == ["}"] * len(lines)
    has_two_ends = 2 * sum(len(_ends(ends, None)) == 2 for ends, _ in rows) >= len(rows)
    starts_so = bool(lines) and (
        _DICTIONARY.search(lines[0]) or not re.search(r"[,;|\t]", lines[0].rstrip(",;|\t\r\n"))
    )
    is_spaced = not any(re.search(r"[,;|\t]", ends) for ends, _ in rows)
    return bool(starts_so and rows) and 2 * len(rows) >= len(lines) and is_python and (has_two_ends or is_spaced)


def read_networkx_list(path: Path, options: ImportOptions) -> Sources:
    def records() -> Iterator[tuple[int, list[str], Props]]:
        with open_text(path, options.encoding) as file:
            for line, written in numbered_lines(file, path):
                text = written.strip(" \t\r\n,;|\ufeff\x1a")
                is_row = not is_commented(text) or (not options.comments and _is_commented_row(text))
                if text and is_row and not text.startswith("sep="):
                    try:
                        yield line, *_record(text, options.separator)
                    except InvalidInput as error:
                        raise InvalidInput(f"{path} line {line}: {error}") from None

    names = {name: "" for _, _, props in records() for name in props}
    roles = attribute_roles(names, options, ["label"], home=False)

    def edges() -> Iterator[EdgeRow]:
        for line, (src, dst), props in records():
            yield EdgeRow(line, None, src, dst, take_role(props, roles, "label"), props)

    source = Source(str(path), "networkx edge list", attribute_meanings(names, roles), edges, count_lines(path))
    note = f"{path}: each row is one directed edge; --undirected stores both directions, as a networkx Graph has"
    return Sources(edges=[source], notes=[] if options.undirected or options.directed else [note])


def _is_commented_row(text: str) -> bool:
    """Whether the first id starts as a comment does, as a hashtag does."""
    return _DICTIONARY.search(text) is not None and not re.match(r"(#+|%+|//)\s", text)


def _record(text: str, separator: str | None) -> tuple[list[str], Props]:
    found = _DICTIONARY.search(text)
    ends = _ends(text[: found.start()] if found else text, separator)
    if len(ends) != 2 or not found:
        raise InvalidInput(
            f"{text[:60]!r} is not two ends and a dictionary; put '# ' before a remark, and if ids have spaces, "
            "write the list with delimiter='\\t'"
        )
    written = text[found.end() - 1 :]
    return ends, _dictionary(written.removesuffix('"').replace('""', '"') if found[1] else written)


def _ends(text: str, separator: str | None) -> list[str]:
    text = text.strip(" \t,;|")
    for mark in separator or "\t ;|,":
        if mark in text:
            cells = _END.findall(text) if mark == " " and '"' not in text else split_line(text, mark)
            if len(cells) == 2 and not (mark == " " and cells[0].endswith((",", ";"))):
                return cells
    return [text]


def _dictionary(text: str) -> Props:
    if len(text) > 4 * MAX_ITEM_BYTES:
        raise InvalidInput(f"the dictionary is longer than the limit of {4 * MAX_ITEM_BYTES:,} characters")
    try:
        props = _as_json(text)
        if props is None:
            with warnings.catch_warnings(action="ignore"):
                props = plain_body(None, _value(ast.parse(text, mode="eval").body, 0))[1]
    except InvalidInput:
        raise
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        cure = f"write it as Python does, nested at most {MAX_NESTING} levels"
        raise InvalidInput(f"{text[:60]!r} is not a dictionary; {cure}") from None
    return props


def _as_json(text: str) -> Props | None:
    """Most dictionaries differ from JSON only in their quotes, and its parser is ten times as fast."""
    try:
        return None if '"' in text or "\\" in text else json.loads(text.replace("'", '"'))
    except ValueError:
        return None


def _value(node: ast.expr, depth: int) -> Any:
    """Literals, and what `repr` writes for infinities, numpy's scalars and dates."""
    if depth > MAX_NESTING + 1:
        raise InvalidInput(f"the dictionary is nested deeper than the limit of {MAX_NESTING} levels")
    match node:
        case ast.Constant(value):
            return value
        case ast.Dict(keys, values) if all(keys):
            return {
                _value(key, depth + 1): _value(value, depth + 1) for key, value in zip(keys, values, strict=True) if key
            }
        case ast.List(values) | ast.Tuple(values):
            return [_value(value, depth + 1) for value in values]
        case ast.UnaryOp(ast.USub(), operand):
            return -_value(operand, depth + 1)
        case ast.Name(name) if name in _NOT_FINITE:
            return float(name)
        case ast.Attribute(ast.Name("np"), "True_" | "False_" as name):
            return name == "True_"
        case ast.Call(ast.Attribute(ast.Name("datetime"), name), numbers, []) if name in _TIMES:
            return _TIMES[name](*(_value(number, depth + 1) for number in numbers))
        case ast.Call(ast.Name("Timestamp"), [ast.Constant(str(moment))]):
            return moment.replace(" ", "T")
        case ast.Call(function, [inner], []) if _NUMPY_SCALAR.fullmatch(ast.unparse(function)):
            return _value(inner, depth + 1)
    raise InvalidInput(f"{ast.unparse(node)[:40]!r} is no plain value; make it a number, text, list or dictionary")
