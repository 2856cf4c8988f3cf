"""Delimited text as people save it: any usual separator, with titles, comments, blank rows and repeated headers."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import InvalidInput
from .escapes import Escape, hide_escapes, show_escapes
from .text import MAX_LINE_CHARS, numbered_lines, open_text

MAX_COLUMNS = 2**15
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces", "\x01": "Ctrl-A"}
COMMENT_MARKS = ("#", "%", "//")

_SAMPLE_LINES = 200
_SAMPLE_CHARS = 2**21
_MAX_SAMPLE_ROW_LINES = 1000
_MAX_TITLE_LINES = 10
PLAIN_CELL = re.compile(r"\w[\w.:@/+-]*")
_CERTAIN_COMMENT = re.compile(r"\s*(#+|%+|//)(\s|$)")
_QUOTED_CELL = re.compile(r'(?<![^\t;|, \x01])"(?>(?:[^"]++|"")*)"')
_QUOTED_START = re.compile(r'(^|[\t;|,\x01]) *"|^[^\t;|,]* "')

csv.field_size_limit(MAX_LINE_CHARS)


class Quoted(str):
    """A cell that was written in quotes."""


@dataclass(frozen=True)
class Table:
    """Where a file's rows are, and how they are cut into cells."""

    path: Path
    encoding: str | None
    separator: str
    header: list[str]
    lines_above: int  # The lines before the first row.
    title_lines: int = 0  # Those of them that are not blank, a comment or the header.
    header_is_assumed: bool = False
    always_comments: bool = False  # Whether `#a,b` is a comment even where it fits as a row.
    escape: Escape = "none"
    watched: Collection[str] = ()  # The cells that come as `Quoted` if they were.

    def rows(self, oddities: Counter[str] | None = None) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. `oddities` counts the lines that could have been read another way."""
        oddities = Counter() if oddities is None else oddities
        separator, header, width = self.separator, self.header, len(self.header)
        names = set() if self.header_is_assumed else set(header)
        if self.title_lines:
            oddities["title lines skipped above the header"] = self.title_lines
        with open_text(self.path, self.encoding) as file:
            lines = islice(numbered_lines(file, self.path), self.lines_above, None)
            if has_escapes := self.escape != "none":
                lines = hide_escapes(lines, separator, self.escape)
            following = (text for _, text in lines)
            for line, text in lines:
                if not text[0].isalnum():
                    text = text.strip("\ufeff\x1a")  # Joined files keep their byte-order marks and DOS end marks.
                    if is_commented(text):
                        if self.always_comments or not could_be_row(text, separator, width):
                            oddities["comment lines skipped"] += 1
                            continue
                        oddities["rows that start like a comment, kept (--comments skips them)"] += 1
                if '"' in text:
                    cells = self._unquote(line, text, following, oddities)
                else:  # As `_split`, whose call would show in the time that an edge list takes.
                    cells = text.split() if separator == " " else list(map(str.strip, text.split(separator)))
                if has_escapes:
                    cells = show_escapes(cells)
                if len(cells) != width or not cells[0]:
                    if not any(cells):
                        continue
                    cells = self._fit(line, cells)
                if cells[0] in names and sorted(cells) == sorted(header):
                    if cells != header:
                        raise self._refusal(line, "the header comes again in another order; keep the parts apart")
                    oddities["repeated headers skipped"] += 1
                    continue
                yield line, cells

    def _unquote(self, line: int, text: str, following: Iterator[str], oddities: Counter[str]) -> list[str]:
        try:
            cells, record = _split_quoted(text, self.separator, following)
        except csv.Error as error:
            cure = 'put the whole cell in quotes, and write each quote inside it as ""'
            start = show_escapes([text[:60]])[0]
            raise self._refusal(line, f"a quote is out of place in {start!r} ({error}); {cure}") from None
        if len(record) > 1:
            oddities["rows with a quoted cell that goes on over several lines"] += 1
        for watched in self.watched:
            if watched in cells:  # A second cut, with the quoted ones altered, tells them from the bare ones.
                altered = split_line("".join(record).replace(f'"{watched}"', f'"{watched}?"'), self.separator)
                for position, (cell, other) in enumerate(zip(cells, altered, strict=False)):
                    if cell == watched != other:
                        cells[position] = Quoted(cell)
        return cells

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        """Make up for empty cells at the end of a row or of the header, and for a comment after the cells."""
        width = len(self.header)
        surplus = cells[width:]
        if not any(self.header[len(cells) :]) and (not any(surplus) or (self.separator, surplus[0]) == (" ", "#")):
            return cells[:width] + [""] * (width - len(cells))
        raise self._refusal(
            line,
            f"{self.separator.join(cells)[:60]!r} has {len(cells)} cells, not {width} separated by "
            f"{separator_name(self.separator)}; complete the row, quote a cell that holds the separator, "
            "or put '# ' before a remark",
        )

    def _refusal(self, line: int, problem: str) -> InvalidInput:
        return InvalidInput(f"{self.path} line {line}: {problem}")


def read_columns(path: Path, names: Sequence[str], optional: Sequence[str] = ()) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number, and its cells under the columns `names`, then under those of `optional` that it has."""
    wanted = [column_key(name) for name in names]
    table = find_table(path, lambda cells: set(wanted) <= set(map(column_key, cells)))
    if table is None:
        found = next((text.strip() for _, text in sample(path) if not is_commented(text)), "")
        raise InvalidInput(f"{path}: no header has the columns {','.join(names)}; the file starts with {found[:60]!r}")
    keys = [column_key(name) for name in table.header]
    names = [*names, *(name for name in optional if column_key(name) in keys)]
    wanted = [column_key(name) for name in names]
    if twice := [name for name, key in zip(names, wanted, strict=True) if keys.count(key) > 1]:
        raise InvalidInput(f"{path} line {table.lines_above}: two columns are named {twice[0]!r}; rename one")
    if keys == wanted:
        return table.rows()
    positions = [keys.index(key) for key in wanted]
    return ((line, [cells[position] for position in positions]) for line, cells in table.rows())


def find_table(
    path: Path, is_header: Callable[[list[str]], bool], encoding: str | None = None, separator: str | None = None
) -> Table | None:
    """The table under the first line that `is_header` accepts, if there is one near the top."""
    lines = [(line, text) for line, text in sample(path, encoding) if not is_commented(text)]
    for position, (line, text) in enumerate(lines[: _MAX_TITLE_LINES + 1]):
        cuts = {mark: split_line(text, mark) for mark in separator or SEPARATORS}
        if any(len(cut) > 1 for mark, cut in cuts.items() if mark != " "):
            cuts.pop(" ", None)
        check_width(path, line, min((len(cut) for cut in cuts.values() if len(cut) > 1), default=1))
        for mark, header in sorted(cuts.items(), key=lambda cut: -len(cut[1])):
            if len(header) > MAX_COLUMNS or not is_header(header):
                continue
            if len(header) == 1 and any(len(cut) > 1 for cut in cuts.values()):
                continue
            if position and lines[position - 1][0] == line - 1:
                above = lines[position - 1][1]
                if sum(map(bool, split_line(above, mark))) == len(header) > 1:
                    raise InvalidInput(
                        f"{path} line {line - 1}: {above.strip()[:60]!r} could be a row, but line {line} looks like "
                        "the header; put '# ' before a title, or start the file with its header"
                    )
            last_line = line + len(re.findall(r"\r\n?|\n", text.rstrip("\r\n")))
            return Table(path, encoding, mark if len(header) > 1 else separator or ",", header, last_line, position)
    return None


def check_width(path: Path, line: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InvalidInput(f"{path} line {line}: {width:,} columns are more than the limit of {MAX_COLUMNS:,}")


def sample(path: Path, encoding: str | None = None) -> list[tuple[int, str]]:
    """The first rows that are not blank, with their first lines' numbers, down to some way below opening comments."""
    lines: list[tuple[int, str]] = []
    with open_text(path, encoding) as file:
        wanted, room = _SAMPLE_LINES, _SAMPLE_CHARS
        for line, text in _whole_rows(numbered_lines(file, path)):
            if text.strip(" \t\r\n,;|\x1a") and not re.fullmatch(r'"?sep=."?\s*', text):
                lines.append((line, text.lstrip("\ufeff")))
                if not _CERTAIN_COMMENT.match(text):
                    wanted, room = wanted - 1, room - len(text)
            if not wanted or room < 0:
                break
    return lines


def _whole_rows(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Join the lines of a quoted cell, whatever the separator. A quote that is not closed soon joins nothing."""

    def is_odd(text: str) -> bool:
        return text.count('"') % 2 == 1 and text.replace('\\"', "").count('"') % 2 == 1

    for line, text in lines:
        if is_odd(text) and _QUOTED_START.search(text) and not is_commented(text):
            held, room = [(line, text)], _SAMPLE_CHARS
            for more in islice(lines, _MAX_SAMPLE_ROW_LINES):
                held.append(more)
                room -= len(more[1])
                if more[1].count('"') % 2 or room < 0:
                    break
            is_closed = len(held) > 1 and re.search(r'"\s*([\t;|, \x01]|$)', held[-1][1])
            yield from [(line, "".join(text for _, text in held))] if is_closed else held
        else:
            yield line, text


def separator_name(separator: str) -> str:
    return SEPARATORS.get(separator, repr(separator))


def as_cell(text: str) -> str:
    """`text` for a CSV file. Quotes keep its outer spaces, and keep it from being read as a comment."""
    return text if PLAIN_CELL.fullmatch(text) else '"{}"'.format(text.replace('"', '""'))


def column_key(name: str) -> str:
    """What is left of a column's name without its letter case, spaces, underscores and a leading #."""
    return re.sub(r"^#|[\s_-]", "", name).casefold()


def is_commented(text: str) -> bool:
    return text.lstrip().startswith(COMMENT_MARKS)


def could_be_row(text: str, separator: str, width: int) -> bool:
    """Whether a line that starts like a comment may be a row whose first id does, such as a hashtag."""
    return not _CERTAIN_COMMENT.match(text) and len(split_line(text, separator)) == width


def split_line(text: str, separator: str) -> list[str]:
    """The cells of one line of a sample, which may well have another separator."""
    try:
        return _split_quoted(text, separator, iter(()))[0]
    except csv.Error:
        return _split(text, separator)


def _split(text: str, separator: str) -> list[str]:
    return text.split() if separator == " " else list(map(str.strip, text.split(separator)))


@cache
def _dialect(separator: str) -> Any:
    """Making one for each row would take longer than cutting the row."""
    return csv.reader((), delimiter=separator, skipinitialspace=True, strict=True).dialect


def _split_quoted(text: str, separator: str, following: Iterator[str]) -> tuple[list[str], list[str]]:
    """A row's cells and its lines. Spaces count only inside quotes. A quoted cell may go on into `following`."""
    record, dialect = [text], _dialect(separator)
    try:
        cells = next(csv.reader((_trimmed(text, separator),), dialect), [])
    except csv.Error:
        cells = next(csv.reader(_open_row(record, separator, following), dialect), [])
    stripped = list(map(str.strip, cells))
    if stripped != cells:
        written = "".join(record).replace("\t", " ") if separator == " " else "".join(record)
        in_quotes = written if len(cells) < 100 else set(_QUOTED_CELL.findall(written))  # Searching is quadratic.
        stripped = [
            cell if cell != bare and '"{}"'.format(cell.replace('"', '""')) in in_quotes else bare
            for cell, bare in zip(cells, stripped, strict=True)
        ]
    return stripped, record


def _open_row(record: list[str], separator: str, following: Iterator[str]) -> Iterator[str]:
    """The lines of a row whose quoted cell goes on. Each that is asked for is added to `record`."""
    yield _trimmed(record[0], separator)
    while True:
        last = record[-1]
        yield last[len(last.rstrip(None if separator == " " else " ")) :]  # The cell is open, so this is part of it.
        if not (more := next(following, "")):
            return
        record.append(more)
        yield more.rstrip(None if separator == " " else " ")


def _trimmed(text: str, separator: str) -> str:
    return text.replace("\t", " ").strip() if separator == " " else text.rstrip(" ")
