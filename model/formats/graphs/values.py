"""The types of property values in text files: declared by a header, or inferred from a whole column."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ...errors import InvalidInput, unknown
from ...items import Props
from ..tables import Table

Parser = Callable[[str], Any]

_DECIMAL_COMMA = "decimal-comma number"
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_PARSERS: dict[str, Parser] = {
    "text": str,
    "integer": int,
    "number": float,
    _DECIMAL_COMMA: lambda text: float(text.replace(",", ".")),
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
    "number": re.compile(rf"({_WHOLE}(\.[0-9]+)?|-?\.[0-9]+){_EXPONENT}|NaN|nan|-?inf|-?Infinity").fullmatch,
    _DECIMAL_COMMA: re.compile(rf"{_WHOLE}(,[0-9]+)?{_EXPONENT}").fullmatch,
    "boolean": lambda text: text.lower() in ("true", "false"),
}
_MAYBE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMERAL = re.compile(r"-?[1-9][0-9]{0,14}([.,][0-9]+)?|-?0([.,][0-9]+)?")
_GLANCE_CELLS = 100


class ColumnEvidence:
    """What the cells of a column say about its type: the narrowest that fits them all, or else text."""

    def __init__(self, points_may_group: bool) -> None:
        self._fitting = list(_INFERRED)
        self._grouping_marks = {",", "."} if points_may_group else {","}
        self._ambiguous: tuple[int, str] | None = None  # A cell such as 1,234, until another settles its meaning.
        self._misfit: tuple[int, str] | None = None
        self._has_decimals = False
        self._cells = self._numerals = 0

    @property
    def settled(self) -> bool:
        return not self._fitting and self._cells >= _GLANCE_CELLS

    @property
    def type(self) -> str:
        return self._fitting[0] if self._fitting and self._cells and not self._undecidable else "text"

    @property
    def doubt(self) -> str | None:
        """Why a column that seems to hold numbers is text."""
        if self._misfit and 2 * self._numerals >= min(self._cells, _GLANCE_CELLS):
            return "line {} has {!r}".format(*self._misfit)
        if self._fitting and self._ambiguous and self._undecidable:
            return "line {} has {!r}, which may be thousands or a fraction".format(*self._ambiguous)
        return None

    @property
    def _undecidable(self) -> bool:
        return self._ambiguous is not None and not self._has_decimals

    def add(self, line: int, cell: str) -> None:
        self._cells += 1
        if self._cells <= _GLANCE_CELLS and _NUMERAL.fullmatch(cell):
            self._numerals += 1
        if not self._fitting:
            return
        self._fitting = [name for name in self._fitting if _INFERRED[name](cell)]
        if not self._fitting:
            self._misfit = line, cell[:40]
        elif not self._has_decimals and not self._grouping_marks.isdisjoint(cell):
            self._ambiguous = self._ambiguous or (line, cell)
            self._has_decimals = not _MAYBE_THOUSANDS.fullmatch(cell)


def is_declarable(name: str) -> bool:
    return name.lower().removesuffix("[]") in _DECLARED


def declared_type(name: str) -> str:
    """Our name for a type of neo4j-admin or GraphML, such as `long` or `string[]`."""
    if not is_declarable(name):
        raise InvalidInput(unknown("type", name, _DECLARED))
    element = _DECLARED[name.lower().removesuffix("[]")]
    return f"list of {element}" if name.endswith("[]") else element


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


def props_reader(names: Mapping[int, str], types: Mapping[int, str]) -> Callable[[Sequence[str]], Props]:
    """From a row's cells to its properties. `names` and `types` are by position. An empty cell gives no property."""
    fields = [(position, name, parser(name, types[position])) for position, name in names.items()]

    def read(cells: Sequence[str]) -> Props:
        return {name: parse(cells[position]) for position, name, parse in fields if cells[position]}

    return read


def infer_types(table: Table, positions: Iterable[int]) -> dict[int, ColumnEvidence]:
    """Semicolons separate cells where the comma is the decimal mark, so there 4.500 may be a whole number."""
    evidence = {position: ColumnEvidence(table.separator == ";") for position in positions}
    unsettled = list(evidence.items())
    for line, cells in table.rows() if unsettled else ():
        for position, column in unsettled:
            if cells[position]:
                column.add(line, cells[position])
        unsettled = [(position, column) for position, column in unsettled if not column.settled]
        if not unsettled:
            break
    return evidence
