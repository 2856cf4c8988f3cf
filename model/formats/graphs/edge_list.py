"""Files without a header: lists of edges as SNAP and KONECT publish them, and lists of vertex ids."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path

from ...errors import InvalidInput
from ..tables import SEPARATORS, Table, could_be_row, is_commented, sample, split_line
from .options import ImportOptions

_is_number = re.compile(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?").fullmatch


def find_headless_table(path: Path, is_header: Callable[[list[str]], bool], options: ImportOptions) -> Table:
    """The first two columns are an edge's ends, unless the last comment above the rows names the columns."""
    lines = sample(path, options.encoding)
    plain = [(line, text) for line, text in lines if not is_commented(text)]
    texts = [text for _, text in plain] or [text for _, text in lines if not re.match(r"\W+\s", text)]
    if not texts:
        raise InvalidInput(f"{path} has no rows; leave it out")
    if lines[0][1].startswith(("%%MatrixMarket", "*Vertices", "{", "[")) and not options.no_header:
        raise InvalidInput(f"{path} starts with {lines[0][1].strip()[:30]!r}; convert it to an edge list or GraphML")

    cuts = {separator: [_cells(text, separator) for text in texts] for separator in SEPARATORS}
    separator = max(cuts, key=lambda separator: _fitness(cuts[separator]))
    rows = cuts[separator]
    width = _usual_width(rows)
    numbered = all(_is_number(cell) for cells in rows for cell in cells[:2])
    if not options.no_header and plain and _looks_like_header(rows):
        raise InvalidInput(
            f"{path} line {plain[0][0]}: {texts[0].strip()[:60]!r} looks like a header, but names no id, source or "
            "target; give --source-column and --target-column, or --id-column; put '# ' before a title; or give "
            "--no-header if it is a row"
        )
    if width == 1 and not (numbered or options.no_header or ".v" in path.suffixes):
        raise InvalidInput(
            f"{path} line {(plain or lines)[0][0]}: {texts[0].strip()[:60]!r} is not an edge; separate its ends with "
            "a space, tab or comma, or put the header `id` above a list of vertices"
        )

    def is_opening_comment(numbered_line: tuple[int, str]) -> bool:
        text = numbered_line[1]
        if not is_commented(text):
            return False
        if options.comments or not could_be_row(text, separator, width) or _names(text, width, is_header):
            return True
        first, *others = split_line(text, separator)
        return numbered and (first.endswith((":", "=")) or not any(map(_is_number, others)))

    opening = list(takewhile(is_opening_comment, lines))
    assumed = ["id"] if width == 1 else ["source", "target", *(f"column_{n}" for n in range(3, width + 1))]
    named = _names(opening[-1][1], width, is_header) if opening and not options.no_header else None
    lines_above = opening[-1][0] if opening else lines[0][0] - 1
    return Table(path, options.encoding, separator, named or assumed, lines_above, header_is_assumed=not named)


def _cells(text: str, separator: str) -> list[str]:
    """A line's cells, without a comment after them."""
    return split_line(text.partition(" # ")[0] if separator == " " else text, separator)


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _fitness(rows: list[list[str]]) -> tuple[bool, int, int]:
    """The right separator cuts most lines alike, and leaves numeric ids whole."""
    width = _usual_width(rows)
    numeric_ends = sum(all(map(_is_number, cells[:2])) for cells in rows)
    return width > 1, numeric_ends, sum(len(cells) == width for cells in rows)


def _looks_like_header(rows: list[list[str]]) -> bool:
    """Whether the first row has only words, and one of them stands above nothing but numbers."""
    first, *others = rows
    if len(others) < 2 or any(map(_is_number, first)) or len(first) != _usual_width(others):
        return False
    columns = zip(*(cells for cells in others if len(cells) == len(first)), strict=True)
    return any(all(map(_is_number, column)) for column in columns)


def _names(comment: str, width: int, is_header: Callable[[list[str]], bool]) -> list[str] | None:
    """The header that a comment such as `# FromNodeId ToNodeId` holds."""
    cuts = (split_line(comment.lstrip("#%/ \t"), separator) for separator in SEPARATORS)
    return next((cells for cells in cuts if len(cells) == width and is_header(cells)), None)
