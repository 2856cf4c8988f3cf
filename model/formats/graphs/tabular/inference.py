"""The type of a column of text, inferred from all its cells."""

import math
import re
from collections.abc import Callable, Collection, Mapping

from ..values import DECIMAL_COMMA, JSON_LIST, json_list
from .columns import Cells

# Only what survives as a number is one: `007`, `+49` and a 30-digit serial number stay text.
_WHOLE = r"-?(0|[1-9][0-9]{0,14})"
_EXPONENT = r"([eE]([-+]?[0-9]{1,2}|[-+][1-3][0-9]{2}))?"
_LONG = re.compile(r"0|-?[1-9][0-9]{0,19}")
_DIGITS = re.compile(rf"({_WHOLE}(\.[0-9]+)?|-?\.[0-9]+|-?[1-9][0-9]{{15}}\.[0-9]){_EXPONENT}")
_NOT_FINITE = {"NaN", "nan", "inf", "-inf", "Inf", "-Inf", "Infinity", "-Infinity"}
_MAYBE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMERAL = re.compile(r"-?[1-9][0-9]{0,14}([.,][0-9]+)?|-?0([.,][0-9]+)?")
_is_short_integer = re.compile(r"0|-?[1-9][0-9]{0,14}").fullmatch
_is_plain_number = re.compile(rf"{_WHOLE}(\.[0-9]+)?").fullmatch
_GLANCE_CELLS = 100


def _is_json_list(text: str) -> bool:
    try:
        json_list(text)
    except ValueError:
        return False
    return True


INFERRED: dict[str, Callable[[str], object]] = {
    "integer": lambda text: _LONG.fullmatch(text) and -(2**63) <= int(text) < 2**64,
    "number": lambda text: text in _NOT_FINITE or (_DIGITS.fullmatch(text) and math.isfinite(float(text))),
    DECIMAL_COMMA: re.compile(rf"{_WHOLE}(,[0-9]+)?{_EXPONENT}").fullmatch,
    "boolean": lambda text: text.lower() in ("true", "false"),
    JSON_LIST: _is_json_list,
}


class ColumnEvidence:
    """What the cells of a column say about its type: the narrowest that fits them all, or else text."""

    def __init__(self, nulls: Collection[str], points_may_group: bool, has_json: bool = False) -> None:
        """Semicolons separate cells where the comma is the decimal mark, so there 4.500 may be a whole number."""
        self.is_filled = False
        self.settled = False
        self._nulls = nulls
        self._fitting = [name for name in INFERRED if has_json or name != JSON_LIST]
        self._grouping_marks = {",", "."} if points_may_group else {","}
        self._ambiguous: str | None = None  # Where a cell such as 1,234 is, until another settles its meaning.
        self._misfit: str | None = None
        self._has_decimals = False
        self._cells = self._numerals = 0
        self._tells_nothing: Callable[[str], object] | None = None

    @property
    def type(self) -> str:
        return self._fitting[0] if self._fitting and self._cells and not self._undecidable else "text"

    @property
    def doubt(self) -> str | None:
        """Why a column that seems to hold numbers is text."""
        if self._misfit and 2 * self._numerals >= min(self._cells, _GLANCE_CELLS):
            return self._misfit
        if self._fitting and self._undecidable:
            return f"{self._ambiguous}, which may be thousands or a fraction"
        return None

    @property
    def _undecidable(self) -> bool:
        return self._ambiguous is not None and not self._has_decimals and self._fitting != [JSON_LIST]

    def add(self, place: str, line: int, cell: str) -> None:
        if self._tells_nothing and self._tells_nothing(cell):
            return
        self.is_filled = True
        if cell in self._nulls:
            return
        self._cells += 1
        if self._cells <= _GLANCE_CELLS and _NUMERAL.fullmatch(cell):
            self._numerals += 1
        if self._fitting:
            self._fitting = [name for name in self._fitting if INFERRED[name](cell)]
            if not self._fitting:
                self._misfit = f"{place} {line} has {cell[:40]!r}"
            elif not self._has_decimals and not self._grouping_marks.isdisjoint(cell):
                self._ambiguous = self._ambiguous or f"{place} {line} has {cell!r}"
                self._has_decimals = not _MAYBE_THOUSANDS.fullmatch(cell)
        if self._cells >= _GLANCE_CELLS:
            self.settled = not self._fitting
            self._tells_nothing = self._usual_cell()

    def _usual_cell(self) -> Callable[[str], object] | None:
        """A quick test for most of the cells that would change nothing."""
        if self._fitting == ["number"] and (self._has_decimals or "." not in self._grouping_marks):
            return _is_plain_number
        return _is_short_integer if "integer" in self._fitting else None


def gather(evidence: Mapping[int, ColumnEvidence], rows: Cells, place: str = "line") -> None:
    """Add the rows' cells to the evidence, which is by position, until each column is certain to be text."""
    unsettled = [(position, column) for position, column in evidence.items() if not column.settled]
    for count, (line, cells) in enumerate(rows if unsettled else ()):
        for position, column in unsettled:
            if cells[position]:
                column.add(place, line, cells[position])
        if count % 16 == 0 and not (unsettled := [(at, column) for at, column in unsettled if not column.settled]):
            break
