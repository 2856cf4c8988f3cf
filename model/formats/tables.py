"""Delimited text as people save it: any usual separator, with titles, comments, blank rows and repeated headers."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from ..errors import InvalidInput
from .text import open_text

MAX_LINE_CHARS = 2**24
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
COMMENT_MARKS = ("#", "%", "//")

_SAMPLE_LINES = 200
_MAX_TITLE_LINES = 10
PLAIN_CELL = re.compile(r"\w[\w.:@/+-]*")
_CERTAIN_COMMENT = re.compile(r"\s*(#+|%+|//)(\s|$)")

csv.field_size_limit(MAX_LINE_CHARS)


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

    def rows(self, oddities: Counter[str] | None = None) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. `oddities` counts the lines that could have been read another way."""
        oddities = Counter() if oddities is None else oddities
        separator, header, width = self.separator, self.header, len(self.header)
        names = set() if self.header_is_assumed else set(header)
        if self.title_lines:
            oddities["title lines skipped above the header"] = self.title_lines
        with open_text(self.path, self.encoding) as file:
            lines = enumerate(iter(partial(file.readline, MAX_LINE_CHARS), ""), 1)
            following = (text for _, text in lines)
            for line, text in islice(lines, self.lines_above, None):
                if len(text) == MAX_LINE_CHARS:
                    raise self._refusal(line, f"the line is longer than the limit of {MAX_LINE_CHARS:,} characters")
                if not text[0].isalnum():
                    text = text.strip("\ufeff\x1a")  # Joined files keep their byte-order marks and DOS end marks.
                    if is_commented(text):
                        if self.always_comments or not could_be_row(text, separator, width):
                            oddities["comment lines skipped"] += 1
                            continue
                        oddities["rows that start like a comment, kept (--comments skips them)"] += 1
                try:
                    cells = _split_quoted(text, separator, following) if '"' in text else _split(text, separator)
                except csv.Error as error:
                    cure = 'put the whole cell in quotes, and write each quote inside it as ""'
                    raise self._refusal(line, f"a quote is out of place in {text[:60]!r} ({error}); {cure}") from None
                if not any(cells):
                    continue
                if len(cells) != width:
                    cells = self._fit(line, cells)
                if cells[0] in names and sorted(cells) == sorted(header):
                    if cells != header:
                        raise self._refusal(line, "the header comes again in another order; keep the parts apart")
                    oddities["repeated headers skipped"] += 1
                    continue
                yield line, cells

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        """Make up for empty cells at the end of a row or of the header, and for a comment after the cells."""
        width = len(self.header)
        surplus = cells[width:]
        if not any(self.header[len(cells) :]) and (not any(surplus) or (self.separator, surplus[0]) == (" ", "#")):
            return cells[:width] + [""] * (width - len(cells))
        raise self._refusal(
            line,
            f"{self.separator.join(cells)[:60]!r} has {len(cells)} cells, not {width} separated by "
            f"{SEPARATORS[self.separator]}; complete the row, quote a cell that holds the separator, "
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


def find_table(path: Path, is_header: Callable[[list[str]], bool], encoding: str | None = None) -> Table | None:
    """The table under the first line that `is_header` accepts, if there is one near the top."""
    lines = [(line, text) for line, text in sample(path, encoding) if not is_commented(text)]
    for position, (line, text) in enumerate(lines[: _MAX_TITLE_LINES + 1]):
        cuts = {separator: split_line(text, separator) for separator in SEPARATORS}
        if any(len(cuts[separator]) > 1 for separator in "\t;|,"):
            del cuts[" "]
        for separator, header in sorted(cuts.items(), key=lambda cut: -len(cut[1])):
            if not is_header(header) or (len(header) == 1 and any(len(cut) > 1 for cut in cuts.values())):
                continue
            if position and lines[position - 1][0] == line - 1:
                above = lines[position - 1][1]
                if sum(map(bool, split_line(above, separator))) == len(header) > 1:
                    raise InvalidInput(
                        f"{path} line {line - 1}: {above.strip()[:60]!r} could be a row, but line {line} looks like "
                        "the header; put '# ' before a title, or start the file with its header"
                    )
            return Table(path, encoding, separator if len(header) > 1 else ",", header, line, position)
    return None


def sample(path: Path, encoding: str | None = None) -> list[tuple[int, str]]:
    """The first lines that are not blank, with their numbers, down to some way below any opening comments."""
    lines: list[tuple[int, str]] = []
    with open_text(path, encoding) as file:
        wanted = _SAMPLE_LINES
        for line, text in enumerate(iter(partial(file.readline, MAX_LINE_CHARS), ""), 1):
            if text.strip(" \t\r\n,;|\x1a") and not re.fullmatch(r'"?sep=."?\s*', text):
                lines.append((line, text[: 2**16].lstrip("\ufeff")))
                wanted -= not _CERTAIN_COMMENT.match(text)
            if not wanted or len(text) == MAX_LINE_CHARS:
                break
    return lines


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
        return _split_quoted(text, separator, iter(()))
    except csv.Error:
        return _split(text, separator)


def _split(text: str, separator: str) -> list[str]:
    return text.split() if separator == " " else list(map(str.strip, text.split(separator)))


def _split_quoted(text: str, separator: str, following: Iterator[str]) -> list[str]:
    """Spaces count only inside quotes. A quoted cell may go on into the `following` lines."""
    record = [text.replace("\t", " ").strip() if separator == " " else text.rstrip(" ")]

    def lines() -> Iterator[str]:
        yield record[0]
        for more in following:
            record.append(more)
            yield more

    cells = next(csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True), [])
    written = "".join(record)
    return [
        cell if cell == cell.strip() or '"{}"'.format(cell.replace('"', '""')) in written else cell.strip()
        for cell in cells
    ]
