"""Files with no header that names a role: lists of edges as SNAP and KONECT publish them, and lists of vertices."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ....errors import InvalidInput
from ...tables import SEPARATORS, Table, check_width, could_be_row, is_commented, sample, split_line
from ..nulls import USUAL_NULLS
from ..options import ImportOptions, find_column
from .end_names import guess_ends, has_end_word
from .roles import ends_option

_is_number = re.compile(r"[-+]?([0-9]+(\.[0-9]+)?|\.[0-9]+)([eE][-+]?[0-9]+)?").fullmatch
_OTHER_FORMAT = re.compile(r"%%MatrixMarket|\*(?i:vertices|network)|[{[]|(strict )?(di)?graph\b[^,;\t]*\{\s*$")
_WHOLE_ITEM = re.compile(r'\(:\w.*\)|\{.*"properties".*\}', re.DOTALL)  # As Neo4j prints a node.
_END_MARK = re.compile(r"~from|~to|:(START|END)_ID(\(.*\))?")
_SAYS_UNDIRECTED = re.compile(r"\bundirected\b|^%\s*sym\b", re.IGNORECASE)
_MAX_TITLE_LINES = 10


class Layout(NamedTuple):
    table: Table
    options: ImportOptions  # With the columns that were guessed.
    guesses: dict[str, str]  # A note by what was guessed.


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]


def guess_layout(path: Path, is_header: Callable[[list[str]], bool], options: ImportOptions) -> Layout:
    """The first two columns are an edge's ends, unless the first line or the comment above it names the columns."""
    lines = sample(path, options.encoding)
    plain = [(line, text) for line, text in lines if not is_commented(text)]
    chosen = plain or [(line, text) for line, text in lines if not re.match(r"\W+\s", text)]
    if not chosen:
        raise InvalidInput(f"{path} has no rows; leave it out")
    if _OTHER_FORMAT.match(lines[0][1][:200]) and not options.no_header:
        cure = "convert it to an edge list, GraphML or GML"
        raise InvalidInput(f"{path} starts with {lines[0][1].strip()[:30]!r}; {cure}")

    separators = [options.separator] if options.separator else ["\x01"] if "\x01" in chosen[0][1] else SEPARATORS
    cuts = {separator: [_cells(text, separator) for _, text in chosen] for separator in separators}
    separator = max(cuts, key=lambda separator: _fitness(cuts[separator]))
    rows = [_Line(line, text, cells) for (line, text), cells in zip(chosen, cuts[separator], strict=True)]
    width = _usual_width(cuts[separator])
    check_width(path, rows[0].number, width)
    table = Table(path, options.encoding, separator, _assumed_header(rows, width, options), 0, header_is_assumed=True)

    if plain and not options.no_header and (layout := _under_unknown_header(table, rows, options)):
        return layout
    numbered = all(_is_number(cell) for row in rows for cell in row.cells[:2])
    if not options.no_header:
        _refuse_other_shapes(path, rows, has_plain_lines=bool(plain))
    if width == 1 and not (numbered or options.no_header or ".v" in path.suffixes or table.header != ["id"]):
        raise InvalidInput(
            f"{path} line {(plain or lines)[0][0]}: {rows[0].text.strip()[:60]!r} is not an edge; separate its ends "
            "with a space, tab or comma, give --separator, or put the header `id` above a list of vertices"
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
    table = replace(table, lines_above=opening[-1][0] if opening else lines[0][0] - 1)
    named = _names(opening[-1][1], width, is_header) if opening and not options.no_header else None
    guesses = {} if named else _doubts(table, rows, options)
    if (named or table.header)[0] not in ("id", "column_1") and not (options.undirected or options.directed):
        says = "a comment says undirected, but " * any(_SAYS_UNDIRECTED.search(text) for _, text in opening)
        guesses["direction"] = f"{says}each row is one directed edge; --undirected stores both directions"
    return Layout(replace(table, header=named, header_is_assumed=False) if named else table, options, guesses)


def _assumed_header(rows: list[_Line], width: int, options: ImportOptions) -> list[str]:
    """An id in a later column is an edge's if the first two columns have a vertex in common."""
    numbered = [f"column_{n}" for n in range(1, width + 1)]
    named = options.id_column, options.source_column, options.target_column
    takes_an_end = any(find_column(name, numbered[:2]) for name in named)
    is_of_vertices = find_column(options.id_column, numbered) and _column(rows, 0).isdisjoint(_column(rows, 1))
    if takes_an_end or is_of_vertices or all(find_column(name, numbered) for name in named[1:]):
        return numbered
    return ["id"] if width == 1 else ["source", "target", *numbered[2:]]


def _under_unknown_header(table: Table, rows: list[_Line], options: ImportOptions) -> Layout | None:
    """The first line below any titles is a header if the user says so, or if its names suggest ends and no row's do."""
    width = len(table.header)
    full = (at for at, row in enumerate(rows) if len(row.cells) == width and sum(map(bool, row.cells)) >= min(width, 2))
    titles = next(full, 0)
    first, others = rows[titles], [row.cells for row in rows[titles + 1 :] if len(row.cells) == width]
    names, ends = first.cells, guess_ends(first.cells)
    if titles > _MAX_TITLE_LINES or len(names) != width or (table.header[0] == "column_1" and not options.header):
        return None
    if not options.header:
        if ends is None or names[ends[0]] == names[ends[1]] or any(map(_is_number, names)):
            return None
        if not others and re.search(r"\d", first.text):
            return None
        ids = [cells[at] for cells in others for at in ends]
        if {names[at] for at in ends}.intersection(ids) or 4 * sum(map(has_end_word, ids)) > len(ids):
            return None

    headed = replace(table, header=names, lines_above=first.number, title_lines=titles, header_is_assumed=False)
    named = [name for name in names if name]
    if len(named) < 2:
        return Layout(headed, replace(options, id_column=named[0]), {}) if named else None
    source, target = (names[at] for at in ends) if ends else named[:2]
    if source == target:
        raise InvalidInput(f"{table.path} line {first.number}: two columns are named {source!r}; rename one")
    note = f"edges go from {source!r} to {target!r}; {ends_option(target, source)} or --id-column changes that"
    if not options.header:
        note = f"line {first.number} is taken for a header (--no-header reads it as a row), and {note}"
    return Layout(headed, replace(options, source_column=source, target_column=target), {"header": note})


def _refuse_other_shapes(path: Path, rows: list[_Line], has_plain_lines: bool) -> None:
    first, last = rows[0], rows[-1]
    if has_plain_lines and _looks_like_header([row.cells for row in rows]):
        raise InvalidInput(
            f"{path} line {first.number}: {first.text.strip()[:60]!r} looks like a header, but names no id, source or "
            "target; give --source-column and --target-column, or --id-column; put '# ' before a title; or give "
            "--no-header if it is a row"
        )
    if mark := next(filter(_END_MARK.fullmatch, first.cells), None):
        raise InvalidInput(f"{path} line {first.number}: the header has {mark!r}, but not the edge's other end; add it")
    if any(_WHOLE_ITEM.fullmatch(cell[:1000]) for cell in last.cells[:2]):
        cure = "export with apoc.export.csv.all, or return ids as `source` and `target`"
        raise InvalidInput(f"{path} line {last.number}: a cell holds a whole node, not an id; {cure}")
    if all(row.cells[1:2] in (["->"], ["--"]) for row in rows):
        cure = ends_option("column_1", "column_3")
        raise InvalidInput(f"{path} line {first.number}: an arrow is no vertex; give --no-header {cure}")


def _doubts(table: Table, rows: list[_Line], options: ImportOptions) -> dict[str, str]:
    """What else a file that is read as rows from its first line could be."""
    first, *others = rows
    doubts, words = {}, first.cells[:2]
    later = {cell for row in others for cell in row.cells[:2]}
    counts_columns = first.cells == list(map(str, range(len(first.cells)))) and not any(map(_is_number, later))
    may_be_names = not any(map(_is_number, first.cells)) and (later.isdisjoint(words) or table.header[0] != "source")
    if (may_be_names or counts_columns) and not options.no_header:
        text = first.text.strip()[:60]
        doubts["row"] = f"line {first.number}, {text!r}, is read as a row; give --header if it names the columns"
    if table.header[0] == "source" and not options.source_column:
        sources, targets = _column(rows, 0), _column(rows, 1)
        if len(sources) == len(rows) > 1 and sources.isdisjoint(targets):
            doubts["kind"] = "the first two columns are read as an edge's ends; give --id-column column_1 for vertices"
    return doubts


def _column(rows: list[_Line], position: int) -> set[str]:
    return {row.cells[position] for row in rows if position < len(row.cells)}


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
    return any(
        name not in USUAL_NULLS and all(map(_is_number, column)) for name, column in zip(first, columns, strict=True)
    )


def _names(comment: str, width: int, is_header: Callable[[list[str]], bool]) -> list[str] | None:
    """The header that a comment such as `# FromNodeId ToNodeId` holds."""
    cuts = (split_line(comment.lstrip("#%/ \t"), separator) for separator in SEPARATORS)
    return next((cells for cells in cuts if len(cells) == width and is_header(cells)), None)
