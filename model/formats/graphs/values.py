"""The types of property values that files hold as text."""

import json
import re
from collections.abc import Callable
from typing import Any

from ...errors import InvalidInput, unknown

Parser = Callable[[str], Any]

DECIMAL_COMMA = "decimal-comma number"
JSON_LIST = "JSON list"
IGNORED = "ignored"

_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_DECLARED = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte"), "integer"),
    **dict.fromkeys(("float", "double"), "number"),
    **dict.fromkeys(("boolean", "bool"), "boolean"),
    **dict.fromkeys(("string", "char", "point", "duration"), "text"),
    **dict.fromkeys(("date", "time", "localtime", "datetime", "localdatetime"), "text"),
}
_ASKED = {"text": "text", "number": "number", "decimal-comma": DECIMAL_COMMA, "json-list": JSON_LIST, "ignore": IGNORED}
_RESAVED = {  # As pandas and spreadsheets save a declared number, but not 1,234, which may be thousands.
    "integer": re.compile(r"(-?[0-9]{1,15})[.,]0{1,2}"),
    "number": re.compile(r"(?!-?[1-9][0-9]{0,2},[0-9]{3}$)(-?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?)"),
}
_LIST_SEPARATOR = re.compile(r"(?<!\\);")


def is_declarable(name: str) -> bool:
    return name.lower().removesuffix("[]") in _DECLARED


def declared_type(name: str) -> str:
    """Our name for a type of neo4j-admin, Neptune or GraphML, such as `long` or `string[]`."""
    if not is_declarable(name):
        raise InvalidInput(unknown("type", name, _DECLARED))
    element = _DECLARED[name.lower().removesuffix("[]")]
    return f"list of {element}" if name.endswith("[]") else element


def asked_type(name: str) -> str:
    """Our name for a type that `--type` takes."""
    if name.lower() not in _ASKED and not is_declarable(name):
        raise InvalidInput(unknown("type", name, ("string", "int", "float", "boolean", "string[]", *_ASKED)))
    return _ASKED.get(name.lower()) or declared_type(name)


def json_list(text: str) -> list[Any]:
    try:
        values = json.loads(text)
    except RecursionError:
        values = None
    if not isinstance(values, list):
        raise ValueError(text)
    return values


_PARSERS: dict[str, Parser] = {
    "text": str,
    "integer": int,
    "number": float,
    DECIMAL_COMMA: lambda text: float(text.replace(",", ".")),
    "boolean": lambda text: _BOOLEANS[text.strip().lower()],
    JSON_LIST: json_list,
}


def parser(column: str, type_name: str, escaped_semicolons: bool = False) -> Parser:
    """Semicolons separate a list's values. Neptune writes one inside a value with a backslash."""
    element = _PARSERS[type_name.removeprefix("list of ")]
    is_list = type_name.startswith("list of ")

    def split(text: str) -> list[str]:
        if escaped_semicolons:
            return [part.replace("\\;", ";") for part in _LIST_SEPARATOR.split(text)]
        return text.split(";")

    def parse(text: str) -> Any:
        try:
            return list(map(element, split(text))) if is_list else element(text)
        except (ValueError, KeyError):
            if (resaved := _RESAVED.get(type_name)) and (found := resaved.fullmatch(text)):
                return element(found[1].replace(",", "."))
            cure = f"correct it, give --null if it stands for no value, or give {type_option(column)}"
            raise InvalidInput(f"{column} is {text[:40]!r}, but its type is {type_name}; {cure}") from None

    return str if type_name == "text" else parse


def type_option(column: str, type_name: str = "string") -> str:
    return f"--type {shell_word(f'{column}:{type_name}')}"


def shell_word(text: str) -> str:
    """An option's value, as a message suggests it."""
    return text if re.fullmatch(r"[\w:=./+-]+", text) else repr(text).replace("\\\\", "\\")
