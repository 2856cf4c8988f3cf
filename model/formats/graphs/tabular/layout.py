"""How one text file is cut into rows and cells: its header, its separator, and what its backslashes mean."""

import re
from collections import deque
from dataclasses import replace
from functools import partial
from pathlib import Path

from ....errors import InvalidInput
from ...tables import Table, find_table, is_commented, sample, split_line
from ...text import open_text, scan_bytes
from ..options import ImportOptions
from .apoc import halves
from .columns import understand
from .edge_list import Layout, guess_layout
from .marks import is_apoc
from .parts import Part


def find_layout(part: Part, options: ImportOptions, header_file: Path | None, first: Layout | None) -> Layout:
    """`header_file` has the header of a file that has none, as neo4j-admin allows. So may the `first` part."""
    path = part.path
    folders_suffice = understand(list(part.folders), options) is not None

    def is_header(cells: list[str], options: ImportOptions = options) -> bool:
        try:
            if is_apoc(cells):
                return all(understand([cells[at] for at in half.positions], options) for half in halves(cells))
            return understand(cells if folders_suffice else [*cells, *part.added_columns(cells)], options) is not None
        except InvalidInput as error:
            raise InvalidInput(f"{path}, in the header: {error}") from None

    find = partial(find_table, is_header=is_header, encoding=options.encoding, separator=options.separator)
    table = None if options.no_header else find(path)
    if table is None and header_file and (lender := find(header_file)):
        table = replace(lender, path=path, lines_above=0, title_lines=0)
    if table:
        layout = Layout(table, options, {})
    else:
        layout = (first and _continued(path, first)) or guess_layout(path, is_header, options)
        if not is_header(layout.table.header, layout.options):
            raise InvalidInput(
                f"{path}: the columns {', '.join(layout.table.header)[:100]} give neither an id nor both ends of an "
                "edge; complete the header, or give --source-column and --target-column, or --id-column"
            )
    return layout._replace(table=replace(layout.table, always_comments=options.comments))


def guess_escapes(tables: list[Table]) -> tuple[bool, list[str]]:
    """Whether the parts of a table escape with backslashes, and a note. They do if only that makes their rows whole."""
    suspects = [table for table in tables if scan_bytes(table.path).has_backslash]
    escaped = {table.path: _escaped_characters(table) for table in suspects}
    for table in suspects:
        if escaped[table.path] & {'"', table.separator, "\n", "\r"} and (plainly := _refusal(table)):
            with_escapes = _refusal(replace(table, escape="punctuation"))
            if with_escapes is None:
                return True, ["a backslash escapes the quote, separator or backslash after it; --escape changes that"]
            if _line(with_escapes, table) > _line(plainly, table):
                raise with_escapes
    if any(characters & set('"\\nt') for characters in escaped.values()):
        return False, [r"backslashes are kept as written; --escape all reads \", \\, \n and \t as escapes"]
    return False, []


def _continued(path: Path, first: Layout) -> Layout | None:
    """The layout of a later part that repeats the first one's header, or that was split off below it."""
    table = replace(first.table, path=path, lines_above=0, title_lines=0)
    if table.header_is_assumed:
        return None
    line, text = next(((line, text) for line, text in sample(path, table.encoding) if not is_commented(text)), (0, ""))
    cells = split_line(text, table.separator)
    if cells == table.header:
        return Layout(replace(table, lines_above=line), first.options, {})
    is_numbered_part = re.search(r"part[-_.]?\d", path.name, re.IGNORECASE)
    if is_numbered_part and len(cells) == len(table.header) and set(cells) != set(table.header):
        note = f"it has no header, and gets that of {first.table.path.name}; import it alone to prevent that"
        return Layout(table, first.options, {"lent": note})
    return None


def _escaped_characters(table: Table) -> set[str]:
    """Without the quotes that are doubled inside a cell, as they are where a cell holds JSON."""
    found: set[str] = set()
    escaped = re.compile(rf'(?s)\\(?:""[^{re.escape(table.separator)}\s]|(.))')
    with open_text(table.path, table.encoding) as file:
        for block in iter(partial(file.read, 2**20), ""):
            found.update(escaped.findall(block + file.read(1) if block[-1] == "\\" else block))
    return found


def _refusal(table: Table) -> InvalidInput | None:
    try:
        deque(table.rows(), maxlen=0)
    except InvalidInput as error:
        return error
    return None


def _line(refusal: InvalidInput, table: Table) -> int:
    found = re.match(r" line (\d+)", str(refusal).removeprefix(str(table.path)))
    return int(found[1]) if found else 0
