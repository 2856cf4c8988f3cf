"""The types of property values in text files: declared by a header, or inferred from a whole column."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..errors import InvalidInput, unknown

Parser = Callable[[str], Any]

_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_PARSERS: dict[str, Parser] = {
    "text": str,
    "integer": int,
    "number": float,
    "number with a decimal comma": lambda text: float(text.replace(",", ".")),
    "boolean": lambda text: _BOOLEANS[text.strip().lower()],
}
_DECLARED = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte"), "integer"),
    **dict.fromkeys(("float", "double"), "number"),
    **dict.fromkeys(("boolean", "bool"), "boolean"),
    **dict.fromkeys(("string", "char", "point", "duration"), "text"),
    **dict.fromkeys(("date", "time", "localtime", "datetime", "localdatetime"), "text"),
}

# Only what survives as a number is one: `007`, `+49` and a 30-digit serial number stay text.
_WHOLE = r"-?(0|[1-9][0-9]{0,14})"
_EXPONENT = r"([eE][-+]?[0-9]{1,2})?"
_LONG = re.compile(r"0|-?[1-9][0-9]{0,19}")
_INFERRED: dict[str, Callable[[str], object]] = {
    "integer": lambda text: _LONG.fullmatch(text) and -(2**63) <= int(text) < 2**64,
    "number": re.compile(rf"({_WHOLE}(\.[0-9]+)?|-?\.[0-9]+){_EXPONENT}").fullmatch,
    "number with a decimal comma": re.compile(rf"{_WHOLE}(,[0-9]+)?{_EXPONENT}").fullmatch,
    "boolean": lambda text: text.lower() in ("true", "false"),
}
_MAYBE_THOUSANDS = re.compile(r"-?([1-9][0-9]{0,2},[0-9]{3}|[0-9]+)")


def is_declarable(name: str) -> bool:
    return name.lower().removesuffix("[]") in _DECLARED


def declared_type(name: str) -> str:
    """Our name for a type of neo4j-admin or GraphML, such as `long` or `string[]`."""
    if not is_declarable(name):
        raise InvalidInput(unknown("type", name, _DECLARED))
    return "list of " * name.endswith("[]") + _DECLARED[name.lower().removesuffix("[]")]


def parser(column: str, type_name: str) -> Parser:
    element = _PARSERS[type_name.removeprefix("list of ")]
    is_list = type_name.startswith("list of ")

    def parse(text: str) -> Any:
        try:
            return [element(part) for part in text.split(";")] if is_list else element(text)
        except (ValueError, KeyError):
            cure = "correct it, or declare the column as string"
            raise InvalidInput(f"{column} is {text[:40]!r}, but its type is {type_name}; {cure}") from None

    return str if type_name == "text" else parse


def infer_types(rows: Iterable[Sequence[str]], positions: Iterable[int]) -> dict[int, str]:
    """For each position, the narrowest type that fits every cell that is not empty."""
    fitting = {position: list(_INFERRED) for position in positions}
    undecided = list(fitting)
    clear_commas: set[int] = set()  # A column of nothing but 1,234 could hold thousands or thousandths.
    for cells in rows if undecided else ():
        for position in undecided:
            if cell := cells[position]:
                fitting[position] = [name for name in fitting[position] if _INFERRED[name](cell)]
                if not fitting[position]:
                    undecided = [other for other in undecided if other != position]
                elif "," in cell and not _MAYBE_THOUSANDS.fullmatch(cell):
                    clear_commas.add(position)
        if not undecided:
            break
    return {
        position: next((name for name in names if "comma" not in name or position in clear_commas), "text")
        for position, names in fitting.items()
    }
